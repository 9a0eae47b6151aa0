//! `acctl eval` measures what it says.

use acctl_formats::{Array, write_npz};
use acctl_physics::linspace;

use crate::curves::rows;
use crate::support::{Scratch, assert_within};

/// One case at β = 2, whose curve is of a peak at βω = 10 and whose stated truth is at `claimed`.
fn known(claimed: f64, times: usize) -> Vec<u8> {
    let omega = linspace(0.0, 30.0, 300);
    let spectrum =
        omega.iter().map(|w| 2.0 * (-(2.0 * w - claimed).powi(2) / 18.0).exp()).collect();
    let g = rows(10.0, 1e-4).iter().map(|row| row[1]).collect();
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
    let scores = |claimed| {
        scratch.write("known.npz", known(claimed, 81));
        scratch.run_json("eval known.npz --sigma 1e-4 --samples 200")["sets"][0].clone()
    };
    let (right, wrong) = (scores(10.0), scores(16.0));
    assert_within(&right["error"]["mean"], 0.0..=0.15);
    assert_within(&right["coverage"][3]["mean"], 0.8..=1.0001);
    assert_within(&right["chi2_per_point"], 0.7..=1.3);
    assert_within(&wrong["error"]["mean"], 0.9..=1.3);
    assert_within(&wrong["coverage"][3]["mean"], 0.0..=0.2);
}

#[test]
fn arrays_that_disagree_are_refused() {
    let scratch = Scratch::new();
    scratch.write("known.npz", known(10.0, 80));
    assert!(
        scratch.expect_exit(1, "eval known.npz").stderr.contains("known.npz: g has shape [1, 81]")
    );
    scratch.write("known.npz", "text");
    assert!(scratch.expect_exit(1, "eval known.npz").stderr.contains("not an .npz"));
}

#[test]
fn on_very_noisy_fresh_curves_the_model_agrees_with_importance_sampling() {
    let outcome = Scratch::new()
        .run_json("eval --model paper-prior --cases 12 --samples 400 --sigma 0.05 --exact 100000");
    let exact = &outcome["sets"][0]["exact"];
    assert_within(&exact["cases"], 6.0..=12.0);
    assert_within(&exact["mean_distance"]["mean"], 0.0..=0.1);
    assert_within(&exact["width_ratio"]["mean"], 0.9..=1.1);
}

#[test]
fn a_few_principal_components_explain_more_of_the_error_than_the_worst_frequencies() {
    let outcome = Scratch::new()
        .run_json("eval --model paper-prior --cases 10 --samples 200 --sigma 1e-3 --parsimony");
    let (scores, value) =
        (&outcome["sets"][0], |v: &serde_json::Value| v["mean"].as_f64().unwrap());
    let at =
        |k: usize| ["correlated", "uncorrelated"].map(|kind| value(&scores["parsimony"][k][kind]));
    let error = value(&scores["error"]);
    assert!(at(0).iter().all(|residual| (residual - error).abs() < 1e-9));
    assert!(at(5)[0] < 0.7 * error && (0.9 * error..error).contains(&at(5)[1]), "{scores}");
    assert!(value(&scores["prior_mean_error"]) > 2.0 * error);
}
