//! Follows a self-energy from its file to the samples that a lattice code takes.

use std::f64::consts::PI;

use acctl_physics::random::{Purpose, normals, stream};
use serde_json::Value;

use super::gaussians::TWO_BANDS;
use crate::curves::as_text;
use crate::support::{Scratch, assert_within};

// The self-energy is Σ = CONSTANT + NORM·G, where G is the Green's function of `TWO_BANDS`.
const CONSTANT: f64 = 1.5;
const NORM: f64 = 4.0;

/// Returns rows of ωₙ, Re Σ, Im Σ and the error, which grows as ω², at β = 20.
fn rows() -> Vec<[f64; 4]> {
    let rng = &mut stream(Purpose::Evaluation, 17, 2, 0);
    let noisy = |[omega, re, im, _]: [f64; 4]| {
        let error = 1e-4 * (1.0 + (omega / 3.0).powi(2));
        let noise = normals(rng, 2);
        [omega, CONSTANT + NORM * re + error * noise[0], NORM * im + error * noise[1], error]
    };
    TWO_BANDS.frequency_rows(20.0, 0..200, 0.0).into_iter().map(noisy).collect()
}

/// Returns Re Σ(ω), where each line of the spectrum is broadened by `damping`.
fn real_part(at: f64, damping: f64) -> f64 {
    CONSTANT
        + NORM
            * TWO_BANDS.integral(|omega| (at - omega) / ((at - omega).powi(2) + damping * damping))
}

/// Asserts that an observable is within 3.5 of its standard deviations of `exact`, and that this
/// deviation is below `largest_deviation`.
#[track_caller]
fn assert_holds(observable: &Value, exact: f64, largest_deviation: f64) {
    let [mean, std] = ["mean", "std"].map(|key| observable[key].as_f64().unwrap());
    assert!((mean - exact).abs() <= 3.5 * std && std < largest_deviation, "{observable}");
}

#[test]
fn the_constant_the_norm_and_the_growing_noise_are_inferred() {
    let text = as_text(rows().into_iter().map(|[omega, re, im, _]| [omega, re, im]));
    let summary = TWO_BANDS.assert_found(text, "--self-energy", |_| 1.0 / NORM);
    assert_holds(&summary["observables"]["sigma_infinity"], CONSTANT, 1e-3);
    assert_holds(&summary["observables"]["moment_0"], NORM, 0.02);
    // With 400 values, χ²/N has a deviation of 0.07.
    assert_within(&summary["chi2_per_point"], 0.8..=1.25);
}

#[test]
fn the_constant_and_the_norm_may_be_given() {
    let flags = "--self-energy --sigma-infinity 1.5 --sum-rule 4";
    let summary = TWO_BANDS.assert_found(as_text(rows()), flags, |_| 1.0 / NORM);
    assert_holds(&summary["observables"]["sigma_infinity"], CONSTANT, 1e-12);
    assert_holds(&summary["observables"]["moment_0"], NORM, 1e-4);
}

#[test]
fn the_real_part_and_the_quasiparticles_come_out_and_samples_are_exported() {
    let scratch = Scratch::new();
    scratch.write("g", as_text(rows()));
    scratch.expect_exit(0, "run g --self-energy --samples 200 --out out");
    let observables = &scratch.json("out/g/summary.json")["observables"];
    let slope = (real_part(0.05, 0.01) - real_part(-0.05, 0.01)) / 0.1;
    let weight = 1.0 / (1.0 - slope);
    assert_within(&observables["quasiparticle_weight"]["q50"], 0.9 * weight..=1.1 * weight);
    // The exact rate is −Im Σ(0) = π·NORM·A(0) = 0.080, where A is the sum of the Gaussians.
    assert_holds(&observables["scattering_rate"], 0.080, 0.05);
    assert!(scratch.csv("out/index.csv").contains_key("sigma_infinity_std"));

    let [omega, real] =
        ["omega", "real"].map(|name| scratch.csv_numbers("out/g/spectrum.csv", name));
    for at in [-6.0, 0.0, 5.0] {
        let i = omega.partition_point(|&omega| omega < at);
        assert!((real[i] - real_part(omega[i], 0.01)).abs() < 0.02, "{at}: {}", real[i]);
    }

    // Each exported sample gives back the data, by Cauchy's formula on its imaginary part.
    scratch.expect_exit(
        0,
        "export out/g --out samples --samples 3 --omega-range -10:10 --points 1001",
    );
    for sample in 1..=3 {
        let text = scratch.read_text(&format!("samples/sample_{sample}.dat"));
        let parse = |line: &str| line.split(' ').map(|cell| cell.parse().unwrap()).collect();
        let table: Vec<Vec<f64>> = text.lines().skip(1).map(parse).collect();
        let [frequency, _, exact, _] = rows()[3];
        let terms = table
            .iter()
            .map(|row| 0.02 * row[2] / PI * frequency / (frequency * frequency + row[0] * row[0]));
        assert!((terms.sum::<f64>() - exact).abs() < 2e-3);
        assert!((table[500][1] - real_part(0.0, 0.01)).abs() < 0.1, "{:?}", table[500]);
    }
    scratch.expect_error(1, "export out/g --out samples --samples 6", "--keep-samples");
    scratch.expect_error(1, "export out --out samples", "not one curve's result");
}

#[test]
fn without_samples_a_self_energy_has_its_spectrum_but_no_real_part() {
    let scratch = Scratch::new();
    scratch.write("g", as_text(rows()));
    scratch.expect_exit(0, "run g --self-energy --samples 0 --out out");
    TWO_BANDS.assert_is_mean(&scratch, "g", |_| 1.0 / NORM);
    assert!(!scratch.csv("out/g/spectrum.csv").contains_key("real"));
    assert_eq!(scratch.json("out/g/summary.json")["observables"], serde_json::json!({}));
    scratch.expect_error(1, "export out/g --out samples", "has no samples");
}
