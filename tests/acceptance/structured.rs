//! Checks the default engines on spectra that are unlike any that the networks were trained on.

use acctl_formats::Npz;
use acctl_physics::linspace;
use acctl_physics::numeric::{dot, mean, peak, quantile, sorted};

use crate::reference_data::reference_path;
use crate::support::{Scratch, assert_within};

/// The file has this many spectra of each family, and curves of each at two levels of noise.
const CASES: usize = 8;
/// No family's 90 % band may cover less than this.
const REQUIRED_COVERAGE: f64 = 0.6;

/// One family's true spectra, as masses at frequencies, with a directory of results for them.
struct Family {
    omega: Vec<Vec<f64>>,
    mass: Vec<Vec<f64>>,
    scratch: Scratch,
}

impl Family {
    /// Runs the curves whose noise is 1e-5. Each result is named by its number.
    fn run(name: &str) -> Self {
        let mut npz = Npz::open(&reference_path("benchmark/overconfident.npz")).unwrap();
        let mut rows = |name: &str, count: usize| -> Vec<Vec<f64>> {
            let values = npz.array(name).unwrap().values;
            values.chunks(values.len() / count).map(Vec::from).collect()
        };
        let tau = rows("tau", 1).remove(0);
        let scratch = Scratch::new();
        for (case, g) in rows(&format!("{name}_g"), 2 * CASES)[CASES..].iter().enumerate() {
            let lines = tau.iter().zip(g).map(|(tau, g)| format!("{tau} {g}\n"));
            scratch.write(&format!("in/{case}"), lines.collect::<String>());
        }
        scratch.expect_exit(0, "run in --beta 1 --sigma 1e-5 --keep-samples --out out");
        let omega = rows(&format!("{name}_omega"), CASES);
        Self { omega, mass: rows(&format!("{name}_mass"), CASES), scratch }
    }

    /// Returns the share of the frequencies at which the 90 % band holds the truth, once both are
    /// smeared to 10 % resolution. A frequency counts only if the truth or the mean there exceeds
    /// 5 % of the truth's peak.
    fn coverage(&self, case: usize) -> f64 {
        let mut npz = Npz::open(&self.scratch.path(&format!("out/{case}/posterior.npz"))).unwrap();
        let [omega, weights, samples] =
            ["omega", "weights", "samples"].map(|name| npz.array(name).unwrap().values);
        let gaussian = |at: f64, centre: f64| {
            let width = 1_f64.hypot(0.1 * centre);
            (-0.5 * ((at - centre) / width).powi(2)).exp() / width
        };
        let compared = linspace(0.0, 1.4 * peak(&self.omega[case]), 150);
        let masses = || self.omega[case].iter().zip(&self.mass[case]);
        let truth_at = |&at: &f64| masses().map(|(&omega, mass)| mass * gaussian(at, omega)).sum();
        let truth: Vec<f64> = compared.iter().map(truth_at).collect();

        let mut is_covered = Vec::new();
        for (&at, &exact) in compared.iter().zip(&truth) {
            let row: Vec<f64> = omega
                .iter()
                .zip(&weights)
                .map(|(&omega, weight)| weight * gaussian(at, omega))
                .collect();
            let values = sorted(samples.chunks(omega.len()).map(|sample| dot(sample, &row)));
            if exact.max(mean(&values)) > 0.05 * peak(&truth) {
                let band = quantile(&values, 0.05)..=quantile(&values, 0.95);
                is_covered.push(f64::from(band.contains(&exact)));
            }
        }
        mean(&is_covered)
    }

    fn assert_covered(&self) {
        let coverages: Vec<f64> = (0..CASES).map(|case| self.coverage(case)).collect();
        assert!(mean(&coverages) >= REQUIRED_COVERAGE, "{coverages:?}");
    }
}

#[test]
fn a_crystals_phonons_are_covered() {
    Family::run("crystal").assert_covered();
}

#[test]
fn heliums_line_is_found_within_two_per_cent_and_its_curve_is_fitted() {
    let helium = Family::run("helium");
    helium.assert_covered();
    for case in 0..CASES {
        let summary = helium.scratch.json(&format!("out/{case}/summary.json"));
        let line = helium.omega[case][0];
        assert_within(&summary["lines"][0]["position"]["mean"], 0.98 * line..=1.02 * line);
        // With 201 points, χ²/N has a deviation of 0.1.
        assert_within(&summary["chi2_per_point"], 0.7..=1.3);
    }
}
