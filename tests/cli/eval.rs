//! Checks that `acctl eval` measures what it says.

use acctl_formats::{Array, write_npz};
use acctl_physics::linspace;

use crate::curves::{POINTS, gaussian_rows};
use crate::support::{Scratch, assert_within};

/// Returns an `.npz` of one case at β = 2. Its curve is that of a peak at βω = 10, and the spectrum
/// that it states as true has its peak at βω = `claimed_centre`. The file is consistent only if
/// `times` is the curve's number of points.
fn benchmark_file(claimed_centre: f64, times: usize) -> Vec<u8> {
    let omega = linspace(0.0, 30.0, 300);
    let gaussian = |omega: &f64| 2.0 * (-(2.0 * omega - claimed_centre).powi(2) / 18.0).exp();
    let spectrum = omega.iter().map(gaussian).collect();
    let g = gaussian_rows(10.0, 1e-4).iter().map(|row| row[1]).collect();
    write_npz([
        ("omega", Array::vector(&omega)),
        ("tau", Array::vector(&linspace(0.0, 2.0, times))),
        ("beta", Array::vector(&[2.0])),
        ("spectrum", Array::matrix(&[spectrum])),
        ("g", Array::matrix(&[g])),
    ])
    .unwrap()
}

#[test]
fn a_file_on_its_own_grid_scores_well_only_if_its_truth_is_true() {
    let scratch = Scratch::new();
    let scores = |claimed_centre| {
        scratch.write("known.npz", benchmark_file(claimed_centre, POINTS));
        scratch.run_json("eval known.npz --sigma 1e-4 --samples 200")["sets"][0].clone()
    };

    // The coverage at index 3 is that of the 90 % band.
    let right = scores(10.0);
    assert_within(&right["error"]["mean"], 0.0..=0.15);
    assert_within(&right["coverage"][3]["mean"], 0.8..=1.0001);
    assert_within(&right["chi2_per_point"], 0.7..=1.3);

    let wrong = scores(16.0);
    assert_within(&wrong["error"]["mean"], 0.9..=1.3);
    assert_within(&wrong["coverage"][3]["mean"], 0.0..=0.2);
}

#[test]
fn arrays_that_disagree_are_refused() {
    let scratch = Scratch::new();
    scratch.write("known.npz", benchmark_file(10.0, POINTS - 1));
    scratch.expect_error(1, "eval known.npz", "known.npz: g has shape [1, 81]");
    scratch.write("known.npz", "text");
    scratch.expect_error(1, "eval known.npz", "not an .npz");
}

#[test]
fn on_very_noisy_fresh_curves_the_model_agrees_with_importance_sampling() {
    let output = Scratch::new()
        .run_json("eval --model paper-prior --cases 12 --samples 400 --sigma 0.05 --exact 100000");
    let exact = &output["sets"][0]["exact"];
    assert_within(&exact["cases"], 6.0..=12.0);
    assert_within(&exact["mean_distance"]["mean"], 0.0..=0.1);
    assert_within(&exact["width_ratio"]["mean"], 0.9..=1.1);
}

#[test]
fn a_few_principal_components_explain_more_of_the_error_than_the_worst_frequencies() {
    let output = Scratch::new()
        .run_json("eval --model paper-prior --cases 10 --samples 200 --sigma 1e-3 --parsimony");
    let scores = &output["sets"][0];
    let mean_of = |score: &serde_json::Value| score["mean"].as_f64().unwrap();
    let error = mean_of(&scores["error"]);

    // These are the errors that are left after a number of corrections.
    let after_components = |count: usize| mean_of(&scores["parsimony"][count]["correlated"]);
    let after_frequencies = |count: usize| mean_of(&scores["parsimony"][count]["uncorrelated"]);
    assert!((after_components(0) - error).abs() < 1e-9);
    assert!((after_frequencies(0) - error).abs() < 1e-9);
    assert!(after_components(5) < 0.7 * error, "{scores}");
    assert!((0.9 * error..error).contains(&after_frequencies(5)), "{scores}");
    assert!(mean_of(&scores["prior_mean_error"]) > 2.0 * error);
}
