//! Tests arrays of three or more axes.

use acctl_formats::{Array, Label, TableOrientation, write_npz};
use acctl_physics::linspace;

use crate::helpers::*;
use crate::poles::*;

const POINTS: usize = 21;

fn closed_times() -> Vec<f64> {
    linspace(0.0, BETA, POINTS)
}

/// Returns a different noisy curve for each `index`.
fn curve(index: usize) -> Vec<f64> {
    with_noise(
        &Poles([[1.0, 0.2 + 0.1 * index as f64], [0.5, 3.0]]).boson(BETA, &closed_times()),
        1e-5,
        index as u64,
    )
}

fn array(shape: &[usize], value: impl Fn(usize) -> f64) -> Array {
    Array { shape: shape.into(), values: (0..shape.iter().product()).map(value).collect() }
}

fn with_times(g: Array, others: Vec<(&str, Array)>) -> Vec<u8> {
    write_npz([("tau", Array::vector(&closed_times())), ("G", g)].into_iter().chain(others))
        .unwrap()
}

#[test]
fn other_axes_label_the_curves_wherever_the_points_lie() {
    let last = array(&[3, 2, POINTS], |i| curve(i / POINTS)[i % POINTS]);
    let middle = array(&[3, POINTS, 2], |i| curve(i / (2 * POINTS) * 2 + i % 2)[i / 2 % POINTS]);
    let first = array(&[POINTS, 3, 2], |i| curve(i % 6)[i / 6]);
    for g in [last, middle, first] {
        let errors = Array { shape: g.shape.clone(), values: scaled(&g.values, 1e-4) };
        let file = with_times(g, vec![("q", Array::vector(&[0.5, 1.0, 1.5])), ("error", errors)]);
        let curves = read_all(file, with_beta(BETA)).unwrap();
        assert_eq!(names(&curves), ["q0.5_0", "q0.5_1", "q1_0", "q1_1", "q1.5_0", "q1.5_1"]);
        assert_eq!(curves[5].raw.labels["q"], Label::Number(1.5));
        for (index, FileCurve { reading, .. }) in curves.iter().enumerate() {
            assert_points(reading, &closed_times(), &curve(index));
            assert!(are_close(reading.curve.noise().sigma(), &scaled(&curve(index), 1e-4), 1e-12));
        }
    }
}

#[test]
fn an_axis_of_bins_is_merged_and_two_equal_axes_may_be_a_matrix() {
    let bins = [0, 1, 2].map(|index| bins_about(&curve(index), 1e-3, 6));
    let g = array(&[12, 3, POINTS], |i| bins[i / POINTS % 3][i / (3 * POINTS)][i % POINTS]);
    let curves = read_all(with_times(g.clone(), vec![]), no_flags).unwrap();
    assert_eq!(names(&curves), ["0", "1", "2"]);
    assert_points(&curves[2].reading, &closed_times(), &curve(2));
    let apart = read_all(with_times(g.clone(), vec![]), |options| {
        options.bins = Some(false);
        options.beta = Some(BETA);
    });
    assert_eq!(apart.unwrap().len(), 36);

    // Without the times, two axes are long enough to hold them.
    assert_refused(read_all(g.to_npy().unwrap(), no_flags), "--layout rows if the last does");
    let by_rows =
        read_all(g.to_npy().unwrap(), |options| options.layout = Some(TableOrientation::Rows));
    assert_eq!(by_rows.unwrap().len(), 3);

    let entry = |i: usize| {
        -element(i / POINTS / 2 % 2, i / POINTS % 2).fermion(BETA, &closed_times())[i % POINTS]
    };
    let curves = read_all(with_times(array(&[3, 2, 2, POINTS], entry), vec![]), no_flags).unwrap();
    assert_points(
        named(&curves, "2_01"),
        &closed_times(),
        &element(0, 1).fermion(BETA, &closed_times()),
    );
    assert!(named(&curves, "2_01").curve.is_signed());

    let unrelated = array(&[2, 2, POINTS], |i| curve(i / POINTS)[i % POINTS]);
    let curves = read_all(with_times(unrelated, vec![]), no_flags).unwrap();
    assert_eq!(names(&curves), ["0_0", "0_1", "1_0", "1_1"]);
}

#[test]
fn bins_keep_errors_that_are_stated_for_their_mean_and_not_those_of_each_bin() {
    let bins = [0, 1, 2].map(|index| bins_about(&curve(index), 1e-3, 6));
    let g = array(&[12, 3, POINTS], |i| bins[i / POINTS % 3][i / (3 * POINTS)][i % POINTS]);
    let sigma_with = |companions| {
        let curves = read_all(with_times(g.clone(), companions), |options| {
            options.bins = Some(true);
        });
        curves.unwrap()[2].reading.curve.noise().sigma().to_vec()
    };
    let covariance = array(&[POINTS, POINTS], |i| if i % (POINTS + 1) == 0 { 4e-6 } else { 0.0 });
    for stated in [("error", array(&[POINTS], |_| 2e-3)), ("cov", covariance)] {
        assert!(are_close(&sigma_with(vec![stated]), &[2e-3; POINTS], 1e-2));
    }
    assert_eq!(sigma_with(vec![("error", array(&g.shape, |_| 2e-3))]), sigma_with(vec![]));
}

#[test]
fn errors_that_the_user_names_come_before_a_covariance_that_is_only_found() {
    let covariance = array(&[POINTS, POINTS], |i| if i % (POINTS + 1) == 0 { 4e-6 } else { 0.0 });
    let arrays = vec![("cov", covariance), ("mine", array(&[POINTS], |_| 1e-5))];
    let file = with_times(Array::vector(&curve(0)), arrays);
    let reading = read(file, |options| options.datasets = vec!["error=mine".into()]).unwrap();
    assert!(are_close(reading.curve.noise().sigma(), &[1e-5; POINTS], 1e-12));
}

#[test]
fn a_matrix_of_zeros_and_errors_with_too_many_axes_are_refused() {
    let zeros = with_times(array(&[POINTS, 2, 2], |_| 0.0), vec![]);
    assert_refused(read_all(zeros, no_flags), "is zero at every point");

    let errors = array(&[POINTS, 2, 3], |_| 1e-5);
    let file = with_times(Array::vector(&curve(0)), vec![("error", errors)]);
    for layout in [None, Some(TableOrientation::Rows)] {
        assert!(read(&file, |options| options.layout = layout).is_err());
    }
}

#[test]
fn a_last_axis_may_be_the_columns_of_a_table_or_two_parts() {
    let cell = |i: usize| {
        [closed_times()[i / 3 % POINTS], curve(i / 3 / POINTS)[i / 3 % POINTS], 1e-5][i % 3]
    };
    let stack = read_all(array(&[4, POINTS, 3], cell).to_npy().unwrap(), no_flags).unwrap();
    let part = |i: usize| [curve(i / 2 / POINTS)[i / 2 % POINTS], 0.0][i % 2];
    let parts = read_all(with_times(array(&[4, POINTS, 2], part), vec![]), no_flags).unwrap();
    for curves in [stack, parts] {
        assert_eq!(curves.len(), 4);
        assert_points(&curves[3].reading, &closed_times(), &curve(3));
    }
}

#[test]
fn an_archive_without_an_evident_g_lists_its_arrays_and_their_shapes() {
    let file =
        write_npz([("a", array(&[3, 2, 5], |_| 1.0)), ("b", Array::vector(&[1.0; 4]))]).unwrap();
    assert_refused(read(file, no_flags), "\"a\" [3, 2, 5], \"b\" [4]; name them");
}
