//! Analytic continuation with error bars: from an imaginary-time curve G(τ) to its spectrum.
//!
//! This is the library behind the `acctl` command, and the only one of its crates that a program
//! needs to depend on.
//!
//! # What it computes
//!
//! Quantum Monte Carlo gives G(τ) with noise, at times between 0 and the inverse temperature β. The
//! spectrum lies behind it through a [`Kernel`], with ħ = 1:
//!
//! - symmetric, for bosons: G(τ) = (1/2π) ∫₀^∞ (e^(−ωτ) + e^(−ω(β−τ))) C(ω) dω;
//! - fermionic: |G(τ)| = ∫ e^(−ωτ) / (1 + e^(−βω)) A(ω) dω, over all ω.
//!
//! There are also a Bose kernel and one for zero temperature. A [`Curve`] may hold Matsubara data
//! or Legendre coefficients instead, be a self-energy, or have a spectrum of either sign.
//!
//! Many different spectra fit one noisy curve. So this library gives their distribution, the
//! *posterior*, in three steps:
//!
//! 1. A [`Model`] draws spectra for the curve, which are called *samples*. It is a diffusion model,
//!    trained on simulated measurements of spectra from a broad family, its *prior*. One for all
//!    kernels is built in, so nothing has to be trained or downloaded. Each sample is then
//!    corrected towards the data, as far as their errors call for.
//! 2. Where the model cannot serve a curve, a second [`Engine`] draws instead: the exact sampler,
//!    with explicit priors of peaks and sharp lines.
//! 3. The samples are summarised in an [`Analysis`]: the best single spectrum, their mean and
//!    quantiles at each frequency, their principal components, and peaks, lines and moments with
//!    their uncertainties.
//!
//! The bands hold only for spectra like those of the priors. A [`Warning`] says when the data do
//! not bear that out, or do not match their errors, so always look at the warnings.
//!
//! Work is spread over the threads of rayon's pool. On one CPU, the same curve, model, options and
//! seed give the same result with any number of threads.
//!
//! # From arrays to a posterior
//!
//! Make a [`Curve`], open a model, and call [`analyse`]. A curve takes its times as τ/β, and the
//! frequencies come back in the inverse of the unit of β.
//!
//! This example finds the frequency ω₀ of a harmonic oscillator from the correlation function of
//! its position, G(τ) = cosh(ω₀(β/2 − τ)) / (2ω₀ sinh(βω₀/2)).
//!
//! ```
//! use std::path::Path;
//!
//! use acctl_pipeline::{AnalysisOptions, Curve, Kernel, Model, Noise, analyse, default_model};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let beta: f64 = 1.0;
//! let omega_0: f64 = 2.0;
//! let exact_g = |tau: f64| {
//!     (omega_0 * (beta / 2.0 - tau)).cosh() / (2.0 * omega_0 * (beta * omega_0 / 2.0).sinh())
//! };
//!
//! // G is symmetric about β/2, so half of the period holds all that it can tell.
//! let tau_over_beta: Vec<f64> = (0..=50).map(|i| f64::from(i) / 100.0).collect();
//! let g: Vec<f64> = tau_over_beta.iter().map(|share| exact_g(share * beta)).collect();
//! let error_bars: Vec<f64> = g.iter().map(|value| 1e-3 * value).collect();
//! let curve = Curve::new(beta, tau_over_beta, g, Noise::independent(error_bars))?;
//!
//! let model = Model::open(Path::new(default_model(Kernel::Symmetric)))?;
//! let mut options = AnalysisOptions::default();
//! options.samples = 100;
//! let analysis = analyse(&model, &curve, &options)?;
//!
//! // The exact spectrum is one line at ω₀. The error bars broaden it, but should not move it.
//! let estimate = &analysis.estimate;
//! let highest = (0..estimate.len()).max_by(|&a, &b| estimate[a].total_cmp(&estimate[b])).unwrap();
//! let peak = analysis.omega[highest];
//! assert!((peak - omega_0).abs() < 0.1 * omega_0, "the peak is at {peak}");
//!
//! // Expect a warning, since these data have error bars but no scatter.
//! for warning in &analysis.warnings {
//!     println!("{}: {}", warning.code, warning.message);
//! }
//! # Ok(())
//! # }
//! ```
//!
//! # From files to stored results
//!
//! A [`LocalJob`] does what `acctl run` does for files of curves. It reads them, and gives each
//! curve a directory with `spectrum.csv`, `posterior.npz` and `summary.json`. Beside those it
//! writes `index.csv` and `report.html`. If it is run again, it skips what is already done.
//!
//! ```no_run
//! use std::path::{Path, PathBuf};
//!
//! use acctl_pipeline::{
//!     FinishedCurve, JobSettings, Kernel, LocalJob, Model, default_model, expand,
//! };
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let files = expand(&[PathBuf::from("curves/*.txt")])?;
//! let model = Model::open(Path::new(default_model(Kernel::Symmetric)))?;
//! let mut settings = JobSettings::default();
//! settings.reading.beta = Some(2.0);
//! settings.request.samples = 500;
//!
//! let should_stop = || false;
//! let print_curve = |curve: FinishedCurve| match &curve.row.result {
//!     Ok(figures) => println!("{}: χ²/N = {:.2}", curve.row.name, figures.chi2_per_point),
//!     Err(error) => eprintln!("{error}"),
//! };
//! let job = LocalJob::plan(files, Path::new("results"))?;
//! job.run(&model, &settings, should_stop, print_curve)?;
//! # Ok(())
//! # }
//! ```
//!
//! In the repository, `docs/input.md` describes the files that can be read, `docs/results.md` those
//! that are written, and `docs/method.md` the method.

#![warn(missing_docs)]

mod campaign;
mod checks;
mod curve_overrides;
mod curve_queue;
mod error;
mod forecast;
mod inputs;
mod local_job;
mod manifest_settings;
mod opened_file;
mod out;
mod survey;
mod task;
#[doc(hidden)]
pub mod threads;

// These take arrays to a posterior.
#[doc(inline)]
pub use {
    acctl_model::{Model, ModelError, default_model},
    acctl_physics::{Axis, AxisPoints, Curve, CurveError, Kernel, Noise, Verdict, Warning},
    acctl_posterior::{
        Analysis, AnalysisOptions, Bands, Engine, KnownMoment, Line, Observable, Pca, Peak,
        PosteriorError, RealPart, RealTime, ResolvedWidth, SampleSources, analyse,
    },
};

// These take files to stored results.
#[doc(inline)]
pub use {
    acctl_formats::ReadOptions,
    acctl_physics::{FrequencyUnit, SpectrumConvention},
    acctl_posterior::{Presentation, WeightFunction},
    acctl_results::{HeadlineFigures, IndexRow, JobSettings, QuotedFigure, ResultFiles, Summary},
    curve_queue::FinishedCurve,
    error::PipelineError,
    forecast::{ForecastWidth, forecast},
    inputs::expand,
    local_job::LocalJob,
};

// These are for the job service and the command only.
#[doc(hidden)]
pub use {
    campaign::Campaign,
    checks::{OWN_BYTES, at_most, check_settings, same_kernel},
    curve_overrides::CurveOverrides,
    inputs::InputKind,
    out::file_contents::FileContents,
    out::redraw::redraw,
    out::result_index::{CallRecord, ResultIndex, name_is_taken},
    out::result_names::is_valid_name,
    task::{CurveContent, CurveTask, CurveTraits, model_id},
};
