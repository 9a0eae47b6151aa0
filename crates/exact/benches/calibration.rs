//! Measures how often the exact sampler's 90 % band holds spectra of its own prior, and fits
//! corrections to the constants of `PriorKind::calibrated_log_evidence`.
//!
//!     cargo bench -p acctl-exact --bench calibration
//!
//! `CASES` sets the number of spectra for each kernel and noise.

use std::array::from_fn;
use std::time::Instant;

use acctl_exact::{GridProjection, PriorKind, Problem, Sampler, Window};
use acctl_physics::numeric::{add_scaled, deviation, dot, mean, peak};
use acctl_physics::random::{Purpose, Stream, normals, stream, uniform};
use acctl_physics::{Kernel, OmegaGrid, linspace};
use rayon::prelude::*;

const POINTS: usize = 201;
/// With 199 samples, the truth is the 200th, and its rank among them is uniform.
const SAMPLES: usize = 199;
/// Spectra are compared at points of the grid that are this many steps apart.
const COMPARED_STEP: usize = 32;
const PRIORS: usize = PriorKind::ALL.len();
/// A prior's share counts as at least this, so that no one spectrum decides the regression.
const LEAST_SHARE: f64 = 1e-6;
/// The regression climbs its mean log-likelihood in this many steps, at this rate.
const ASCENT_STEPS: usize = 5000;
const ASCENT_RATE: f64 = 0.2;

/// Holds a kernel with its window and a fine grid.
struct Setting {
    kernel: Kernel,
    window: Window,
    grid: OmegaGrid,
    projection: GridProjection,
    /// Each row takes masses on the grid to their density at one frequency, at 10 % resolution.
    smearing: Vec<Vec<f64>>,
}

/// Says how the sampler did on one spectrum.
struct Score {
    coverage: f64,
    chi2_per_point: f64,
    effective_samples: f64,
    is_converged: bool,
    /// This is the index of the prior that made the spectrum.
    true_prior: usize,
    prior_shares: [f64; PRIORS],
}

/// Replaces each prior's calibrated log-evidence x by `factor`·x plus its offset.
struct Correction {
    factor: f64,
    offsets: [f64; PRIORS],
}

impl Score {
    /// Returns the priors' calibrated log-evidences, up to a constant.
    fn log_evidences(&self) -> [f64; PRIORS] {
        from_fn(|k| (self.prior_shares[k].max(LEAST_SHARE) / PriorKind::ALL[k].probability()).ln())
    }
}

impl Correction {
    const NONE: Self = Self { factor: 1.0, offsets: [0.0; PRIORS] };

    /// Fits the logistic regression that best tells which prior made each spectrum.
    fn fit(scores: &[Score]) -> Self {
        let rate = ASCENT_RATE / scores.len() as f64;
        let mut correction = Self::NONE;
        for _ in 0..ASCENT_STEPS {
            let mut next = Self { ..correction };
            for score in scores {
                let shares = correction.shares(score);
                let residuals: [f64; PRIORS] =
                    from_fn(|k| f64::from(k == score.true_prior) - shares[k]);
                next.factor += rate * dot(&residuals, &score.log_evidences());
                add_scaled(&mut next.offsets, rate, &residuals);
            }
            correction = next;
        }
        correction
    }

    fn shares(&self, score: &Score) -> [f64; PRIORS] {
        let log_evidences = score.log_evidences();
        let weights: [f64; PRIORS] = from_fn(|k| {
            let log_evidence = self.factor * log_evidences[k] + self.offsets[k];
            PriorKind::ALL[k].probability() * log_evidence.exp()
        });
        weights.map(|weight| weight / weights.iter().sum::<f64>())
    }

    fn log_likelihood(&self, scores: &[Score]) -> f64 {
        scores.iter().map(|score| self.shares(score)[score.true_prior].ln()).sum()
    }
}

fn print_correction(scores: &[Score]) {
    let correction = Correction::fit(scores);
    println!("\nMultiply the evidence's factor and offsets by {:.2}. Then add:", correction.factor);
    for (kind, offset) in PriorKind::ALL.iter().zip(correction.offsets) {
        println!("{:+.2} for {}", offset - correction.offsets[0], kind.name());
    }
    let gain = correction.log_likelihood(scores) - Correction::NONE.log_likelihood(scores);
    println!("The log-likelihood gains {gain:.1}. Chance gives over 6.3 one time in twenty.");
}

impl Setting {
    fn new(kernel: Kernel) -> Self {
        let is_symmetric = kernel == Kernel::Symmetric;
        let window = if is_symmetric { Window::folded(800.0) } else { Window::new(-600.0, 600.0) };
        let grid = OmegaGrid::spanning(kernel, window.range()[1], Some(3.0), 4096).unwrap();
        let row_at = |&centre: &f64| {
            let gaussian = |&omega: &f64| {
                let width = 1_f64.hypot(0.1 * omega);
                (-0.5 * ((centre - omega) / width).powi(2)).exp() / width
            };
            grid.omega().iter().map(gaussian).collect()
        };
        let smearing = grid.omega().iter().step_by(COMPARED_STEP).map(row_at).collect();
        let projection = GridProjection::new(window, &grid).unwrap();
        Self { kernel, window, grid, projection, smearing }
    }

