//! One curve: its times, its columns and its points.

use super::*;

#[test]
fn beta_is_inferred_from_a_whole_period_with_either_end_or_both_or_neither() {
    for range in [0..17, 0..16, 1..17, 1..16] {
        let reading = read(text(&rows()[range.clone()], &[0, 1, 2]), |_| ()).unwrap();
        assert_eq!(
            (reading.curve.beta(), reading.beta_source),
            (4.0, ValueSource::Data),
            "{range:?}"
        );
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
    let half = read(text(&rows()[..9], &[1]), |o| o.span = Some(PeriodSpan::Half)).unwrap();
    assert_eq!(
        (half.curve.tau()[8], half.curve.beta(), half.beta_source),
        (0.5, 1.0, ValueSource::Unit)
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
        (&[0, 2, 1][..], &[ColumnRole::Tau, ColumnRole::Error, ColumnRole::G][..]),
        (&[0, 1, 1, 2], &[ColumnRole::Tau, ColumnRole::G, ColumnRole::Skip, ColumnRole::Error]),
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
    rows[0][2] = -1.0;
    assert!(read(whole(&rows), |_| ()).unwrap_err().starts_with("f, line 1: the error is -1"));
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

#[test]
fn times_may_be_fractions_or_slices_and_g_may_be_negative() {
    for (unit, sign, note) in [(4.0, 1.0, "τ/β"), (0.25, 1.0, "slices"), (1.0, -1.0, "flipped")] {
        let rows: Vec<_> = rows().iter().map(|r| vec![r[0] / unit, sign * r[1], r[2]]).collect();
        let reading = read(whole(&rows), |o| o.beta = Some(4.0)).unwrap();
        assert!(reading.curve == clean() && reading.notes.concat().contains(note), "{note}");
    }
}

#[test]
fn times_that_could_be_either_are_warned_of_or_refused_until_a_flag_settles_them() {
    let half = |unit: f64, first: f64| {
        whole(
            &rows()[..9].iter().map(|r| vec![first + r[0] / unit, r[1], r[2]]).collect::<Vec<_>>(),
        )
    };
    let wanted = read(half(1.0, 0.0), |o| o.beta = Some(4.0)).unwrap().curve;
    assert_eq!(codes(&read(half(4.0, 0.0), |o| o.beta = Some(4.0)).unwrap()), ["ambiguous_times"]);
    let settled =
        read(half(4.0, 0.0), |o| (o.beta, o.times) = (Some(4.0), Some(TimeScale::Fraction)));
    assert_eq!(settled.unwrap().curve, wanted);
    for slices in [half(0.25, 0.0), half(0.25, 1.0)] {
        assert!(read(&slices, |o| o.beta = Some(4.0)).unwrap_err().contains("--span"));
        assert_eq!(
            read(&slices, |o| (o.beta, o.span) = (Some(4.0), Some(PeriodSpan::Half)))
                .unwrap()
                .curve,
            wanted
        );
    }
}

#[test]
fn a_beta_in_a_comment_is_used_only_where_the_times_bear_it_out() {
    let beta = |title: &str, unit: f64, end: usize| {
        let rows: Vec<_> = rows()[..end].iter().map(|r| vec![r[0] / unit, r[1], r[2]]).collect();
        read(format!("{title}\n{}", whole(&rows)), |_| ()).map(|r| (r.curve.beta(), r.beta_source))
    };
    assert_eq!(beta("# beta = 4", 1.0, 9), Ok((4.0, ValueSource::File)));
    assert_eq!(beta("#beta=100.0", 4.0, 17), Ok((100.0, ValueSource::File)));
    assert_eq!(beta("# beta = 6.2, a coupling", 0.25, 17), Ok((16.0, ValueSource::Data)));
    assert!(beta("# beta = 6.2", 1.0, 9).unwrap_err().contains("give --beta"));
}

#[test]
fn the_sum_rule_of_fermions_shows_whether_beta_is_among_the_slices() {
    let row =
        |i: i32| vec![f64::from(i), -Kernel::Fermionic.value(f64::from(i) / 20.0, -3.0), 1e-6];
    for last in [19, 20] {
        let file = whole(&(0..=last).map(row).collect::<Vec<_>>());
        let reading = read(&file, |o| (o.beta, o.kernel) = (Some(7.0), Some(Kernel::Fermionic)));
        assert_eq!(reading.unwrap().curve.tau()[1], 0.05);
        let symmetric = read(&file, |o| o.beta = Some(20.0)).unwrap();
        assert!(codes(&symmetric).contains(&"not_symmetric"));
    }
}

#[test]
fn rows_are_sorted_unless_one_does_not_belong_where_it_would_go() {
    let (mut swapped, mut reversed, mut mistyped, mut repeated) = (rows(), rows(), rows(), rows());
    swapped.swap(4, 5);
    reversed.reverse();
    (mistyped[7][0], repeated[5][0]) = (0.1, 1.0);
    for rows in [swapped, reversed] {
        assert_eq!(read(whole(&rows), |_| ()).unwrap().curve, clean());
    }
    assert!(read(whole(&mistyped), |_| ()).unwrap_err().starts_with("f, line 8: τ = 0.1 follows"));
    assert!(read(whole(&repeated), |_| ()).unwrap_err().starts_with("f, line 6: τ = 1 follows"));
}

#[test]
fn titles_trailers_and_columns_of_text_leave_the_curve_as_it_is() {
    let body = whole(&rows());
    for file in [
        format!("Momentum k: 0.5 pi, 0.5 pi\n17\n{body}0.08 0.03\nend of run\n"),
        format!("{body}0.08 0.03 0.42\n"),
        body.replace(" \n", " ok\n"),
        (0..).zip(body.lines()).map(|(i, row)| format!("row{i} {row}\n")).collect(),
    ] {
        assert_eq!(read(&file, |_| ()).unwrap().curve, clean(), "{file}");
    }
    let interrupted = body.replacen("\n1.0 ", "\nrestarted here\n1.0 ", 1);
    assert!(read(interrupted, |_| ()).unwrap_err().starts_with("f, line 5: \"restarted\""));
}

#[test]
fn a_range_leaves_out_points_even_if_they_are_not_numbers() {
    let mut rows = rows();
    rows[0][1] = f64::NAN;
    let reading = read(whole(&rows), |o| (o.beta, o.tau_range) = (Some(4.0), Some([0.25, 2.0])));
    assert_eq!(reading.unwrap().curve.g(), &clean().g()[1..9]);
}

#[test]
fn arrays_are_found_by_name_in_npz_and_hdf5() {
    let [tau, g, error] = &transposed(&rows())[..] else { panic!() };
    let npz = |names: [&str; 3]| {
        write_npz(names.into_iter().zip([error, g, tau].map(|v| Array::vector(v)))).unwrap()
    };
    assert_eq!(read(npz(["err", "G_tau", "tau"]), |_| ()).unwrap().curve, clean());
    let odd = npz(["a", "b", "c"]);
    assert!(read(&odd, |_| ()).unwrap_err().contains("--dataset"));
    let names = ["b", "tau=c", "error=a"].map(String::from);
    assert_eq!(read(&odd, |o| o.datasets = names.into()).unwrap().curve, clean());
    for file in [&include_bytes!("../inputs/curve.h5")[..], include_bytes!("../inputs/records.npy")]
    {
        let curve = read(file, |_| ()).unwrap().curve;
        assert!(curve.g().iter().zip(g).all(|(a, b)| (a - b).abs() < 1e-12));
        assert_eq!(
            (curve.beta(), curve.tau(), curve.noise()),
            (4.0, clean().tau(), clean().noise())
        );
    }
}
