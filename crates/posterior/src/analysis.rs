//! Computes everything that is reported about one curve, in the user's units.

use std::collections::BTreeMap;

use acctl_model::Model;
use acctl_physics::numeric::short;
use acctl_physics::observables::{HBAR_PER_DALTON, diffusion};
use acctl_physics::{Curve, Kernel, OmegaGrid, SpectrumConvention, Warning};
use tracing::debug_span;

use crate::engines;
use crate::features::{Smearing, find_lines, find_peaks, resolved_widths};
use crate::knowledge::Knowledge;
use crate::observables::PresentedSamples;
use crate::{
    AnalysisOptions, Bands, Ensemble, Line, Observable, Pca, Peak, PosteriorError, Presentation,
    ResolvedWidth, SampleSources,
};

/// This many samples are always kept, to be plotted.
const EXAMPLES: usize = 5;

/// Summarises the posterior of one curve, in the convention and units of a [`Presentation`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    /// The frequencies ascend. By default they are in the inverse unit of τ.
    pub omega: Vec<f64>,
    /// With these quadrature weights, ∫f dω ≈ Σ weightᵢ f(ωᵢ).
    pub weights: Vec<f64>,
    /// The bands give the mean, deviation and quantiles at each frequency.
    pub bands: Bands,
    /// The principal components are those of the power spectrum, whatever the convention.
    pub pca: Pca,
    /// This is the curve of the mean spectrum, at the times of the data and in their unit.
    pub fit: Vec<f64>,
    /// Each residual is (G − fit)/error, with any correlation taken out.
    pub residuals: Vec<f64>,
    /// This is the median over samples of χ²/N, for a curve of N points.
    pub chi2_per_point: f64,
    /// This is the median share of a sample's weight that was moved to fit the data.
    pub correction: f64,
    /// These numbers, such as `moment_1` or `diffusion`, are computed from each sample.
    pub observables: BTreeMap<String, Observable>,
    /// The peaks of the mean spectrum come in the order of frequency.
    pub peaks: Vec<Peak>,
    /// The sharp lines that the spectrum may have come in the order of frequency.
    pub lines: Vec<Line>,
    /// If [`AnalysisOptions::resolution`] was set, these are the bands of the smeared spectrum.
    pub smeared: Option<Bands>,
    /// These say how finely the data resolve the spectrum, at some of its frequencies.
    pub resolved_widths: Vec<ResolvedWidth>,
    /// This says which engine and which prior drew how many of the samples.
    pub sources: SampleSources,
    /// The warnings say what to know before trusting the result.
    pub warnings: Vec<Warning>,
    /// The network ran on this backend: `cpu`, `cuda` or `wgpu`.
    pub backend: &'static str,
    /// All samples are here if [`AnalysisOptions::keep_samples`] was set.
    pub samples: Option<Vec<Vec<f64>>>,
    /// The first few samples are always here.
    pub examples: Vec<Vec<f64>>,
}

/// Samples the posterior of `curve`, and summarises it.
///
/// The `model` gives the kernel and the frequencies, whichever [engine](crate::Engine) samples.
/// The result is for C(ω), or A(ω) with the fermionic kernel, and ω is in the inverse unit of τ.
pub fn analyse(
    model: &Model,
    curve: &Curve,
    options: &AnalysisOptions,
) -> Result<Analysis, PosteriorError> {
    analyse_unless(model, curve, options, &Presentation::default(), None, &|| false)
}

