//! What holds for any file.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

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
            let is_flipped = reading.notes.iter().any(|note| note.contains("sign is flipped"));
            let wanted: Vec<f64> = g.iter().map(|&g| if is_flipped { -g } else { g }).collect();
            prop_assert_eq!(reading.curve.g(), &wanted[..]);
        }
    }

    #[test]
    fn blocks_of_any_lengths_come_apart_with_any_divider(
        lengths in prop::collection::vec(5..30_usize, 2..6),
        divider in prop::sample::select(vec!["", "\n", "\n\n", "# next\n", "tau G\n", "&\n"]),
    ) {
        let block = |(k, &length): (usize, &usize)| {
            let row = |i: usize| vec![i as f64 / 32.0, 9.0 + k as f64 - i as f64 / 4.0];
            whole(&(0..length).map(row).collect::<Vec<_>>())
        };
        let file = lengths.iter().enumerate().map(block).collect::<Vec<_>>().join(divider);
        let all = read_all(file, |o| (o.beta, o.sigma) = (Some(1.0), Some(1.0))).unwrap();
        prop_assert_eq!(all.iter().map(|(_, r)| r.curve.g().len()).collect::<Vec<_>>(), lengths);
        for (part, reading) in all {
            let mut options = ReadOptions::default();
            (options.beta, options.sigma) = (Some(1.0), Some(1.0));
            let stored = RawCurve::from_bytes(&part.to_bytes()).unwrap();
            prop_assert_eq!(stored.read("f".as_ref(), &options).unwrap(), reading);
        }
    }

    #[test]
    fn damaged_files_give_a_curve_or_an_error_that_names_them(
        format in 0..5_usize,
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let mut bytes = match format {
            0 => Array::matrix(&rows()).to_npy().unwrap(),
            1 => write_npz([("data", Array::matrix(&rows()))]).unwrap(),
            2 => include_bytes!("../inputs/curve.h5").into(),
            3 => include_bytes!("../inputs/records.npy").into(),
            _ => whole(&rows()).into_bytes(),
        };
        edits.iter().for_each(|(index, byte)| *index.get_mut(&mut bytes) = *byte);
        match read(bytes, |_| ()) {
            Ok(reading) => prop_assert!(reading.curve.g().iter().all(|g| g.is_finite())),
            Err(error) => prop_assert!(error.starts_with("f:") || error.starts_with("f, ")),
        }
    }
}
