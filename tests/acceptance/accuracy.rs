//! The built-in model's accuracy and calibration.

use serde_json::Value;

use crate::data;
use crate::support::{Scratch, assert_within};

fn sets(file: &str) -> Value {
    let scratch = Scratch::new();
    scratch.copy(&data(file), "known.npz");
    scratch.outcome("eval known.npz")["sets"].clone()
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
    let scores = &Scratch::new().outcome("eval --cases 1000 --samples 250 --seed 2026")["sets"][0];
    assert_eq!(scores["coverage"][3]["level"], 0.9);
    assert_within(&scores["coverage"][3]["mean"], 0.88..=0.92);
    assert_within(&scores["chi2_per_point"], 0.9..=1.1);
}

#[test]
fn mean_and_width_agree_with_the_exact_posterior() {
    let outcome =
        Scratch::new().outcome("eval --cases 30 --sigma 1e-2 --exact 2000000 --seed 2026");
    let exact = &outcome["sets"][0]["exact"];
    assert_within(&exact["cases"], 20.0..=30.0);
    assert_within(&exact["mean_distance"]["mean"], 0.0..=0.06);
    assert_within(&exact["width_ratio"]["mean"], 0.93..=1.07);
}
