//! Error and coverage under correlated Monte Carlo noise, for each way of stating that noise:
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
use acctl_physics::random::{Purpose, normals, stream};
use acctl_posterior::{AnalysisOptions, Ensemble};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const CASES: u64 = 100;
const POINTS: usize = 64;
const BINS: usize = 100;
/// Of the mean, as a share of G(0).
const NOISE: f64 = 1e-3;

/// The variance of each Fourier mode of a bin's noise.
type Modes = fn(f64) -> f64;

const KINDS: [(&str, Modes); 3] = [
    ("white", |_| 1.0),
    ("rough", |k| 1.0 / (1.0 + (k / 1.5).powi(2))),
    ("smooth", |k| 1.0 / (1.0 + (k / 1.5).powi(2)).powi(3)),
];

/// Periodic noise of unit variance, from a pair of normal draws for each mode.
fn wave(modes: Modes, tau: &[f64], draws: &[f64]) -> Vec<f64> {
    let pairs = || draws.as_chunks().0.iter().zip((0..).map(f64::from));
    let total: f64 = pairs().map(|(_, k)| modes(k)).sum();
    let at = |tau: &f64| {
        let term = |(&[a, b], k): (&[f64; 2], f64)| {
            (modes(k) / total).sqrt() * (a * (TAU * k * tau).cos() + b * (TAU * k * tau).sin())
        };
        pairs().map(term).sum()
    };
    tau.iter().map(at).collect()
}

/// The error, the coverage of the 90 % band, and whether the result is called unreliable.
fn score(
    model: &Model,
    text: &str,
    options: &ReadOptions,
    truth: &[f64],
) -> anyhow::Result<[f64; 3]> {
    let reading = read_curve("simulated".as_ref(), text.as_bytes(), options)?;
    let mut request = AnalysisOptions::default();
    request.samples = 200;
    let ensemble = Ensemble::draw(model, &reading.curve, &request)?;
    let is_covered = |i: usize| {
        let values = sorted(ensemble.spectra.iter().map(|spectrum| spectrum[i]));
        f64::from((quantile(&values, 0.05)..=quantile(&values, 0.95)).contains(&truth[i]))
    };
    let least = 0.05 * peak(&ensemble.mean);
    let steps = model.span().grid().steps();
    let integral =
        |of: &dyn Fn(usize) -> f64| (0..steps.len()).map(|i| steps[i] * of(i)).sum::<f64>();
    let is_relevant = |i: usize| f64::from(ensemble.mean[i] > least);
    let coverage = integral(&|i| is_relevant(i) * is_covered(i)) / integral(&is_relevant);
    let miss =
        integral(&|i| (ensemble.mean[i] - truth[i]).powi(2)) / integral(&|i| truth[i].powi(2));
    let verdict = Verdict::of(&[reading.warnings, ensemble.warnings(&reading.curve)].concat());
    Ok([miss.sqrt(), coverage, f64::from(verdict == Verdict::Unreliable)])
}

fn main() -> anyhow::Result<()> {
    let name = std::env::args().skip(1).find(|argument| !argument.starts_with("--"));
    let model = Model::open(name.as_deref().unwrap_or(DEFAULT_MODEL).as_ref())?;
    let (card, grid) = (model.card(), model.span().grid());
    let prior = model.network().prior();
    let tau: Vec<f64> = (0..POINTS).map(|i| i as f64 / POINTS as f64).collect();
    for (kind, modes) in KINDS {
        let mut ways = ["bins", "error bars", "--correlation 0"].map(|way| (way, Vec::new()));
        for case in 0..CASES {
            let rng = &mut stream(Purpose::Evaluation, 61, 0, case);
            let truth = prior.draw(rng);
            let exact = card.kernel.transform(&tau, grid, &truth);
            let bin = |_| {
                let (mut g, size) = (exact.clone(), NOISE * exact[0] * (BINS as f64).sqrt());
                add_scaled(&mut g, size, &wave(modes, &tau, &normals(rng, POINTS + 2)));
                g
            };
            let bins: Vec<Vec<f64>> = (0..BINS).map(bin).collect();
            for (way, scores) in &mut ways {
                let row = |(i, tau): (usize, &f64)| {
                    let mut cells: Vec<f64> = bins.iter().map(|bin| bin[i]).collect();
                    if *way != "bins" {
                        cells = vec![mean(&cells), deviation(&cells) / (BINS as f64).sqrt()];
                    }
                    cells.iter().fold(tau.to_string(), |row, cell| format!("{row} {cell}")) + "\n"
                };
                let mut options = ReadOptions::default();
                (options.beta, options.bins) = (Some(1.0), Some(*way == "bins"));
                options.correlation = (*way == "--correlation 0").then_some(0.0);
                let text: String = tau.iter().enumerate().map(row).collect();
                scores.push(score(&model, &text, &options, &truth)?.to_vec());
            }
        }
        for (way, scores) in ways {
            println!("{kind}, {way}: error, coverage, unreliable {:.3?}", mean_of(&scores));
        }
    }
    Ok(())
}
