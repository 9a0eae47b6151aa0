//! Tests `acctl forecast`.

use std::f64::consts::PI;

use acctl_physics::Kernel;
use acctl_physics::numeric::median;
use acctl_physics::random::{Purpose, normal, stream};
use serde_json::Value;

use super::known_spectrum::{KnownSpectrum, archive_of};
use crate::curves::{as_text, sound_curve};
use crate::support::{Scratch, assert_contains, repository};

/// Returns the width that is forecast for 16 times the statistics.
fn forecast_of(forecast: &Value, name: &str) -> f64 {
    let mut rows = forecast["widths"].as_array().unwrap().iter();
    rows.find(|row| row["name"] == name).unwrap()["widths"][1].as_f64().unwrap()
}

fn width_of(summary: &Value, name: &str) -> f64 {
    let [low, high] = ["q05", "q95"].map(|end| summary["observables"][name][end].as_f64().unwrap());
    high - low
}

/// Forecasts from the file that `write` gives for a noise factor of 1, and compares the widths of
/// these observables with those for a factor of 1/4.
#[track_caller]
fn assert_foreseen(write: impl Fn(f64) -> Vec<u8>, flags: &str, names: &[&str]) {
    let scratch = Scratch::new();
    scratch.write("now", write(1.0));
    scratch.write("later", write(0.25));
    scratch.expect_exit(0, &format!("run now later --out out {flags}"));
    // A forecast needs only the result.
    std::fs::remove_file(scratch.path("now")).unwrap();
    let forecast = scratch.run_json("forecast out/now");

    let later = scratch.json("out/later/summary.json");
    let ratios: Vec<f64> =
        names.iter().map(|name| forecast_of(&forecast, name) / width_of(&later, name)).collect();
    assert!(median(ratios.iter().map(|ratio| (ratio - 1.0).abs())) < 0.3, "{ratios:?}");
}

#[test]
fn the_widths_that_more_bins_give_are_foreseen_in_another_convention() {
    let spectrum = KnownSpectrum::new(Kernel::Symmetric).with_gaussian(1.0, 12.0, 4.0);
    let write = |factor: f64| archive_of(&[spectrum.bins(factor * 2e-3, 0)], 5.0);
    let names = ["moment_0", "moment_1", "moment_minus_1", "peak_position", "weight_0_to_2"];
    assert_foreseen(write, "--spectrum susceptibility --window 0:2", &names);
}

#[test]
fn those_of_a_self_energy_at_matsubara_frequencies_are_too() {
    const BETA: f64 = 10.0;

    let spectrum = KnownSpectrum::new(Kernel::Fermionic)
        .with_gaussian(1.0, -20.0, 7.0)
        .with_gaussian(1.0, 25.0, 8.0);
    let write = |factor: f64| {
        let rng = &mut stream(Purpose::Evaluation, 31, 0, 0);
        let row = |n: i32| {
            let frequency = f64::from(2 * n + 1) * PI;
            let error = factor * 1e-3;
            let [real, imaginary] =
                spectrum.at_frequency(frequency).map(|part| BETA * part + error * normal(rng));
            [frequency / BETA, real + 1.5, imaginary, error]
        };
        as_text((0..100).map(row)).into_bytes()
    };
    assert_foreseen(write, "--self-energy", &["moment_0", "moment_1", "sigma_infinity"]);
}

#[test]
fn a_forecast_is_a_table_and_says_what_it_lacks() {
    let scratch = Scratch::new();
    scratch.write("g", sound_curve(10.0));
    scratch.copy(&repository("tests/fixtures/v1/compact/model.safetensors"), "own");
    scratch.expect_exit(0, "run g --model own --mass 2 --samples 20 --out out");
    scratch.expect_error(1, "forecast out/g", "give --model");
    let printed = scratch.expect_exit(0, "forecast out/g --model own").stdout;
    for part in ["100 times", "band, over the spectrum", "\nD ", "Å²/ps"] {
        assert_contains(&printed, part);
    }

    scratch.expect_exit(0, "run g --samples 0 --out out");
    scratch.expect_error(1, "forecast out/g", "has no samples");
    scratch.expect_error(1, "forecast out", "not one curve's result");
}
