//! Tests curves whose noise is as Monte Carlo makes it, and whose files do not say so.

use acctl_physics::numeric::{dot, peak};
use acctl_physics::random::{Purpose, normals, stream};
use acctl_physics::{Kernel, linspace};
use serde_json::Value;

use super::known_spectrum::KnownSpectrum;
use crate::curves::as_text;
use crate::support::{Scratch, assert_contains, assert_within, warning_codes};

/// The smeared 90 % band must hold the truth at this share of the frequencies that matter.
const REQUIRED_COVERAGE: f64 = 0.85;
const RESOLUTION: f64 = 0.1;

/// A fermion's spectrum at one β. Each Gaussian has a weight, a centre and a width.
struct Fermion {
    beta: f64,
    gaussians: &'static [[f64; 3]],
}

const TWO_BANDS: Fermion = Fermion { beta: 10.0, gaussians: &[[0.6, -1.5, 0.5], [0.4, 2.0, 0.6]] };

impl Fermion {
    fn spectrum(&self) -> KnownSpectrum {
        let add = |spectrum: KnownSpectrum, &[weight, centre, width]: &[f64; 3]| {
            spectrum.with_gaussian(weight, self.beta * centre, self.beta * width)
        };
        self.gaussians.iter().fold(KnownSpectrum::new(Kernel::Fermionic), add)
    }

    /// Returns the positive G at these times τ/β.
    fn curve(&self, tau: &[f64]) -> Vec<f64> {
        let spectrum = self.spectrum();
        tau.iter()
            .map(|&tau| spectrum.integral(|omega| Kernel::Fermionic.value(tau, omega)))
            .collect()
    }

    /// Returns the text of τ and −G, for values `g` at even times, with any `error` in each row.
    fn text(&self, g: &[f64], error: Option<f64>) -> String {
        let rows = linspace(0.0, self.beta, g.len()).into_iter().zip(g);
        match error {
            Some(error) => as_text(rows.map(|(tau, g)| [tau, -g, error])),
            None => as_text(rows.map(|(tau, g)| [tau, -g])),
        }
    }

    /// Runs `text` with these further `flags`, and returns the summary. The result must have one
    /// peak on each Gaussian and no other, and its band must hold the spectrum.
    #[track_caller]
    fn assert_found(&self, text: String, flags: &str) -> Value {
        let scratch = Scratch::new();
        scratch.write("g", text);
        let beta = self.beta;
        let run = format!(
            "run g --kernel fermionic --beta {beta} --samples 200 --resolution {RESOLUTION} \
             --out out {flags}"
        );
        scratch.expect_exit(0, run.trim_end());
        let summary = scratch.json("out/g/summary.json");
        self.assert_peaks(&summary);

        let [omega, low, high] = ["omega", "smeared_q05", "smeared_q95"]
            .map(|heading| scratch.csv_numbers("out/g/spectrum.csv", heading));
        let spectrum = self.spectrum();
        let truth: Vec<f64> =
            omega.iter().map(|omega| beta * spectrum.smeared(beta * omega, RESOLUTION)).collect();
        let counted: Vec<usize> =
            (0..omega.len()).filter(|&i| truth[i] > 0.05 * peak(&truth)).collect();
        let covered = counted.iter().filter(|&&i| (low[i]..=high[i]).contains(&truth[i])).count();
        let coverage = covered as f64 / counted.len() as f64;
        assert!(coverage >= REQUIRED_COVERAGE, "{coverage}");
        summary
    }

    #[track_caller]
    fn assert_peaks(&self, summary: &Value) {
        let peaks = summary["peaks"].as_array().unwrap();
        assert_eq!(peaks.len(), self.gaussians.len(), "{peaks:?}");
        for (peak, [_, centre, width]) in peaks.iter().zip(self.gaussians) {
            assert_within(&peak["omega"], centre - width..=centre + width);
        }
    }
}

/// Adds independent noise whose deviation is a function of G.
fn with_noise(g: &[f64], sigma: impl Fn(f64) -> f64) -> Vec<f64> {
    let draws = normals(&mut stream(Purpose::Evaluation, 24, 0, 0), g.len());
    g.iter().zip(draws).map(|(&g, draw)| g + sigma(g) * draw).collect()
}

/// Returns √(2l + 1)·Pₗ(2τ/β − 1) for the first `count` orders l.
fn legendre_polynomials(tau: f64, count: usize) -> Vec<f64> {
    let x = 2.0 * tau - 1.0;
    let mut values = vec![1.0, x];
    for order in 1..count - 1 {
        let l = order as f64;
        values.push(((2.0 * l + 1.0) * x * values[order] - l * values[order - 1]) / (l + 1.0));
    }
    (0..count).map(|order| ((2 * order + 1) as f64).sqrt() * values[order]).collect()
}

