//! Tests how the times, the columns and the points of one curve are found.

use acctl_formats::{Array, ColumnRole, PeriodSpan, TimeScale, ValueSource, write_npz};
use acctl_physics::Kernel;

use crate::helpers::*;

/// Returns the first `count` sample rows, with each τ replaced by τ / `unit`.
fn rows_in_unit(unit: f64, count: usize) -> Vec<Vec<f64>> {
    let mut rows = sample_rows();
    rows.truncate(count);
    for row in &mut rows {
        row[0] /= unit;
    }
    rows
}

#[test]
fn beta_is_inferred_from_a_whole_period_with_either_end_or_both_or_neither() {
    for range in [0..17, 0..16, 1..17, 1..16] {
        let reading = read(as_text(&sample_rows()[range.clone()]), no_flags).unwrap();
        assert_eq!(reading.curve.beta(), 4.0, "{range:?}");
        assert_eq!(reading.beta_source, ValueSource::Data, "{range:?}");
    }
}

#[test]
fn anything_less_asks_for_beta_or_the_span() {
    for end in [9, 12, 15] {
        let rows = &sample_rows()[..end];
        let with_times = columns_as_text(rows, &[0, 1]);
        assert_refused(read(&with_times, no_flags), "give --beta");
        assert_refused(read(columns_as_text(rows, &[1]), with_beta(4.0)), "--span");
        assert!(read(&with_times, with_beta(4.0)).is_ok());
    }

    let file = columns_as_text(&sample_rows()[..9], &[1]);
    let half = read(file, |options| options.span = Some(PeriodSpan::Half)).unwrap();
    assert_eq!(half.curve.tau()[8], 0.5);
    assert_eq!(half.curve.beta(), 1.0);
    assert_eq!(half.beta_source, ValueSource::Unit);
}

#[test]
fn a_beta_that_contradicts_the_period_is_refused_but_a_rounded_one_is_not() {
    let file = as_text(&sample_rows());
    assert_refused(read(&file, with_beta(100.0)), "symmetric with period 4");
    assert_eq!(read(&file, with_beta(3.99999)).unwrap().curve.tau()[16], 1.0);
}

#[test]
fn columns_in_another_order_are_refused_until_they_are_named() {
    use ColumnRole::{Error, G, Skip, Tau};
    let rows = sample_rows();
    for (order, roles) in
        [(vec![0, 2, 1], vec![Tau, Error, G]), (vec![0, 1, 1, 2], vec![Tau, G, Skip, Error])]
    {
        let file = columns_as_text(&rows, &order);
        assert_refused(read(&file, no_flags), "--columns");
        assert_eq!(read(&file, |options| options.columns = roles).unwrap().curve, sample_curve());
    }

    let times_twice = columns_as_text(&rows, &[0, 0, 1]);
    assert_refused(read(times_twice, |options| options.sigma = Some(1.0)), "like τ");
    let without_times = format!("# G error\n{}", columns_as_text(&rows, &[1, 2]));
    assert_refused(read(without_times, no_flags), "heading");
}

#[test]
fn headings_that_name_every_column_give_their_order() {
    let file = format!("Error G(tau) tau\n{}", columns_as_text(&sample_rows(), &[2, 1, 0]));
    assert_eq!(read(file, no_flags).unwrap().curve, sample_curve());
}

#[test]
fn sigma_replaces_even_an_unusable_error_column() {
    let mut rows = sample_rows();
    rows[0][2] = -1.0;
    let file = as_text(&rows);
    assert_error_starts(read(&file, no_flags), "f, line 1: the error is -1");

    let reading = read(&file, |options| options.sigma = Some(0.5)).unwrap();
    assert_eq!(reading.curve.noise().sigma(), [0.5; 17]);
}

#[test]
fn a_dropped_time_takes_its_copy_with_it_and_must_exist() {
    let mut rows = sample_rows();
    rows[16][1] = rows[0][1];
    let read_without = |time| read(as_text(&rows), |options| options.drop_tau = vec![time]);
    for time in [0.0, 4.0] {
        let curve = read_without(time).unwrap().curve;
        assert_eq!(curve.tau().len(), 15);
        assert_eq!(curve.tau()[0], 1.0 / 16.0);
    }
    assert_refused(read_without(0.1), "no point lies there");
}

#[test]
fn too_many_points_are_refused() {
    let error = read("1\n".repeat(100_001), no_flags).unwrap_err();
    assert_eq!(error, "f, line 100001: a curve may have at most 100000 points");
}

#[test]
fn times_may_be_fractions_or_slices_and_g_may_be_negative() {
    for (unit, sign, note) in [(4.0, 1.0, "τ/β"), (0.25, 1.0, "slices"), (1.0, -1.0, "flipped")] {
        let mut rows = rows_in_unit(unit, 17);
        for row in &mut rows {
            row[1] *= sign;
        }
        let reading = read(as_text(&rows), with_beta(4.0)).unwrap();
        assert_eq!(reading.curve, sample_curve(), "{note}");
        assert!(reading.notes.concat().contains(note), "{note}");
    }
}

