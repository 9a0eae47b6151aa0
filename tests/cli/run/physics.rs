//! Checks that `acctl run` gives the right answer, in the user's units, or says why it may not.

use std::f64::consts::TAU;

use acctl_formats::Npz;
use acctl_physics::numeric::{dot, mean, norm, peak};
use acctl_physics::{Kernel, Resampling, linspace};

use crate::curves::{as_text, gaussian_rows, sound_curve};
use crate::support::{
    Scratch, assert_close, assert_contains, assert_within, repository, warning_codes,
};

#[test]
fn the_examples_come_out_close_to_their_exact_spectra_and_within_their_bands() {
    let scratch = Scratch::new();
    for file in ["oscillator.txt", "two-peaks.csv", "liquid.npy"] {
        scratch.copy(&repository(&format!("examples/curves/{file}")), &format!("curves/{file}"));
    }
    scratch.expect_exit(0, "run curves --out out");
    assert_eq!(scratch.csv("out/index.csv")["warnings"], ["noise_estimated", "", ""]);

    for name in ["oscillator", "two-peaks", "liquid"] {
        scratch.copy(&repository(&format!("examples/exact/{name}.csv")), "exact.csv");
        let exact = scratch.csv_numbers("exact.csv", "spectrum");
        let exact_omega = scratch.csv_numbers("exact.csv", "omega");

        let result = format!("out/{name}/spectrum.csv");
        let resampling = Resampling::new(&scratch.csv_numbers(&result, "omega"), &exact_omega);
        let [centre, low, high] = ["mean", "q05", "q95"]
            .map(|heading| resampling.apply(&scratch.csv_numbers(&result, heading)));

        let difference: Vec<f64> = centre.iter().zip(&exact).map(|(a, b)| a - b).collect();
        assert!(norm(&difference) < 0.2 * norm(&exact), "{name}");

        // Coverage is counted where the mean is above 5 % of its peak.
        let relevant = (0..exact.len()).filter(|&i| centre[i] > 0.05 * peak(&centre));
        let is_covered: Vec<f64> =
            relevant.map(|i| (low[i]..=high[i]).contains(&exact[i]).into()).collect();
        assert!(mean(&is_covered) > 0.8, "{name}");

        let summary = scratch.json(&format!("out/{name}/summary.json"));
        assert_within(&summary["chi2_per_point"], 0.6..=1.4);
    }
}

/// Returns G(τ) = ∫ dω/2π C(ω) [exp(−ωτ) + exp(−ω(β − τ))] by the trapezoid rule, with none of
/// acctl's code.
fn transform(omega: &[f64], spectrum: &[f64], beta: f64, tau: f64) -> f64 {
    let integrand =
        |i: usize| spectrum[i] * ((-omega[i] * tau).exp() + (-omega[i] * (beta - tau)).exp());
    let trapezoid = |i: usize| (integrand(i) + integrand(i - 1)) / 2.0 * (omega[i] - omega[i - 1]);
    (1..omega.len()).map(trapezoid).sum::<f64>() / TAU
}

#[test]
fn the_mean_transforms_back_to_the_input_in_any_units() {
    let scratch = Scratch::new();
    let mut diffusion = Vec::new();
    for (beta, scale) in [(1.0, 1.0), (250.0, 3e-40), (1e-13, 7e20)] {
        let half_period = gaussian_rows(5.0, 1e-4).into_iter().take(41);
        let data: Vec<[f64; 3]> =
            half_period.map(|[tau, g, error]| [tau * beta, g * scale, error * scale]).collect();
        scratch.write("g.txt", as_text(data.clone()));
        scratch.expect_exit(0, &format!("run g.txt --beta {beta} --samples 200 --out out"));

        let omega = scratch.csv_numbers("out/g/spectrum.csv", "omega");
        let mean = scratch.csv_numbers("out/g/spectrum.csv", "mean");
        let residuals: Vec<f64> = data
            .iter()
            .map(|&[tau, g, error]| (g - transform(&omega, &mean, beta, tau)) / error)
            .collect();
        assert!(dot(&residuals, &residuals) < 1.6 * 41.0, "β = {beta}");

        let mut posterior = Npz::open(&scratch.path("out/g/posterior.npz")).unwrap();
        assert_close(&posterior.array("residuals").unwrap().values, &residuals, 1e-6);

        let summary = scratch.json("out/g/summary.json");
        diffusion.push(summary["observables"]["diffusion"]["mean"].as_f64().unwrap());
    }
    assert!(diffusion.iter().all(|d| (d / diffusion[0] - 1.0).abs() < 1e-3), "{diffusion:?}");
}