    /// Returns the curve of a line whose G(0), or G(0) + G(β) for fermions, is 1/`sigma`.
    fn response(&self, omega: f64, sigma: f64) -> Vec<f64> {
        let norm =
            if self.kernel == Kernel::Symmetric { self.kernel.value(0.0, omega) } else { 1.0 };
        let times = linspace(0.0, 1.0, POINTS);
        times.iter().map(|&tau| self.kernel.value(tau, omega) / (norm * sigma)).collect()
    }

    fn smeared(&self, masses: &[f64]) -> Vec<f64> {
        self.smearing.iter().map(|row| dot(row, masses)).collect()
    }

    /// Draws a prior, and the masses of a spectrum from it, given that their sum is one.
    /// acctl likewise tells the sampler the weight that the curve shows.
    fn draw_truth(&self, rng: &mut Stream) -> (PriorKind, Vec<f64>) {
        loop {
            let mut level = uniform(rng, [0.0, 1.0]);
            let is_chosen = |kind: &PriorKind| {
                level -= kind.probability();
                level < 0.0
            };
            let kind = PriorKind::ALL.into_iter().find(is_chosen).unwrap_or(PriorKind::Lines);
            let masses = self.projection.masses(&kind.draw(&self.window, rng));
            let total: f64 = masses.iter().sum();
            if (total - 1.0).abs() < 0.2 {
                return (kind, masses.iter().map(|mass| mass / total).collect());
            }
        }
    }

    fn score(&self, sigma: f64, case: u64) -> Score {
        let rng = &mut stream(Purpose::Evaluation, 2026, sigma.to_bits(), case);
        let (kind, masses) = self.draw_truth(rng);

        let mut data = normals(rng, POINTS);
        for (&omega, &mass) in
            self.grid.omega().iter().zip(&masses).filter(|(_, mass)| **mass > 0.0)
        {
            add_scaled(&mut data, mass, &self.response(omega, sigma));
        }
        let problem =
            Problem::new(self.window, |omega| self.response(omega, sigma), &data, 1.0).unwrap();
        let sampler = Sampler::anneal(&problem, SAMPLES, [0, case], &|| false).unwrap();
        let prior_shares = sampler.prior_shares();
        let draws = sampler.draw(SAMPLES, &|| false).unwrap();

        let samples = draws.samples.iter();
        let spectra: Vec<Vec<f64>> =
            samples.map(|sample| self.smeared(&self.projection.masses(&sample.mixture))).collect();
        Score {
            coverage: self.coverage(&self.smeared(&masses), &spectra),
            chi2_per_point: draws.samples.iter().map(|sample| sample.chi2).sum::<f64>()
                / (SAMPLES * POINTS) as f64,
            effective_samples: draws.effective_samples,
            is_converged: draws.is_converged,
            true_prior: PriorKind::ALL.iter().position(|&other| other == kind).unwrap(),
            prior_shares,
        }
    }

    /// Returns the share of the frequencies at which the truth is not among the lowest or highest
    /// 5 %. They are those where the mean exceeds 5 % of its peak, a choice that ignores the truth.
    fn coverage(&self, truth: &[f64], spectra: &[Vec<f64>]) -> f64 {
        let mean = acctl_physics::bins::mean_of(spectra);
        let tail = (SAMPLES + 1) / 20;
        let mut covered = 0.0;
        let mut counted = 0.0;
        for (i, step) in self.grid.weights().iter().step_by(COMPARED_STEP).enumerate() {
            if mean[i] > 0.05 * peak(&mean) {
                let rank = spectra.iter().filter(|spectrum| spectrum[i] < truth[i]).count();
                covered += step * f64::from((tail..=SAMPLES - tail).contains(&rank));
                counted += step;
            }
        }
        covered / counted
    }
}

fn main() {
    let cases: u64 = std::env::var("CASES").map_or(300, |text| text.parse().unwrap());
    println!(
        "| Kernel | σ | 90 % band covers | χ²/N | Effective samples | Not converged | Seconds |"
    );
    let mut all_scores = Vec::new();
    for kernel in [Kernel::Symmetric, Kernel::Fermionic] {
        let setting = Setting::new(kernel);
        for sigma in [1e-3, 1e-5] {
            let start = Instant::now();
            let scores: Vec<Score> =
                (0..cases).into_par_iter().map(|case| setting.score(sigma, case)).collect();
            let column = |value: fn(&Score) -> f64| scores.iter().map(value).collect::<Vec<_>>();
            let coverages = column(|score| score.coverage);
            println!(
                "| {kernel:?} | {sigma:.0e} | {:.3} ± {:.3} | {:.2} | {:.0} | {:.1} % | {:.2} |",
                mean(&coverages),
                deviation(&coverages) / (cases as f64).sqrt(),
                mean(&column(|score| score.chi2_per_point)),
                mean(&column(|score| score.effective_samples)),
                100.0 * mean(&column(|score| f64::from(!score.is_converged))),
                start.elapsed().as_secs_f64() / cases as f64,
            );
            all_scores.extend(scores);
        }
    }
    print_correction(&all_scores);
}
