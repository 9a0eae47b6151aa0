//! Computes everything that is reported about one curve, in the user's units.

use std::collections::BTreeMap;

use acctl_model::Model;
use acctl_physics::numeric::short;
use acctl_physics::observables::{HBAR_PER_DALTON, diffusion};
use acctl_physics::{Curve, Kernel, OmegaGrid, Warning};
use tracing::debug_span;

use crate::data::ScaledData;
use crate::diagnostics::{MatrixElement, check_parts, check_semidefinite};
use crate::engines::{DrawRequest, kernel_of};
use crate::features::{
    Smearing, add_constants, draw_constants, find_lines, find_peaks, quasiparticle_observables,
    real_parts, resolved_widths,
};
use crate::observables::PresentedSamples;
use crate::{
    AnalysisOptions, Bands, Ensemble, Line, Observable, Pca, Peak, PosteriorError, Presentation,
    RealPart, ResolvedWidth, SampleSources,
};

/// This many samples are always kept, to be plotted.
const EXAMPLES: usize = 5;
/// On a grid that has over twice the model's points, the principal components are those of at most
/// this many samples. Their cost grows as the cube of the number of samples or of points, whichever
/// is smaller.
const SAMPLES_FOR_FINE_PCA: usize = 500;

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
    /// The real part is there for A, and for the Bose kernel's ρ and χ″.
    pub real_part: Option<RealPart>,
    /// The spectrum is that of this kernel.
    pub kernel: Kernel,
    /// The principal components are those of the power spectrum, whatever the convention.
    pub pca: Pca,
    /// This is the curve of the mean spectrum, at the points of the data and in their unit.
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
/// The `model` gives the kernel, unless the curve states one that the model serves. It also gives
/// the frequencies, unless the exact sampler finds that the data need wider or finer ones. The
/// result is for the spectrum that the [`Kernel`] defines, and ω is in the inverse unit of τ.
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
    let kernel = kernel_of(model, curve)?;
    let beta = presentation.beta(curve.beta(), temperature)?;
    presentation.check_spectrum(kernel, curve.is_signed(), options)?;
    check_self_energy(curve, kernel, presentation)?;

    let engine = options.engine_for(model.card());
    let request = DrawRequest { model, options, presentation, beta, is_stopped };
    // What is known of the whole weight and the moments is not true off the diagonal.
    let off_diagonal = AnalysisOptions { sum_rule: None, moments: Vec::new(), ..options.clone() };
    let own_options = if curve.diagonals().is_some() { &off_diagonal } else { options };
    let data = ScaledData::new(kernel, curve, own_options.sum_rule);
    let (ensemble, sources) =
        DrawRequest { options: own_options, ..request }.draw(&data, engine)?;
    let mut warnings = ensemble.warnings(curve);
    warnings.extend(check_parts(&data, options));
    let Ensemble { mut spectra, fit, residuals, chi2_per_point, correction, grid, .. } = ensemble;
    let grid = &grid;

    // These need the spectra in reduced units.
    let mut observables = BTreeMap::new();
    if let Some(diagonals) = curve.diagonals() {
        let [first, second] = diagonals
            .each_ref()
            .map(|curve| request.draw(&ScaledData::new(kernel, curve, options.sum_rule), engine));
        let (first, _) = first?;
        let (second, _) = second?;
        let ensembles = [first, second];
        let diagonals = ensembles
            .each_ref()
            .map(|one| MatrixElement { grid: &one.grid, spectra: &one.spectra });
        let (breach, warning) =
            check_semidefinite(MatrixElement { grid, spectra: &spectra }, diagonals);
        observables.insert("semidefinite_breach".into(), breach);
        warnings.extend(warning);
    }
    let is_fine = grid.points() > 2 * model.span().grid().points();
    let decomposed = if is_fine { spectra.len().min(SAMPLES_FOR_FINE_PCA) } else { spectra.len() };
    let pca = debug_span!("pca")
        .in_scope(|| Pca::with_steps(&spectra[..decomposed], &grid.steps()))
        .ok_or(PosteriorError::Numerical("the principal components did not converge"))?;
    let _stage = debug_span!("statistics").entered();
    if kernel == Kernel::Symmetric {
        observables.insert("diffusion".into(), diffusion_coefficient(&spectra, grid, options.mass));
    }
    let constants = draw_constants(&data, grid, &spectra, options.seed);

    convert_spectra(&mut spectra, grid, |omega| beta * presentation.factor(kernel, omega, beta));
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
        is_signed: curve.is_signed() || presentation.has_sign_of_omega(kernel),
        presentation,
    };
    observables.extend(samples.observables());
    let mut real_parts = real_parts(&samples);
    if let Some(real_parts) = real_parts.as_mut().filter(|_| curve.is_self_energy()) {
        observables.remove("occupation");
        observables.extend(quasiparticle_observables(&samples, real_parts));
        if let Some(constants) = constants {
            observables.insert(
                "sigma_infinity".into(),
                add_constants(real_parts, constants, presentation),
            );
        }
    }
    let real_part = real_parts.map(|values| RealPart {
        bands: Bands::of(&values),
        examples: values.iter().take(EXAMPLES).cloned().collect(),
        samples: options.keep_samples.then_some(values),
    });
    let peaks = find_peaks(&samples, &bands.mean);
    let lines = find_lines(&samples);
    let resolved_widths = resolved_widths(&samples);
    let smeared = options
        .resolution
        .map(|share| Bands::of(&Smearing::new(kernel, grid, share).apply(&spectra)));

    let window = grid.highest();
    let reaches = presentation.weight_functions.iter().map(|function| function.reach());
    let mut ends = presentation.windows.iter().flatten().copied().chain(reaches);
    if ends.any(|end| end.abs() * beta > window) {
        let end = short(window / beta);
        let message =
            format!("a --window reaches past the last frequency, {end}, and was cut there");
        warnings.push(Warning::new("window_cut", message));
    }
    Ok(Analysis {
        omega,
        weights,
        bands,
        real_part,
        kernel,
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

/// Refuses what has no meaning for a self-energy.
fn check_self_energy(
    curve: &Curve,
    kernel: Kernel,
    presentation: &Presentation,
) -> Result<(), PosteriorError> {
    let cause = if kernel != Kernel::Fermionic {
        "--self-energy needs the fermionic kernel"
    } else if presentation.omega_unit.is_some() {
        "--omega-unit is not for a self-energy, whose values are in the unit of its frequencies"
    } else {
        return Ok(());
    };
    if curve.is_self_energy() { Err(PosteriorError::Units(cause.into())) } else { Ok(()) }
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

/// Multiplies each spectrum by a function of βω.
fn convert_spectra(spectra: &mut [Vec<f64>], grid: &OmegaGrid, factor: impl Fn(f64) -> f64) {
    let factors: Vec<f64> = grid.omega().iter().copied().map(factor).collect();
    for spectrum in spectra {
        for (value, factor) in spectrum.iter_mut().zip(&factors) {
            *value *= factor;
        }
    }
}
