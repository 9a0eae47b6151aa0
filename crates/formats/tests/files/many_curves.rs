//! Tests that a file with several curves is cut into them, and that they are named and labelled.

use acctl_formats::{Array, ColumnRole, Label, Labels, ReadOptions, ValueSource, write_npz};

use crate::helpers::*;

/// Each of the three curves has one line, at one of these frequencies. They serve as labels too.
const OMEGAS: [f64; 3] = [0.5, 1.0, 2.0];

fn three_curves() -> Vec<Vec<f64>> {
    (0..).zip(OMEGAS).map(|(seed, omega)| line_curve(omega, &white_noise(1e-4), seed)).collect()
}

fn times_and_three_curves() -> Vec<Vec<f64>> {
    [vec![times()], three_curves()].concat()
}

/// Selects the curve with this name or number.
fn selecting(name: &str) -> impl FnOnce(&mut ReadOptions) {
    move |options| options.select = vec![name.into()]
}

/// Asserts that a file gives [`three_curves`] under these names, and returns their labels.
#[track_caller]
fn assert_curves(file: impl AsRef<[u8]>, names: [&str; 3], noise: ValueSource) -> Vec<Labels> {
    let curves = read_all(file, no_flags).unwrap();
    let found_names: Vec<&str> = curves.iter().map(|curve| curve.raw.name.as_str()).collect();
    assert_eq!(found_names, names);
    for (FileCurve { reading, .. }, g) in curves.iter().zip(three_curves()) {
        assert_eq!(reading.curve.g(), g);
        assert_eq!(reading.curve.beta(), 4.0);
        assert_eq!(reading.noise_source, noise);
    }
    curves.into_iter().map(|curve| curve.raw.labels).collect()
}

#[test]
fn a_column_or_a_row_for_each() {
    let series = times_and_three_curves();
    let columns = as_text(&transposed(&series));
    assert_curves(&columns, ["1", "2", "3"], ValueSource::Data);
    assert_curves(as_text(&series), ["1", "2", "3"], ValueSource::Data);
    assert_curves(Array::matrix(&series).to_npy().unwrap(), ["1", "2", "3"], ValueSource::Data);

    let headed = format!("# tau q=0.5 q=1 q=-2\n{columns}");
    let labels = assert_curves(&headed, ["q0.5", "q1", "q-2"], ValueSource::Data);
    assert_eq!(labels[2]["q"], Label::Number(-2.0));
    assert_refused(read(&headed, no_flags), "3 curves; choose one with --select");
    for name in ["q1", "2"] {
        assert_eq!(read(&headed, selecting(name)).unwrap().curve.g(), three_curves()[1]);
    }
}

#[test]
fn columns_with_their_errors() {
    let mut columns = vec![times()];
    for g in three_curves() {
        columns.extend([g, vec![1e-4; 41]]);
    }
    let file = as_text(&transposed(&columns));
    assert_curves(&file, ["1", "2", "3"], ValueSource::Column);

    let roles = vec![ColumnRole::Tau, ColumnRole::G, ColumnRole::Skip, ColumnRole::Repeat];
    let without_errors = read_all(&file, |options| options.columns.clone_from(&roles)).unwrap();
    assert_eq!(without_errors.len(), 3);
    assert_eq!(without_errors[2].reading.columns, roles);
    assert_eq!(without_errors[2].reading.noise_source, ValueSource::Data);
}

#[test]
fn a_block_for_each_under_a_title_or_beside_a_label() {
    let mut titled = String::new();
    let mut labelled_rows = Vec::new();
    for (g, q) in three_curves().into_iter().zip(OMEGAS) {
        let rows = transposed(&[vec![q; 41], times(), g, vec![1e-4; 41]]);
        titled += &format!("# L: 8, q: {q}\n{}\n\n", columns_as_text(&rows, &[1, 2, 3]));
        labelled_rows.extend(rows);
    }

    let labels = assert_curves(titled, ["q0.5", "q1", "q2"], ValueSource::Column);
    assert_eq!(labels[0], Labels::from([("q".into(), Label::Number(0.5))]));
    assert_curves(as_text(&labelled_rows), ["0.5", "1", "2"], ValueSource::Column);

    // Sorted by τ, the rows of the three curves alternate.
    labelled_rows.sort_by(|a, b| a[1].total_cmp(&b[1]));
    let interleaved = format!("k tau G error\n{}", as_text(&labelled_rows));
    assert_curves(interleaved, ["k0.5", "k1", "k2"], ValueSource::Column);
}

#[test]
fn a_matrix_in_an_archive_takes_its_labels_and_errors_from_the_other_arrays() {
    let g = three_curves();
    let errors = vec![vec![1e-4; 41]; 3];
    for (g, errors) in [(transposed(&g), transposed(&errors)), (g, errors)] {
        let arrays = [
            ("q", Array::vector(&OMEGAS)),
            ("tau", Array::vector(&times())),
            ("G", Array::matrix(&g)),
            ("err", Array::matrix(&errors)),
        ];
        assert_curves(write_npz(arrays).unwrap(), ["q0.5", "q1", "q2"], ValueSource::Column);
    }
}

#[test]
fn a_bad_curve_fails_alone_and_is_named() {
    let mut series = times_and_three_curves();
    series[2][6] = f64::NAN;
    let file = format!("tau a b c\n{}", as_text(&transposed(&series)));
    assert_error_starts(read(&file, selecting("b")), "f, line 8: curve b: G is NaN");
    assert!(read(&file, selecting("c")).is_ok());
}

#[test]
fn series_that_could_be_bins_or_curves_are_refused_until_a_flag_says() {
    let mut series = vec![times()];
    series.extend((0..4).map(|seed| line_curve(1.0, &white_noise(1e-3), seed)));
    let file = as_text(&transposed(&series));
    assert_refused(read_all(&file, no_flags), "--bins=false");

    let count = |are_bins| read_all(&file, |options| options.bins = Some(are_bins)).unwrap().len();
    assert_eq!(count(true), 1);
    assert_eq!(count(false), 4);
}
