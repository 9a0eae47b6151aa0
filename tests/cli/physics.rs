//! `acctl run` gives the right answer, in the user's units, or says why it may not.

use std::f64::consts::TAU;

use acctl_formats::Npz;
use acctl_physics::numeric::{dot, mean, norm, peak};
use acctl_physics::{Kernel, Resampling};

use crate::curves::{rows, sound, text};
use crate::support::{Scratch, assert_within, repository, warning_codes};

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
        let [omega, centre, low, high] = ["omega", "mean", "q05", "q95"]
            .map(|heading| scratch.csv_numbers(&format!("out/{name}/spectrum.csv"), heading));
        let resampling = Resampling::new(&omega, &scratch.csv_numbers("exact.csv", "omega"));
        let [centre, low, high] = [centre, low, high].map(|column| resampling.apply(&column));
        let exact = scratch.csv_numbers("exact.csv", "spectrum");
        let miss: Vec<f64> = centre.iter().zip(&exact).map(|(a, b)| a - b).collect();
        let relevant = (0..342).filter(|&i| centre[i] > 0.05 * peak(&centre));
        let inside: Vec<f64> =
            relevant.map(|i| (low[i]..=high[i]).contains(&exact[i]).into()).collect();
        assert!(norm(&miss) < 0.2 * norm(&exact) && mean(&inside) > 0.8, "{name}");
        assert_within(
            &scratch.json(&format!("out/{name}/summary.json"))["chi2_per_point"],
            0.6..=1.4,
        );
    }
}

#[test]
fn the_mean_transforms_back_to_the_input_in_any_units() {
    let scratch = Scratch::new();
    let mut diffusion = Vec::new();
    for (beta, scale) in [(1.0, 1.0), (250.0, 3e-40), (1e-13, 7e20)] {
        let half = rows(5.0, 1e-4).into_iter().take(41);
        let data: Vec<[f64; 3]> = half.map(|[t, g, e]| [t * beta, g * scale, e * scale]).collect();
        scratch.write("g.txt", text(data.clone()));
        scratch.expect_exit(0, &format!("run g.txt --beta {beta} --samples 200 --out out"));
        let [omega, mean] = ["omega", "mean"].map(|h| scratch.csv_numbers("out/g/spectrum.csv", h));
        let transform = |tau: f64| {
            let value =
                |i: usize| mean[i] * ((-omega[i] * tau).exp() + (-omega[i] * (beta - tau)).exp());
            let step = |i: usize| (value(i) + value(i - 1)) / 2.0 * (omega[i] - omega[i - 1]);
            (1..omega.len()).map(step).sum::<f64>() / TAU
        };
        let residuals: Vec<f64> =
            data.iter().map(|[tau, g, error]| (g - transform(*tau)) / error).collect();
        assert!(dot(&residuals, &residuals) < 1.6 * 41.0, "β = {beta}");
        let stored =
            Npz::open(&scratch.path("out/g/posterior.npz")).unwrap().array("residuals").unwrap();
        assert!(stored.values.iter().zip(&residuals).all(|(a, b)| (a - b).abs() < 1e-6));
        diffusion.push(
            scratch.json("out/g/summary.json")["observables"]["diffusion"]["mean"]
                .as_f64()
                .unwrap(),
        );
    }
    assert!(diffusion.iter().all(|d| (d / diffusion[0] - 1.0).abs() < 1e-3), "{diffusion:?}");
}

#[test]
fn the_diffusion_coefficient_covers_its_exact_value_and_takes_its_unit_from_the_mass() {
    let scratch = Scratch::new();
    scratch.write("g.txt", text(rows(4.0, 1e-4)));
    let printed = scratch
        .expect_exit(0, "run g.txt --model paper-prior --mass 2 --temperature 10 --out out")
        .stdout;
    let summary = scratch.json("out/g/summary.json");
    // D = (ħ/m)·C(0)/(2∫G dτ), by Simpson's rule on the exact curve.
    let g: Vec<f64> = rows(4.0, 0.0).iter().map(|row| row[1]).collect();
    let area: f64 = g.windows(3).step_by(2).map(|g| (g[0] + 4.0 * g[1] + g[2]) / 240.0).sum();
    let exact = 6.35078 / 2.0 * (-16.0_f64 / 18.0).exp() / (2.0 * area);
    let diffusion = &summary["observables"]["diffusion"];
    assert_within(&diffusion["q05"], 0.6 * exact..=exact);
    assert_within(&diffusion["q95"], exact..=1.4 * exact);
    assert!(diffusion["unit"] == "Å²/ps" && printed.contains("Å²/ps"));
    assert_within(&summary["units"]["omega_mev"], 0.8617..=0.8618);

    // A prior with elastic and Drude peaks leaves more doubt about ω = 0.
    scratch.expect_exit(0, "run g.txt --mass 2 --samples 200 --out out");
    let diffusion = &scratch.json("out/g/summary.json")["observables"]["diffusion"];
    assert_within(&diffusion["q05"], 0.4 * exact..=exact);
    assert_within(&diffusion["q95"], exact..=2.0 * exact);
}