/// Does what [`analyse`] does, in any convention and units. `temperature` is in kelvin.
///
/// It gives up while sampling once `is_stopped` returns true.
#[doc(hidden)]
pub fn analyse_unless(
    model: &Model,
    curve: &Curve,
    options: &AnalysisOptions,
    presentation: &Presentation,
    temperature: Option<f64>,
    is_stopped: &(dyn Fn() -> bool + Sync),
) -> Result<Analysis, PosteriorError> {
    let grid = model.span().grid();
    let kernel = model.span().kernel();
    let beta = presentation.beta(curve.beta(), temperature)?;
    presentation.check(kernel, options)?;

    let knowledge = Knowledge::new(model.span(), curve, options, presentation, beta)?;
    let engine = options.engine_for(model.is_default());
    let (ensemble, sources) = engines::draw(model, curve, options, engine, &knowledge, is_stopped)?;
    let mut warnings = ensemble.warnings(curve);
    let Ensemble { mut spectra, fit, residuals, chi2_per_point, correction, window, .. } = ensemble;

    // The principal components and the diffusion coefficient need the spectra in reduced units.
    let pca = debug_span!("pca")
        .in_scope(|| Pca::with_steps(&spectra, &grid.steps()))
        .ok_or(PosteriorError::Numerical("the principal components did not converge"))?;
    let _stage = debug_span!("statistics").entered();
    let diffusion =
        (kernel == Kernel::Symmetric).then(|| diffusion_coefficient(&spectra, grid, options.mass));

    convert_spectra(&mut spectra, grid, presentation.spectrum, beta);
    let omega: Vec<f64> = grid.omega().iter().map(|omega| omega / beta).collect();
    let weights: Vec<f64> = grid.weights().iter().map(|weight| weight / beta).collect();
    let bands = Bands::of(&spectra);
    let has_exact_samples = sources.has_exact_samples();
    let outlines = has_exact_samples.then(|| Smearing::slight(kernel, grid).apply(&spectra));
    let samples = PresentedSamples {
        spectra: &spectra,
        outlines: outlines.as_ref().unwrap_or(&spectra),
        omega: &omega,
        weights: &weights,
        beta,
        kernel,
        presentation,
    };
    let mut observables = samples.observables();
    if let Some(diffusion) = diffusion {
        observables.insert("diffusion".into(), diffusion);
    }
    let peaks = find_peaks(&samples, &bands.mean);
    let lines = find_lines(&samples);
    let resolved_widths = resolved_widths(&samples);
    let smeared = options
        .resolution
        .map(|share| Bands::of(&Smearing::new(kernel, grid, share).apply(&spectra)));

    if presentation.windows.iter().flatten().any(|end| end.abs() * beta > window) {
        let end = short(window / beta);
        let message =
            format!("a --window reaches past the model's last frequency, {end}, and was cut there");
        warnings.push(Warning::new("window_cut", message));
    }
    Ok(Analysis {
        omega,
        weights,
        bands,
        pca,
        fit,
        residuals,
        chi2_per_point,
        correction,
        observables,
        peaks,
        lines,
        smeared,
        resolved_widths,
        sources,
        warnings,
        backend: model.devices().backend(),
        examples: spectra.iter().take(EXAMPLES).cloned().collect(),
        samples: options.keep_samples.then_some(spectra),
    })
}

/// Summarises the self-diffusion coefficient, in Å²/ps given a mass in dalton, or else in ħ/m.
fn diffusion_coefficient(spectra: &[Vec<f64>], grid: &OmegaGrid, mass: Option<f64>) -> Observable {
    let (factor, unit) = match mass {
        Some(mass) => (HBAR_PER_DALTON / mass, "Å²/ps"),
        None => (1.0, "ħ/m"),
    };
    let diffusion_of = diffusion(grid);
    Observable::of(spectra.iter().map(|spectrum| factor * diffusion_of(spectrum)), unit)
}

/// Turns each spectrum from C/β into the function that `convention` names. `beta` is in the inverse
/// of the user's unit of ω.
fn convert_spectra(
    spectra: &mut [Vec<f64>],
    grid: &OmegaGrid,
    convention: SpectrumConvention,
    beta: f64,
) {
    let factors: Vec<f64> =
        grid.omega().iter().map(|&omega| beta * convention.factor(omega, beta)).collect();
    for spectrum in spectra {
        for (value, factor) in spectrum.iter_mut().zip(&factors) {
            *value *= factor;
        }
    }
}
