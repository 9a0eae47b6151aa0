//! Several curves in one file.

use super::*;

const OMEGAS: [f64; 3] = [0.5, 1.0, 2.0];

fn curves() -> Vec<Vec<f64>> {
    (0..).zip(OMEGAS).map(|(seed, omega)| line(omega, &white(1e-4), seed)).collect()
}

#[track_caller]
fn assert_curves(file: impl AsRef<[u8]>, names: [&str; 3], noise: ValueSource) -> Vec<Labels> {
    let all = read_all(file, |_| ()).unwrap();
    assert_eq!(all.iter().map(|(part, _)| &*part.name).collect::<Vec<_>>(), names);
    for ((_, reading), g) in all.iter().zip(curves()) {
        assert_eq!(
            (reading.curve.g(), reading.curve.beta(), reading.noise_source),
            (&g[..], 4.0, noise)
        );
    }
    all.into_iter().map(|(part, _)| part.labels).collect()
}

#[test]
fn a_column_or_a_row_for_each() {
    let series = [vec![times()], curves()].concat();
    let columns = whole(&transposed(&series));
    assert_curves(&columns, ["1", "2", "3"], ValueSource::Data);
    assert_curves(whole(&series), ["1", "2", "3"], ValueSource::Data);
    assert_curves(Array::matrix(&series).to_npy().unwrap(), ["1", "2", "3"], ValueSource::Data);
    let headed = format!("# tau q=0.5 q=1 q=-2\n{columns}");
    assert_eq!(
        assert_curves(&headed, ["q0.5", "q1", "q-2"], ValueSource::Data)[2]["q"],
        Label::Number(-2.0)
    );
    assert!(read(&headed, |_| ()).unwrap_err().contains("3 curves; choose one with --select"));
    for wanted in ["q1", "2"] {
        assert_eq!(
            read(&headed, |o| o.select = vec![wanted.into()]).unwrap().curve.g(),
            curves()[1]
        );
    }
}

#[test]
fn columns_with_their_errors() {
    let paired = curves().into_iter().flat_map(|g| [g, vec![1e-4; 41]]);
    let file = whole(&transposed(&[times()].into_iter().chain(paired).collect::<Vec<_>>()));
    assert_curves(&file, ["1", "2", "3"], ValueSource::Column);
    let roles = vec![ColumnRole::Tau, ColumnRole::G, ColumnRole::Skip, ColumnRole::Repeat];
    let bare = read_all(&file, |o| o.columns.clone_from(&roles)).unwrap();
    assert_eq!(
        (bare.len(), &bare[2].1.columns, bare[2].1.noise_source),
        (3, &roles, ValueSource::Data)
    );
}

#[test]
fn a_block_for_each_under_a_title_or_beside_a_label() {
    let blocks = || {
        curves()
            .into_iter()
            .zip(OMEGAS)
            .map(|(g, q)| (q, transposed(&[vec![q; 41], times(), g, vec![1e-4; 41]])))
    };
    let titled: String = blocks()
        .map(|(q, rows)| format!("# L: 8, q: {q}\n{}\n\n", text(&rows, &[1, 2, 3])))
        .collect();
    let labels = assert_curves(titled, ["q0.5", "q1", "q2"], ValueSource::Column);
    assert_eq!(labels[0], Labels::from([("q".into(), Label::Number(0.5))]));
    let mut long: Vec<Vec<f64>> = blocks().flat_map(|(_, rows)| rows).collect();
    assert_curves(whole(&long), ["0.5", "1", "2"], ValueSource::Column);
    long.sort_by(|a, b| a[1].total_cmp(&b[1]));
    assert_curves(
        format!("k tau G error\n{}", whole(&long)),
        ["k0.5", "k1", "k2"],
        ValueSource::Column,
    );
}

#[test]
fn a_matrix_in_an_archive_takes_its_labels_and_errors_from_the_other_arrays() {
    for turn in [transposed, <[_]>::to_vec] {
        let [g, errors] =
            [curves(), vec![vec![1e-4; 41]; 3]].map(|rows| Array::matrix(&turn(&rows)));
        let arrays = [
            ("q", Array::vector(&OMEGAS)),
            ("tau", Array::vector(&times())),
            ("G", g),
            ("err", errors),
        ];
        assert_curves(write_npz(arrays).unwrap(), ["q0.5", "q1", "q2"], ValueSource::Column);
    }
}

#[test]
fn a_bad_curve_fails_alone_and_is_named() {
    let mut series = [vec![times()], curves()].concat();
    series[2][6] = f64::NAN;
    let file = format!("tau a b c\n{}", whole(&transposed(&series)));
    assert!(
        read(&file, |o| o.select = vec!["b".into()])
            .unwrap_err()
            .starts_with("f, line 8: curve b: G is NaN")
    );
    assert!(read(&file, |o| o.select = vec!["c".into()]).is_ok());
}

#[test]
fn series_that_could_be_bins_or_curves_are_refused_until_a_flag_says() {
    let series: Vec<_> =
        [times()].into_iter().chain((0..4).map(|seed| line(1.0, &white(1e-3), seed))).collect();
    let file = whole(&transposed(&series));
    assert!(read_all(&file, |_| ()).unwrap_err().contains("--bins=false"));
    let count = |bins| read_all(&file, |o| o.bins = Some(bins)).unwrap().len();
    assert_eq!([count(true), count(false)], [1, 4]);
}