#[test]
fn the_diffusion_coefficient_covers_its_exact_value_and_takes_its_unit_from_the_mass() {
    let scratch = Scratch::new();
    scratch.write("g.txt", as_text(gaussian_rows(4.0, 1e-4)));
    let run = "run g.txt --model paper-prior --mass 2 --temperature 10 --out out";
    let printed = scratch.expect_exit(0, run).stdout;
    let summary = scratch.json("out/g/summary.json");

    // D = (ħ/m)·C(0)/(2∫G dτ), where ħ/m is 6.35078 Å²/ps for a mass of 1 u. The integral is by
    // Simpson's rule on the exact curve, whose step is 1/80.
    let g: Vec<f64> = gaussian_rows(4.0, 0.0).iter().map(|row| row[1]).collect();
    let area: f64 = g.windows(3).step_by(2).map(|g| (g[0] + 4.0 * g[1] + g[2]) / 240.0).sum();
    let exact = 6.35078 / 2.0 * (-16.0_f64 / 18.0).exp() / (2.0 * area);

    let diffusion = &summary["observables"]["diffusion"];
    assert_within(&diffusion["q05"], 0.6 * exact..=exact);
    assert_within(&diffusion["q95"], exact..=1.4 * exact);
    assert_eq!(diffusion["unit"], "Å²/ps");
    assert_contains(&printed, "Å²/ps");
    assert_within(&summary["units"]["omega_mev"], 0.8617..=0.8618);

    // The default priors allow for a gap and for an elastic peak, so their intervals are wider.
    for (engine, lowest) in [("network", 0.4), ("exact", 0.0)] {
        scratch.expect_exit(0, &format!("run g.txt --mass 2 --engine {engine} --out out"));
        let diffusion = &scratch.json("out/g/summary.json")["observables"]["diffusion"];
        assert_within(&diffusion["q05"], lowest * exact..=exact);
        assert_within(&diffusion["q95"], exact..=2.0 * exact);
    }
}

#[test]
fn kept_samples_are_positive_and_give_the_stored_mean_and_upv() {
    const FREQUENCIES: usize = 512;
    const PEAK_INDEX: usize = 193;
    const UPV_LAMBDA: f64 = 2.0;

    let scratch = Scratch::new();
    let rows = gaussian_rows(16.0, 1e-2).into_iter().map(|[tau, g, error]| [4.0 * tau, g, error]);
    scratch.write("g.txt", as_text(rows));
    scratch.expect_exit(0, "run g.txt --samples 50 --keep-samples --out out");

    let mut npz = Npz::open(&scratch.path("out/g/posterior.npz")).unwrap();
    let [samples, g, axes] = ["samples", "g", "upv_axes"].map(|name| npz.array(name).unwrap());
    assert!(g.values.iter().any(|&g| g < 0.0), "negative values of G are data");
    assert_eq!(samples.shape, [50, FREQUENCIES]);
    assert!(samples.values.iter().all(|&value| value >= 0.0));

    let at_peak: Vec<f64> =
        samples.values.chunks(FREQUENCIES).map(|sample| sample[PEAK_INDEX]).collect();
    let stored_mean = scratch.csv_numbers("out/g/spectrum.csv", "mean")[PEAK_INDEX];
    assert!((mean(&at_peak) / stored_mean - 1.0).abs() < 1e-12);

    let upv = axes.values.iter().map(|axis| 1.0 + axis / UPV_LAMBDA).product::<f64>() - 1.0;
    assert_within(&scratch.json("out/g/summary.json")["upv"], 0.9999 * upv..=1.0001 * upv);
}

#[test]
fn each_kind_of_trouble_gets_its_warning() {
    let scratch = Scratch::new();
    let altered =
        |alter: fn([f64; 3]) -> [f64; 3]| as_text(gaussian_rows(10.0, 1e-3).into_iter().map(alter));
    scratch.write("in/sound", sound_curve(10.0));
    let with_outlier = altered(|[tau, g, error]| {
        let offset = if tau == 0.25 { 9.0 * error } else { 0.0 };
        [tau, g + offset, error]
    });
    scratch.write("in/outlier", with_outlier);
    scratch.write("in/timid", altered(|[tau, g, error]| [tau, g, (5.0 + tau) * error]));
    scratch.write("in/placeholder", altered(|[tau, g, error]| [tau, g, 5.0 * error]));
    scratch.write("in/bold", altered(|[tau, g, error]| [tau, g, error / 3.0]));
    let tilted = altered(|[tau, g, error]| [tau, g + 8.0 * error * (tau - 0.5), error]);
    scratch.write("in/tilted", tilted);
    let without_errors = gaussian_rows(10.0, 1e-3).into_iter().map(|[tau, g, _]| [tau, g]);
    scratch.write("in/bare", as_text(without_errors));

    // The second of these lines is beyond the model's highest frequency.
    let two_lines = |tau| Kernel::Symmetric.value(tau, 10.0) + Kernel::Symmetric.value(tau, 1500.0);
    let beyond = linspace(0.0, 0.5, 1000).into_iter().map(|tau| [tau, two_lines(tau), 1e-5]);
    scratch.write("in/beyond", as_text(beyond));
    scratch.write("in/exact", as_text(gaussian_rows(10.0, 1e-14)));

    scratch.expect_exit(0, "run in --beta 1 --samples 100 --fixed-grid --out out");
    let summary = |name: &str| scratch.json(&format!("out/{name}/summary.json"));
    assert!(warning_codes(&summary("sound")).is_empty());
    for (name, code) in [
        ("outlier", "outlying_point"),
        ("timid", "errors_too_large"),
        ("placeholder", "errors_placeholder"),
        ("bold", "poor_fit"),
        ("bold", "errors_too_small"),
        ("beyond", "weight_at_edge"),
        ("tilted", "correlated_residuals"),
        ("bare", "noise_estimated"),
        ("beyond", "outside_prior"),
    ] {
        let summary = summary(name);
        assert!(warning_codes(&summary).contains(&code), "{name}: {}", summary["warnings"]);
    }

    scratch.expect_exit(0, "run in/exact --beta 1 --samples 100 --engine exact --out out");
    assert!(warning_codes(&summary("exact")).contains(&"errors_raised"));

    assert_contains(&summary("outlier")["warnings"].to_string(), "τ = 0.25 fits badly");
    scratch.expect_exit(0, "run in/outlier --beta 1 --drop-tau 0.25 --samples 100 --out out");
    assert!(warning_codes(&summary("outlier")).is_empty());
}
