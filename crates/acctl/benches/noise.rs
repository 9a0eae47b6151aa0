//! This benchmark measures error and coverage under correlated Monte Carlo noise, for each way of
//! stating that noise in a file.
//!
//! ```text
//! cargo bench --bench noise [-- MODEL]
//! ```

use std::f64::consts::TAU;

use acctl_formats::{ReadOptions, read_curve};
use acctl_model::{DEFAULT_MODEL, Model};
use acctl_physics::Verdict;
use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{add_scaled, deviation, mean, peak, quantile, sorted};
use acctl_physics::random::{Purpose, Stream, normals, stream};
use acctl_posterior::{AnalysisOptions, Ensemble};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SEED: u64 = 61;
const CASES: u64 = 100;
const POINTS: usize = 64;
const BINS: usize = 100;
const SAMPLES: usize = 200;
/// This is the standard error of the mean over the bins, as a share of G(0).
const NOISE: f64 = 1e-3;
/// Coverage counts only the frequencies at which the mean spectrum is above this share of its peak.
const RELEVANT_SHARE_OF_PEAK: f64 = 0.05;

/// A function that gives the relative variance of the Fourier mode k of a bin's noise.
type ModeVariance = fn(f64) -> f64;

const NOISE_KINDS: [(&str, ModeVariance); 3] = [
    ("white", |_| 1.0),
    ("rough", |k| 1.0 / (1.0 + (k / 1.5).powi(2))),
    ("smooth", |k| 1.0 / (1.0 + (k / 1.5).powi(2)).powi(3)),
];

/// These are the ways in which a file can tell acctl about its noise.
#[derive(Clone, Copy, PartialEq)]
enum NoiseStatement {
    /// The file holds every bin.
    Bins,
    /// The file holds the mean and its error, and acctl estimates the correlation.
    ErrorBars,
    /// The file holds the mean and its error, and the errors are declared independent.
    IndependentErrorBars,
}

impl NoiseStatement {
    const ALL: [Self; 3] = [Self::Bins, Self::ErrorBars, Self::IndependentErrorBars];

    fn name(self) -> &'static str {
        match self {
            Self::Bins => "bins",
            Self::ErrorBars => "error bars",
            Self::IndependentErrorBars => "--correlation 0",
        }
    }

    /// Returns the text of a file that has a row for each τ.
    fn file_text(self, tau: &[f64], bins: &[Vec<f64>]) -> String {
        let mut text = String::new();
        for (i, tau) in tau.iter().enumerate() {
            let values: Vec<f64> = bins.iter().map(|bin| bin[i]).collect();
            let cells = if self == Self::Bins {
                values
            } else {
                vec![mean(&values), deviation(&values) / (BINS as f64).sqrt()]
            };

            text += &tau.to_string();
            for cell in cells {
                text += &format!(" {cell}");
            }
            text.push('\n');
        }
        text
    }

    fn read_options(self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.beta = Some(1.0);
        options.bins = Some(self == Self::Bins);
        if self == Self::IndependentErrorBars {
            options.correlation = Some(0.0);
        }
        options
    }
}

/// Returns periodic noise of unit variance at the times `tau`, which are fractions of β.
///
/// The noise is Σₖ √vₖ (aₖ cos 2πkτ + bₖ sin 2πkτ). The variances vₖ are scaled to sum to 1, and
/// `draws` holds the standard normal numbers a₀, b₀, a₁, b₁, and so on.
fn periodic_noise(variance: ModeVariance, tau: &[f64], draws: &[f64]) -> Vec<f64> {
    let (pairs, _) = draws.as_chunks::<2>();
    let total_variance: f64 = (0..pairs.len()).map(|k| variance(k as f64)).sum();

    let mut noise = Vec::new();
    for tau in tau {
        let terms = pairs.iter().enumerate().map(|(k, [a, b])| {
            let k = k as f64;
            let phase = TAU * k * tau;
            (variance(k) / total_variance).sqrt() * (a * phase.cos() + b * phase.sin())
        });
        noise.push(terms.sum());
    }
    noise
}

