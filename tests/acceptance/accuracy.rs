//! Measures the accuracy and the calibration of the built-in models.

use serde_json::Value;

use crate::known_fault::KnownFault;
use crate::reference_data::reference_path;
use crate::support::{Scratch, assert_within};

/// Evaluates the model `paper-prior` on a benchmark, and returns the scores of each set of cases.
fn benchmark_scores(file: &str) -> Value {
    let scratch = Scratch::new();
    scratch.copy(&reference_path(file), "known.npz");
    scratch.run_json("eval known.npz --model paper-prior")["sets"].clone()
}

#[test]
fn noisy_spectra_meet_the_error_targets_and_fit_their_data() {
    let sets = benchmark_scores("benchmark/noisy-hundred.npz");
    let targets = [(1e-2, 0.29), (1e-3, 0.205), (1e-4, 0.15), (1e-5, 0.13)];
    for (level, (sigma, max_error)) in targets.into_iter().enumerate() {
        assert_eq!(sets[level]["sigma"], sigma);
        assert_eq!(sets[level]["cases"], 100);
        assert_within(&sets[level]["error"]["mean"], 0.0..=max_error);
        assert_within(&sets[level]["chi2_per_point"], 0.9..=1.1);
    }
}

#[test]
fn the_papers_nine_cases_meet_the_error_target() {
    let sets = benchmark_scores("benchmark/paper-nine.npz");
    assert_within(&sets[0]["error"]["mean"], 0.0..=0.08);
}

#[test]
fn the_90_percent_band_is_calibrated_on_mixed_grids_and_noise() {
    // With n samples, a band covers (n − 1)/(n + 1) times what it would with many.
    let factor_for_80 = 81.0 / 79.0;
    // The default model's prior has exact lines, which only a smeared band can cover.
    let models = [
        ("bosonic", 500, 80, factor_for_80, "smeared_coverage"),
        ("fermionic", 500, 80, factor_for_80, "smeared_coverage"),
        ("paper-prior", 1000, 250, 1.0, "coverage"),
    ];
    for (model, cases, samples, factor, coverage) in models {
        let eval = format!("eval --model {model} --cases {cases} --samples {samples} --seed 2026");
        let scores = &Scratch::new().run_json(&eval)["sets"][0];

        assert_eq!(scores[coverage][3]["level"], 0.9);
        assert_within(&scores[coverage][3]["mean"], 0.88 / factor..=0.92 / factor);
        assert_within(&scores["chi2_per_point"], 0.9..=1.1);

        let share_outside_prior = scores["warnings"]["outside_prior"].as_f64().unwrap_or(0.0);
        assert!(share_outside_prior < 0.05, "{scores}");
    }
}

#[test]
fn mean_and_width_agree_with_the_exact_posterior() {
    let eval = "eval --model paper-prior --cases 30 --sigma 1e-2 --exact 2000000 --seed 2026";
    let output = Scratch::new().run_json(eval);
    let exact = &output["sets"][0]["exact"];
    assert_within(&exact["cases"], 20.0..=30.0);
    assert_within(&exact["mean_distance"]["mean"], 0.0..=0.06);

    // A 90 % band must cover 88 to 92 %. A Gaussian's central 88, 90 and 92 % reach 1.555, 1.645
    // and 1.751 deviations, which bounds the ratio of our width to the exact one.
    let narrow_bands = KnownFault {
        description: "the bands of `paper-prior` are narrower than the exact posterior's",
        required: 1.555 / 1.645..=1.751 / 1.645,
        tolerated: 0.93..=1.0,
    };
    narrow_bands.guard(exact["width_ratio"]["mean"].as_f64().unwrap());
}