#[test]
fn kept_samples_are_positive_and_give_the_stored_mean_and_upv() {
    let scratch = Scratch::new();
    scratch.write("g.txt", text(rows(16.0, 1e-2).into_iter().map(|[t, g, e]| [4.0 * t, g, e])));
    scratch.expect_exit(0, "run g.txt --samples 50 --keep-samples --out out");
    let mut npz = Npz::open(&scratch.path("out/g/posterior.npz")).unwrap();
    let [samples, g, axes] = ["samples", "g", "upv_axes"].map(|name| npz.array(name).unwrap());
    assert!(g.values.iter().any(|&g| g < 0.0), "negative values of G are data");
    assert!(samples.shape == [50, 512] && samples.values.iter().all(|&c| c >= 0.0));
    let at_peak: Vec<f64> = samples.values.chunks(512).map(|sample| sample[193]).collect();
    assert!(
        (mean(&at_peak) / scratch.csv_numbers("out/g/spectrum.csv", "mean")[193] - 1.0).abs()
            < 1e-12
    );
    let upv = axes.values.iter().map(|z| 1.0 + z / 0.345_898_467).product::<f64>() - 1.0;
    assert_within(&scratch.json("out/g/summary.json")["upv"], 0.9999 * upv..=1.0001 * upv);
}

#[test]
fn each_kind_of_trouble_gets_its_warning() {
    let scratch = Scratch::new();
    let altered = |alter: fn([f64; 3]) -> [f64; 3]| text(rows(10.0, 1e-3).into_iter().map(alter));
    scratch.write("in/sound", sound(10.0));
    scratch.write(
        "in/outlier",
        altered(|[t, g, e]| [t, g + if t == 0.25 { 9.0 * e } else { 0.0 }, e]),
    );
    scratch.write("in/timid", altered(|[t, g, e]| [t, g, 5.0 * e]));
    scratch.write("in/bold", altered(|[t, g, e]| [t, g, e / 3.0]));
    scratch.write("in/tilted", altered(|[t, g, e]| [t, g + 8.0 * e * (t - 0.5), e]));
    scratch.write("in/bare", text(rows(10.0, 1e-3).into_iter().map(|[t, g, _]| [t, g])));
    let lines = |omega: [f64; 2], sigma: f64| {
        let g = |t: f64| omega.iter().map(|&x| Kernel::Symmetric.value(t, x)).sum::<f64>();
        let times = acctl_physics::linspace(0.0, 0.5, 1000).into_iter();
        text(times.map(|t| [t, g(t), sigma]))
    };
    scratch.write("in/beyond", lines([10.0, 1500.0], 1e-5));
    scratch.write("in/exact", text(rows(10.0, 1e-14)));
    scratch.expect_exit(0, "run in --beta 1 --samples 100 --out out");
    let summary = |name: &str| scratch.json(&format!("out/{name}/summary.json"));
    assert!(warning_codes(&summary("sound")).is_empty());
    for (name, code) in [
        ("outlier", "outlying_point"),
        ("timid", "errors_too_large"),
        ("bold", "poor_fit"),
        ("bold", "errors_too_small"),
        ("beyond", "weight_at_edge"),
        ("tilted", "correlated_residuals"),
        ("bare", "noise_estimated"),
        ("beyond", "outside_prior"),
        ("exact", "errors_raised"),
    ] {
        assert!(
            warning_codes(&summary(name)).contains(&code),
            "{name}: {}",
            summary(name)["warnings"]
        );
    }
    assert!(summary("outlier")["warnings"].to_string().contains("τ = 0.25 fits badly"));
    scratch.expect_exit(0, "run in/outlier --beta 1 --drop-tau 0.25 --samples 100 --out out");
    assert!(warning_codes(&summary("outlier")).is_empty());
}
