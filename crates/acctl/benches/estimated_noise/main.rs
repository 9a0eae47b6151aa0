//! This benchmark measures coverage, false warnings and false peaks on valid curves whose noise
//! acctl has to estimate. It prints a table with a row for each kind of noise, and each curve's
//! scores on stderr.
//!
//! ```text
//! [CASES=100] [SEED=1] cargo bench --bench estimated_noise [-- KIND...]
//! ```

mod simulation;
mod spectrum;

use acctl_formats::{ReadOptions, read_curve};
use acctl_model::{Model, default_model};
use acctl_physics::Kernel;
use acctl_physics::numeric::{deviation, mean, peak};
use acctl_physics::random::{Purpose, stream};
use acctl_posterior::{AnalysisOptions, analyse};

use self::simulation::Simulation;
use self::spectrum::TrueSpectrum;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const DEFAULT_CASES: u64 = 100;
const DEFAULT_SEED: u64 = 1;
const SAMPLES: usize = 200;
/// The cases take these kernels in turn.
const KERNELS: [Kernel; 3] = [Kernel::Fermionic, Kernel::Fermionic, Kernel::Symmetric];
/// Coverage counts where the mean or the truth is above this share of the truth's peak.
const RELEVANT_SHARE_OF_PEAK: f64 = 0.05;
/// A listed peak counts as claimed if at least this share of the samples have it.
const CLAIMED_SHARE: f64 = 0.5;
/// These warnings say that a curve or its errors do not fit, which is false of every curve here.
const FIT_WARNINGS: [&str; 10] = [
    "poor_fit",
    "outlying_point",
    "correlated_residuals",
    "no_positive_spectrum",
    "errors_too_small",
    "errors_too_large",
    "misfit_taken_as_noise",
    "outside_prior",
    "weight_at_edge",
    "not_symmetric",
];

/// The scores of one curve against its true spectrum.
struct Score {
    /// This is the L² distance of the mean from the truth, relative to the truth's norm.
    error: f64,
    /// This is the share of the relevant frequencies at which the 90 % band holds the truth.
    coverage: f64,
    has_false_warning: bool,
    /// Whether more peaks are claimed than the spectrum has Gaussians.
    has_false_peak: bool,
}

/// Continues the curve in the file `text`, and scores the result against `truth`.
fn score(
    model: &Model,
    simulation: Simulation,
    truth: &TrueSpectrum,
    text: &str,
) -> anyhow::Result<Score> {
    let mut read_options = ReadOptions::default();
    read_options.beta = Some(1.0);
    read_options.axis = Some(simulation.axis());
    read_options.kernel = Some(truth.kernel);
    let reading = read_curve("simulated".as_ref(), text.as_bytes(), &read_options)?;
    let mut options = AnalysisOptions::default();
    options.samples = SAMPLES;
    let analysis = analyse(model, &reading.curve, &options)?;

    let exact: Vec<f64> = analysis.omega.iter().map(|&omega| truth.density(omega)).collect();
    let mean = &analysis.bands.mean;
    let integral = |integrand: &dyn Fn(usize) -> f64| -> f64 {
        (0..exact.len()).map(|i| analysis.weights[i] * integrand(i)).sum()
    };
    let threshold = RELEVANT_SHARE_OF_PEAK * peak(&exact);
    let is_relevant = |i: usize| f64::from(mean[i].max(exact[i]) > threshold);
    let is_covered = |i: usize| {
        let [low, .., high] = analysis.bands.quantiles[i];
        f64::from((low..=high).contains(&exact[i]))
    };
    let coverage = integral(&|i| is_relevant(i) * is_covered(i)) / integral(&is_relevant);
    let squared_error = integral(&|i| (mean[i] - exact[i]).powi(2));
    let error = (squared_error / integral(&|i| exact[i].powi(2))).sqrt();

    let warnings = reading.warnings.iter().chain(&analysis.warnings);
    let codes: Vec<&str> = warnings.map(|warning| warning.code.as_str()).collect();
    // Correlated noise scatters far less from point to point than its true errors, so there this
    // warning is justified.
    let is_justified =
        |code| simulation == Simulation::StatedCorrelated && code == "errors_too_large";
    let has_false_warning =
        codes.iter().any(|&code| FIT_WARNINGS.contains(&code) && !is_justified(code));
    let claimed = analysis.peaks.iter().filter(|peak| peak.share >= Some(CLAIMED_SHARE)).count();

    let chi2 = analysis.chi2_per_point;
    let peaks = truth.peak_count();
    eprintln!(
        "error {error:.3}, coverage {coverage:.2}, χ²/N {chi2:.2}, \
         {claimed} peaks of {peaks}, {codes:?}"
    );
    Ok(Score { error, coverage, has_false_warning, has_false_peak: claimed > peaks })
}

fn print_row(simulation: Simulation, scores: &[Score]) {
    let errors: Vec<f64> = scores.iter().map(|score| score.error).collect();
    let coverages: Vec<f64> = scores.iter().map(|score| score.coverage).collect();
    println!(
        "| {simulation:?} | {} | {:.3} | {:.3} ± {:.3} | {} | {} |",
        scores.len(),
        mean(&errors),
        mean(&coverages),
        deviation(&coverages) / (scores.len() as f64).sqrt(),
        scores.iter().filter(|score| score.has_false_warning).count(),
        scores.iter().filter(|score| score.has_false_peak).count(),
    );
}

fn number_from_environment(name: &str, default: u64) -> anyhow::Result<u64> {
    Ok(std::env::var(name).map_or(Ok(default), |text| text.parse())?)
}

fn main() -> anyhow::Result<()> {
    let cases = number_from_environment("CASES", DEFAULT_CASES)?;
    let seed = number_from_environment("SEED", DEFAULT_SEED)?;
    // `cargo bench` passes flags of its own, such as --bench.
    let names: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    let fermionic = Model::open(default_model(Kernel::Fermionic).as_ref())?;
    let bosonic = Model::open(default_model(Kernel::Symmetric).as_ref())?;

    println!("| Noise | Curves | Error | Coverage | False warnings | False peaks |");
    for simulation in Simulation::ALL {
        if !names.is_empty() && !names.contains(&format!("{simulation:?}")) {
            continue;
        }
        let mut scores = Vec::new();
        for (case, kernel) in (0..cases).zip(KERNELS.into_iter().cycle()) {
            // The stream does not depend on the kind of noise, so all kinds get the same spectra.
            let rng = &mut stream(Purpose::Evaluation, seed, 1, case);
            let truth = TrueSpectrum::draw(kernel, rng);
            let text = simulation.file_text(&truth, rng);
            let model = if kernel == Kernel::Symmetric { &bosonic } else { &fermionic };
            eprint!("{simulation:?} {case}: ");
            scores.push(score(model, simulation, &truth, &text)?);
        }
        print_row(simulation, &scores);
    }
    Ok(())
}
