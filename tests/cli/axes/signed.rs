//! Tests spectra of either sign, alone and as the elements of a matrix.

use acctl_formats::Array;

use super::gaussians::{Gaussians, TWO_BANDS, without_errors};
use crate::curves::as_text;
use crate::support::{Scratch, assert_within, warning_codes};

const OFF_DIAGONAL: Gaussians = Gaussians(&[[0.3, -1.0, 0.4], [-0.3, 1.5, 0.4]]);

#[test]
fn a_signed_spectrum_is_found_in_time_and_in_frequency() {
    let rows = OFF_DIAGONAL.time_rows(10.0, 51, 1e-4);
    let summary = OFF_DIAGONAL.assert_found(
        as_text(rows.clone()),
        "--beta 10 --kernel fermionic --signed",
        |_| 1.0,
    );
    let heights = summary["peaks"]
        .as_array()
        .unwrap()
        .iter()
        .map(|peak| peak["height"].as_f64().unwrap().signum());
    assert_eq!(heights.collect::<Vec<_>>(), [1.0, -1.0]);
    OFF_DIAGONAL.assert_found(
        as_text(OFF_DIAGONAL.frequency_rows(10.0, 0..40, 1e-4)),
        "--signed --negate",
        |_| -1.0,
    );

    let scratch = Scratch::new();
    scratch.write("g", as_text(rows));
    let ended = scratch.start("run g --beta 10 --kernel fermionic --samples 20 --out out").wait();
    assert!((ended.stdout + &ended.stderr).contains("--signed"));
}

#[test]
fn a_noisy_signed_curve_without_errors_has_its_two_signs() {
    let spectrum = Gaussians(&[[0.1, 1.5, 0.4], [-0.1, -0.5, 0.3]]);
    let scratch = Scratch::new();
    scratch.write("g", without_errors(spectrum.time_rows(10.0, 201, 0.02)));
    let flags = "--beta 10 --kernel fermionic --signed --window -2:0.5 --window 0.5:4";
    let curve = &scratch.run_json(&format!("run g --samples 100 --out out {flags}"))["curves"][0];
    assert_eq!(warning_codes(curve), ["noise_estimated"]);
    assert_within(&curve["observables"]["weight_-2_to_0.5"]["q50"], -0.15..=-0.05);
    assert_within(&curve["observables"]["weight_0.5_to_4"]["q50"], 0.05..=0.15);
}

/// Runs the off-diagonal `element` of a matrix whose diagonal has two bands, and returns the
/// summary.
fn run_off_diagonal(element: Gaussians, samples: usize) -> serde_json::Value {
    let scratch = Scratch::new();
    let second = Gaussians(&[[0.4, -1.5, 0.5], [0.6, 2.0, 0.6]]);
    let values = [TWO_BANDS, element, element, second].map(|one| one.time_rows(10.0, 51, 1e-3));
    let matrix = Array {
        shape: vec![2, 2, 51],
        values: values.iter().flatten().map(|row| row[1]).collect(),
    };
    scratch.write("m.npy", matrix.to_npy().unwrap());

    let flags = "m.npy --beta 10 --span closed --sigma 1e-3";
    let read = scratch.run_json(&format!("inspect {flags}"));
    let signs = read["curves"].as_array().unwrap().iter().map(|curve| curve["signed"] == true);
    assert_eq!(signs.collect::<Vec<_>>(), [false, true, true, false]);

    scratch.expect_exit(0, &format!("run {flags} --select 01 --samples {samples} --out out"));
    element.assert_is_mean(&scratch, "m_01", |_| 1.0);
    scratch.json("out/m_01/summary.json")
}

#[test]
fn a_matrix_has_signed_elements_off_its_diagonal_and_a_breach_is_reported() {
    let sound = run_off_diagonal(Gaussians(&[[0.2, -1.5, 0.5], [-0.2, 2.0, 0.6]]), 60);
    assert!(!warning_codes(&sound).contains(&"not_semidefinite"));
    assert!(sound["observables"].get("semidefinite_breach").is_some());

    let too_large = run_off_diagonal(Gaussians(&[[1.3, -1.5, 0.5], [-1.3, 2.0, 0.6]]), 60);
    assert!(warning_codes(&too_large).contains(&"not_semidefinite"), "{too_large}");
    // The diagonal allows each peak a weight of √(0.6·0.4) = 0.49, so 62 % of its 1.3 is too much.
    assert_within(&too_large["observables"]["semidefinite_breach"]["q05"], 0.55..=1.0);
}

#[test]
fn without_samples_an_element_off_the_diagonal_says_that_it_is_unchecked() {
    let summary = run_off_diagonal(Gaussians(&[[0.2, -1.5, 0.5], [-0.2, 2.0, 0.6]]), 0);
    assert!(warning_codes(&summary).contains(&"semidefinite_unchecked"));
    assert_eq!(summary["verdict"], "caution");
}
