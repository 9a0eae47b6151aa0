//! Files become the curves they mean, or errors that say what to do.

use acctl_formats::{Array, Column, ReadOptions, Reading, Source, Span, read_curve};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Rows of τ, G and error over [0, β = 4] in 16 steps, a little short of symmetric.
fn rows() -> Vec<Vec<f64>> {
    let row = |i: i32| {
        let tau = f64::from(i) / 4.0;
        vec![tau, (-tau).exp() + (tau - 4.0).exp() + 1e-4 * f64::from(i * i).sin(), 1e-4]
    };
    (0..=16).map(row).collect()
}

fn text(rows: &[Vec<f64>], columns: &[usize]) -> String {
    let line = |row: &Vec<f64>| {
        columns.iter().map(|&k| format!("{:?} ", row[k])).collect::<String>() + "\n"
    };
    rows.iter().map(line).collect()
}

fn read(bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut ReadOptions)) -> Result<Reading, String> {
    let mut options = ReadOptions::default();
    set(&mut options);
    read_curve("f".as_ref(), bytes.as_ref(), &options).map_err(|error| error.to_string())
}

#[test]
fn beta_is_inferred_from_a_whole_period_with_either_end_or_both_or_neither() {
    for range in [0..17, 0..16, 1..17, 1..16] {
        let reading = read(text(&rows()[range.clone()], &[0, 1, 2]), |_| ()).unwrap();
        assert_eq!((reading.curve.beta(), reading.beta_source), (4.0, Source::Data), "{range:?}");
    }
}

#[test]
fn anything_less_asks_for_beta_or_the_span() {
    for end in [9, 12, 15] {
        let part = &rows()[..end];
        assert!(read(text(part, &[0, 1]), |_| ()).unwrap_err().contains("give --beta"));
        assert!(read(text(part, &[1]), |o| o.beta = Some(4.0)).unwrap_err().contains("--span"));
        assert!(read(text(part, &[0, 1]), |o| o.beta = Some(4.0)).is_ok());
    }
    let half = read(text(&rows()[..9], &[1]), |o| o.span = Some(Span::Half)).unwrap();
    assert_eq!(
        (half.curve.tau()[8], half.curve.beta(), half.beta_source),
        (0.5, 1.0, Source::Unit)
    );
}

#[test]
fn a_beta_that_contradicts_the_period_is_refused_but_a_rounded_one_is_not() {
    let with = |beta| read(text(&rows(), &[0, 1, 2]), |o| o.beta = Some(beta));
    assert!(with(100.0).unwrap_err().contains("symmetric with period 4"));
    assert_eq!(with(3.99999).unwrap().curve.tau()[16], 1.0);
}

#[test]
fn columns_in_another_order_are_refused_until_they_are_named() {
    let clean = read(text(&rows(), &[0, 1, 2]), |_| ()).unwrap().curve;
    for (order, roles) in [
        (&[0, 2, 1][..], &[Column::Tau, Column::Error, Column::G][..]),
        (&[0, 1, 1, 2], &[Column::Tau, Column::G, Column::Skip, Column::Error]),
    ] {
        assert!(read(text(&rows(), order), |_| ()).unwrap_err().contains("--columns"));
        assert_eq!(read(text(&rows(), order), |o| o.columns = roles.into()).unwrap().curve, clean);
    }
    assert!(
        read(text(&rows(), &[0, 0, 1]), |o| o.sigma = Some(1.0)).unwrap_err().contains("like τ")
    );
    assert!(
        read(format!("# G error\n{}", text(&rows(), &[1, 2])), |_| ())
            .unwrap_err()
            .contains("heading")
    );
}

#[test]
fn headings_that_name_every_column_give_their_order() {
    let headed = read(format!("Error G(tau) tau\n{}", text(&rows(), &[2, 1, 0])), |_| ());
    assert_eq!(headed.unwrap().curve, read(text(&rows(), &[0, 1, 2]), |_| ()).unwrap().curve);
}

#[test]
fn sigma_replaces_even_an_unusable_error_column() {
    let mut rows = rows();
    rows[0][2] = f64::NAN;
    assert!(
        read(text(&rows, &[0, 1, 2]), |_| ())
            .unwrap_err()
            .starts_with("f, line 1: the error is NaN")
    );
    let reading = read(text(&rows, &[0, 1, 2]), |o| o.sigma = Some(0.5)).unwrap();
    assert_eq!(reading.curve.noise().sigma(), [0.5; 17]);
}

#[test]
fn a_dropped_time_takes_its_copy_with_it_and_must_exist() {
    let mut rows = rows();
    rows[16][1] = rows[0][1];
    let dropping = |time| read(text(&rows, &[0, 1, 2]), |o| o.drop_tau = vec![time]);
    for time in [0.0, 4.0] {
        let curve = dropping(time).unwrap().curve;
        assert_eq!((curve.tau().len(), curve.tau()[0]), (15, 1.0 / 16.0));
    }
    assert!(dropping(0.1).unwrap_err().contains("no point lies there"));
}

#[test]
fn too_many_points_are_refused() {
    let error = read("1\n".repeat(100_001), |_| ()).unwrap_err();
    assert_eq!(error, "f, line 100001: a curve may have at most 100000 points");
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(500) }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_values_in_any_spelling_read_back_exactly(
        g in prop::collection::vec(-1e6..1e6_f64, 4..30),
        separator in prop::sample::select(vec![" ", "\t", "   ", ",", ", ", ";", " | "]),
        end in prop::sample::select(vec!["\n", "\r\n", "\r", "\n\n"]),
        (decimal_comma, exponent) in any::<(bool, bool)>(),
    ) {
        let spell = |value: f64| {
            let text = if exponent { format!("{value:E}") } else { format!("{value:?}") };
            if decimal_comma && !separator.contains(',') { text.replace('.', ",") } else { text }
        };
        let rows: Vec<Vec<f64>> = g.iter().zip(0..).map(|(&g, i)| vec![f64::from(i) / 64.0, g]).collect();
        let text: String = rows.iter().map(|r| spell(r[0]) + separator + &spell(r[1]) + end).collect();
        for bytes in [text.into_bytes(), Array::matrix(&rows).to_npy().unwrap()] {
            let reading = read(bytes, |o| (o.beta, o.sigma) = (Some(1.0), Some(1.0))).unwrap();
            prop_assert_eq!(reading.curve.g(), &g[..]);
        }
    }

    #[test]
    fn damaged_files_give_a_curve_or_an_error_that_names_them(
        as_array in any::<bool>(),
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let array = Array::matrix(&rows()).to_npy().unwrap();
        let mut bytes = if as_array { array } else { text(&rows(), &[0, 1, 2]).into_bytes() };
        edits.iter().for_each(|(index, byte)| *index.get_mut(&mut bytes) = *byte);
        match read(bytes, |_| ()) {
            Ok(reading) => prop_assert!(reading.curve.g().iter().all(|g| g.is_finite())),
            Err(error) => prop_assert!(error.starts_with("f:") || error.starts_with("f, ")),
        }
    }
}
