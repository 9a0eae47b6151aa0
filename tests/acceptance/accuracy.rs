//! The built-in models' accuracy and calibration.

use serde_json::Value;

use crate::data;
use crate::support::{Scratch, assert_within};

fn sets(file: &str) -> Value {
    let scratch = Scratch::new();
    scratch.copy(&data(file), "known.npz");
    scratch.outcome("eval known.npz --model paper-prior")["sets"].clone()
}

#[test]
fn noisy_spectra_meet_the_error_targets_and_fit_their_data() {
    let sets = sets("benchmark/noisy-hundred.npz");
    let targets = [(1e-2, 0.29), (1e-3, 0.205), (1e-4, 0.15), (1e-5, 0.13)];
    for (level, (sigma, error)) in targets.into_iter().enumerate() {
        assert!(sets[level]["sigma"] == sigma && sets[level]["cases"] == 100);
        assert_within(&sets[level]["error"]["mean"], 0.0..=error);
        assert_within(&sets[level]["chi2_per_point"], 0.9..=1.1);
    }
}

#[test]
fn the_papers_nine_cases_meet_the_error_target() {
    assert_within(&sets("benchmark/paper-nine.npz")[0]["error"]["mean"], 0.0..=0.08);
}

#[test]
fn the_90_percent_band_is_calibrated_on_mixed_grids_and_noise() {
    // With n samples, a band reads (n − 1)/(n + 1) times what it would with many.
    let few = 81.0 / 79.0;
    for (model, samples, factor) in
        [("bosonic", 80, few), ("fermionic", 80, few), ("paper-prior", 250, 1.0)]
    {
        let call = format!("eval --model {model} --cases 1000 --samples {samples} --seed 2026");
        let scores = &Scratch::new().outcome(&call)["sets"][0];
        assert_eq!(scores["coverage"][3]["level"], 0.9);
        assert_within(&scores["coverage"][3]["mean"], 0.88 / factor..=0.92 / factor);
        assert_within(&scores["chi2_per_point"], 0.9..=1.1);
        assert!(scores["warnings"]["outside_prior"].as_f64().unwrap_or(0.0) < 0.05, "{scores}");
    }
}

#[test]
fn mean_and_width_agree_with_the_exact_posterior() {
    let outcome = Scratch::new()
        .outcome("eval --model paper-prior --cases 30 --sigma 1e-2 --exact 2000000 --seed 2026");
    let exact = &outcome["sets"][0]["exact"];
    assert_within(&exact["cases"], 20.0..=30.0);
    assert_within(&exact["mean_distance"]["mean"], 0.0..=0.06);
    assert_within(&exact["width_ratio"]["mean"], 0.93..=1.07);
}