/// Returns [`BINS`] copies of the exact curve, each with noise of its own.
fn noisy_bins(
    exact: &[f64],
    tau: &[f64],
    variance: ModeVariance,
    rng: &mut Stream,
) -> Vec<Vec<f64>> {
    let noise_of_one_bin = NOISE * exact[0] * (BINS as f64).sqrt();
    let mut bins = Vec::new();
    for _ in 0..BINS {
        // Each of the modes from 0 to POINTS/2 takes two draws.
        let draws = normals(rng, POINTS + 2);
        let mut bin = exact.to_vec();
        add_scaled(&mut bin, noise_of_one_bin, &periodic_noise(variance, tau, &draws));
        bins.push(bin);
    }
    bins
}

/// Continues the curve in `text`, and returns three scores: the relative L² error of the mean, the
/// coverage of the 90 % band, and 1 if the result is called unreliable or else 0.
fn score(
    model: &Model,
    text: &str,
    read_options: &ReadOptions,
    truth: &[f64],
) -> anyhow::Result<[f64; 3]> {
    let reading = read_curve("simulated".as_ref(), text.as_bytes(), read_options)?;
    let mut options = AnalysisOptions::default();
    options.samples = SAMPLES;
    options.fixed_grid = true;
    let ensemble = Ensemble::draw(model, &reading.curve, &options)?;

    // An integrand is a function of the index of a frequency.
    let steps = model.span().grid().steps();
    let integral = |integrand: &dyn Fn(usize) -> f64| -> f64 {
        (0..steps.len()).map(|i| steps[i] * integrand(i)).sum()
    };

    let threshold = RELEVANT_SHARE_OF_PEAK * peak(&ensemble.mean);
    let is_relevant = |i: usize| f64::from(ensemble.mean[i] > threshold);
    let is_covered = |i: usize| {
        let values = sorted(ensemble.spectra.iter().map(|spectrum| spectrum[i]));
        let band = quantile(&values, 0.05)..=quantile(&values, 0.95);
        f64::from(band.contains(&truth[i]))
    };
    let coverage = integral(&|i| is_relevant(i) * is_covered(i)) / integral(&is_relevant);

    let squared_error = integral(&|i| (ensemble.mean[i] - truth[i]).powi(2));
    let squared_norm = integral(&|i| truth[i].powi(2));
    let relative_error = (squared_error / squared_norm).sqrt();

    let warnings = [reading.warnings, ensemble.warnings(&reading.curve)].concat();
    let is_unreliable = Verdict::of(&warnings) == Verdict::Unreliable;
    Ok([relative_error, coverage, f64::from(is_unreliable)])
}

fn main() -> anyhow::Result<()> {
    // `cargo bench` passes flags of its own, such as --bench.
    let name = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    let model = Model::open(name.as_deref().unwrap_or(DEFAULT_MODEL).as_ref())?;
    let grid = model.span().grid();
    let prior = model.network().prior();
    let tau: Vec<f64> = (0..POINTS).map(|i| i as f64 / POINTS as f64).collect();

    for (kind, variance) in NOISE_KINDS {
        let mut results = NoiseStatement::ALL.map(|statement| (statement, Vec::new()));
        for case in 0..CASES {
            let rng = &mut stream(Purpose::Evaluation, SEED, 0, case);
            let truth = prior.draw(rng);
            let exact = model.card().kernel.transform(&tau, grid, &truth);
            let bins = noisy_bins(&exact, &tau, variance, rng);

            for (statement, scores) in &mut results {
                let text = statement.file_text(&tau, &bins);
                scores.push(score(&model, &text, &statement.read_options(), &truth)?.to_vec());
            }
        }

        for (statement, scores) in results {
            let name = statement.name();
            println!("{kind}, {name}: error, coverage, unreliable {:.3?}", mean_of(&scores));
        }
    }
    Ok(())
}