/// Returns the sum of 24 Legendre terms of [`TWO_BANDS`] at 201 times, with noise of 2e-3 on each
/// coefficient Gₗ.
fn noisy_series() -> Vec<f64> {
    const TERMS: usize = 24;
    const STEPS: usize = 4000;

    let tau = linspace(0.0, 1.0, STEPS + 1);
    let mut coefficients = vec![0.0; TERMS];
    for (i, g) in TWO_BANDS.curve(&tau).into_iter().enumerate() {
        let simpson = if i == 0 || i == STEPS { 1.0 } else { [2.0, 4.0][i % 2] };
        for (sum, value) in coefficients.iter_mut().zip(legendre_polynomials(tau[i], TERMS)) {
            *sum += simpson * g * value / (3 * STEPS) as f64;
        }
    }
    let noisy = with_noise(&coefficients, |_| 2e-3 / TWO_BANDS.beta);
    let sum_at = |tau| dot(&noisy, &legendre_polynomials(tau, TERMS));
    linspace(0.0, 1.0, 201).into_iter().map(sum_at).collect()
}

#[test]
fn noise_that_grows_with_g_gives_the_spectrum_and_no_outlier() {
    let exact = TWO_BANDS.curve(&linspace(0.0, 1.0, 1001));
    for g in [with_noise(&exact, |g| 0.03 * g.sqrt()), with_noise(&exact, |g| 0.01 * g)] {
        let summary = TWO_BANDS.assert_found(TWO_BANDS.text(&g, None), "");
        assert_eq!(warning_codes(&summary), ["noise_estimated"]);
    }
}

#[test]
fn ends_that_are_half_bins_give_the_spectrum_and_no_outlier() {
    const STEP: f64 = 1.0 / 600.0;

    let gaussians = &[[0.35, -1.5, 0.5], [0.3, 0.0, 0.25], [0.35, 1.5, 0.5]];
    let metal = Fermion { beta: 60.0, gaussians };
    let mean_over_bin = |tau: f64| {
        let times = linspace((tau - STEP / 2.0).max(0.0), (tau + STEP / 2.0).min(1.0), 3);
        dot(&metal.curve(&times), &[1.0, 4.0, 1.0]) / 6.0
    };
    let exact: Vec<f64> = linspace(0.0, 1.0, 601).into_iter().map(mean_over_bin).collect();
    let summary = metal.assert_found(metal.text(&with_noise(&exact, |_| 3e-4), None), "");
    assert_eq!(warning_codes(&summary), ["noise_estimated"]);
    assert_contains(&summary["notes"].to_string(), "half a bin");
}

#[test]
fn a_sum_of_noisy_legendre_terms_gives_the_spectrum_with_or_without_a_placeholder() {
    let g = noisy_series();
    let bare = TWO_BANDS.assert_found(TWO_BANDS.text(&g, None), "");
    assert_eq!(warning_codes(&bare), ["noise_estimated"]);
    assert_contains(&bare["warnings"].to_string(), "24 Legendre polynomials");

    let with_column = TWO_BANDS.assert_found(TWO_BANDS.text(&g, Some(0.01)), "");
    assert_eq!(warning_codes(&with_column), ["errors_placeholder", "noise_estimated"]);
}

#[test]
fn a_placeholder_gives_the_result_of_no_errors_unless_the_user_insists() {
    let g = with_noise(&TWO_BANDS.curve(&linspace(0.0, 1.0, 301)), |_| 1e-4);
    let bare = TWO_BANDS.assert_found(TWO_BANDS.text(&g, None), "");
    for placeholder in [1e-2, 1e-6] {
        let summary = TWO_BANDS.assert_found(TWO_BANDS.text(&g, Some(placeholder)), "");
        assert_eq!(warning_codes(&summary), ["errors_placeholder", "noise_estimated"]);
        assert_eq!(summary["peaks"], bare["peaks"]);
    }

    let insisted = TWO_BANDS.assert_found(TWO_BANDS.text(&g, Some(1e-3)), "--correlation 0");
    assert_eq!(warning_codes(&insisted), ["errors_too_large"]);
}

#[test]
fn one_broad_gaussian_on_a_cold_curve_has_one_peak() {
    for gaussians in [&[[1.0, 1.1, 0.9]], &[[1.0, 0.15, 1.0]]] {
        let broad = Fermion { beta: 100.0, gaussians };
        let g = with_noise(&broad.curve(&linspace(0.0, 1.0, 1001)), |_| 1e-6);
        let scratch = Scratch::new();
        scratch.write("g", broad.text(&g, Some(1e-6)));
        scratch.expect_exit(0, "run g --kernel fermionic --beta 100 --samples 200 --out out");
        broad.assert_peaks(&scratch.json("out/g/summary.json"));
    }
}