#[test]
fn times_that_could_be_either_are_warned_of_or_refused_until_a_flag_settles_them() {
    let half_period = |unit: f64, first_time: f64| {
        let mut rows = rows_in_unit(unit, 9);
        for row in &mut rows {
            row[0] += first_time;
        }
        as_text(&rows)
    };
    let wanted = read(half_period(1.0, 0.0), with_beta(4.0)).unwrap().curve;

    let fractions = half_period(4.0, 0.0);
    assert_eq!(warning_codes(&read(&fractions, with_beta(4.0)).unwrap()), ["ambiguous_times"]);
    let settled = read(&fractions, |options| {
        options.beta = Some(4.0);
        options.times = Some(TimeScale::Fraction);
    });
    assert_eq!(settled.unwrap().curve, wanted);

    for slices in [half_period(0.25, 0.0), half_period(0.25, 1.0)] {
        assert_refused(read(&slices, with_beta(4.0)), "--span");
        let settled = read(&slices, |options| {
            options.beta = Some(4.0);
            options.span = Some(PeriodSpan::Half);
        });
        assert_eq!(settled.unwrap().curve, wanted);
    }
}

#[test]
fn a_beta_in_a_comment_is_used_only_where_the_times_bear_it_out() {
    let beta = |title: &str, unit: f64, count: usize| {
        let file = format!("{title}\n{}", as_text(&rows_in_unit(unit, count)));
        read(file, no_flags).map(|reading| (reading.curve.beta(), reading.beta_source))
    };
    assert_eq!(beta("# beta = 4", 1.0, 9), Ok((4.0, ValueSource::File)));
    assert_eq!(beta("#beta=100.0", 4.0, 17), Ok((100.0, ValueSource::File)));
    assert_eq!(beta("# beta = 6.2, a coupling", 0.25, 17), Ok((16.0, ValueSource::Data)));
    assert_refused(beta("# beta = 6.2", 1.0, 9), "give --beta");
}

#[test]
fn the_sum_rule_of_fermions_shows_whether_beta_is_among_the_slices() {
    let row = |slice: i32| {
        let slice = f64::from(slice);
        vec![slice, -Kernel::Fermionic.value(slice / 20.0, -3.0), 1e-6]
    };
    for last_slice in [19, 20] {
        let rows: Vec<_> = (0..=last_slice).map(row).collect();
        let file = as_text(&rows);
        let fermionic = read(&file, |options| {
            options.beta = Some(7.0);
            options.kernel = Some(Kernel::Fermionic);
        });
        assert_eq!(fermionic.unwrap().curve.tau()[1], 0.05);

        let symmetric = read(&file, with_beta(20.0)).unwrap();
        assert!(warning_codes(&symmetric).contains(&"not_symmetric"));
    }
}

#[test]
fn rows_are_sorted_unless_one_does_not_belong_where_it_would_go() {
    let mut swapped = sample_rows();
    swapped.swap(4, 5);
    assert_eq!(read(as_text(&swapped), no_flags).unwrap().curve, sample_curve());

    let mut reversed = sample_rows();
    reversed.reverse();
    assert_eq!(read(as_text(&reversed), no_flags).unwrap().curve, sample_curve());

    let mut mistyped = sample_rows();
    mistyped[7][0] = 0.1;
    assert_error_starts(read(as_text(&mistyped), no_flags), "f, line 8: τ = 0.1 follows");

    let mut repeated = sample_rows();
    repeated[5][0] = 1.0;
    assert_error_starts(read(as_text(&repeated), no_flags), "f, line 6: τ = 1 follows");
}

#[test]
fn titles_trailers_and_columns_of_text_leave_the_curve_as_it_is() {
    let body = as_text(&sample_rows());
    for file in [
        format!("Momentum k: 0.5 pi, 0.5 pi\n17\n{body}0.08 0.03\nend of run\n"),
        format!("{body}0.08 0.03 0.42\n"),
        body.replace(" \n", " ok\n"),
        body.lines().enumerate().map(|(i, row)| format!("row{i} {row}\n")).collect(),
    ] {
        assert_eq!(read(&file, no_flags).unwrap().curve, sample_curve(), "{file}");
    }
    let interrupted = body.replacen("\n1.0 ", "\nrestarted here\n1.0 ", 1);
    assert_error_starts(read(interrupted, no_flags), "f, line 5: \"restarted\"");
}

#[test]
fn a_range_leaves_out_points_even_if_they_are_not_numbers() {
    let mut rows = sample_rows();
    rows[0][1] = f64::NAN;
    let reading = read(as_text(&rows), |options| {
        options.beta = Some(4.0);
        options.tau_range = Some([0.25, 2.0]);
    });
    assert_eq!(reading.unwrap().curve.g(), &sample_curve().g()[1..9]);
}

#[test]
fn arrays_are_found_by_name_in_npz_and_hdf5() {
    let wanted = sample_curve();
    let [tau, g, error] = &transposed(&sample_rows())[..] else { panic!() };
    let npz = |names: [&str; 3]| {
        let arrays = [error, g, tau].map(|values| Array::vector(values));
        write_npz(names.into_iter().zip(arrays)).unwrap()
    };
    assert_eq!(read(npz(["err", "G_tau", "tau"]), no_flags).unwrap().curve, wanted);

    let oddly_named = npz(["a", "b", "c"]);
    assert_refused(read(&oddly_named, no_flags), "--dataset");
    let datasets = ["b", "tau=c", "error=a"].map(String::from);
    let reading = read(&oddly_named, |options| options.datasets = datasets.into());
    assert_eq!(reading.unwrap().curve, wanted);

    let hdf5: &[u8] = include_bytes!("../inputs/curve.h5");
    let records: &[u8] = include_bytes!("../inputs/records.npy");
    for file in [hdf5, records] {
        let curve = read(file, no_flags).unwrap().curve;
        assert!(curve.g().iter().zip(g).all(|(found, exact)| (found - exact).abs() < 1e-12));
        assert_eq!(curve.beta(), 4.0);
        assert_eq!(curve.tau(), wanted.tau());
        assert_eq!(curve.noise(), wanted.noise());
    }
}
