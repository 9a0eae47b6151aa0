//! Computes everything that is reported about one curve, in the user's units.

use std::collections::BTreeMap;

use acctl_model::Model;
use acctl_physics::{Curve, Kernel, Warning};
use tracing::debug_span;

use crate::data::ScaledData;
use crate::diagnostics::{NO_SIGNAL, check_parts};
use crate::engines::{DrawRequest, model_and_kernel};
use crate::features::{Smearing, find_peaks};
use crate::sample_figures::{SampleContext, SampleFigures};
use crate::statistics::multiply;
use crate::{
    AnalysisOptions, Bands, Ensemble, Line, Observable, Pca, Peak, PosteriorError, Presentation,
    RealPart, RealTime, ResolvedWidth, SampleSources,
};

/// Summarises the posterior of one curve, in the convention and units of a [`Presentation`].
///
/// If [`AnalysisOptions::samples`] is 0, it has no real part, principal components, observables,
/// lines, resolved widths or examples.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    /// The frequencies ascend. By default they are in the inverse unit of τ.
    pub omega: Vec<f64>,
    /// With these quadrature weights, ∫f dω ≈ Σ weightᵢ f(ωᵢ).
    pub weights: Vec<f64>,
    /// This is the best single spectrum: the one that is expected to have the least relative error
    /// at a resolution of 10 %.
    pub estimate: Vec<f64>,
    /// The bands give the mean, deviation and quantiles at each frequency.
    pub bands: Bands,
    /// The real part is there for A, and for the Bose kernel's ρ and χ″.
    pub real_part: Option<RealPart>,
    /// This is there if [`AnalysisOptions::real_time`] was set.
    pub real_time: Option<RealTime>,
    /// The spectrum is that of this kernel.
    pub kernel: Kernel,
    /// The principal components are those of the power spectrum, whatever the convention. They are
    /// taken at a resolution of 10 %, except for the paper's method.
    pub pca: Option<Pca>,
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
    /// The peaks of the estimate come in the order of frequency.
    pub peaks: Vec<Peak>,
    /// The sharp lines that the spectrum may have come in the order of frequency.
    pub lines: Vec<Line>,
    /// If [`AnalysisOptions::resolution`] was set, these are the bands of the smeared spectrum.
    pub smeared: Option<Bands>,
    /// This is the estimate, smeared in the same way.
    pub smeared_estimate: Option<Vec<f64>>,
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
    /// The first few samples are here even if it was not.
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
    let (model, kernel) = model_and_kernel(model, curve)?;
    let beta = presentation.beta(curve.beta(), temperature)?;
    presentation.check_spectrum(kernel, curve.is_signed(), options)?;
    check_self_energy(curve, kernel, presentation)?;

    let request = DrawRequest { model, options, presentation, beta, is_stopped };
    let own_options = options.for_element(curve.diagonals().is_some());
    let data = ScaledData::new(kernel, curve, own_options.sum_rule);
    let ensemble = DrawRequest { options: &own_options, ..request }.draw(&data)?;
    let mut warnings = ensemble.warnings(curve);
    warnings.extend(check_parts(&data, options));
    let Ensemble { spectra, estimate: reduced_estimate, bands, sources, grid, .. } = ensemble;
    let Ensemble { fit, residuals, chi2_per_point, correction, .. } = ensemble;
    let mut bands = bands.unwrap_or_else(|| debug_span!("bands").in_scope(|| Bands::of(&spectra)));

    let grid = &grid;
    let omega: Vec<f64> = grid.omega().iter().map(|omega| omega / beta).collect();
    let weights: Vec<f64> = grid.weights().iter().map(|weight| weight / beta).collect();
    let factors: Vec<f64> =
        grid.omega().iter().map(|&omega| beta * presentation.factor(kernel, omega, beta)).collect();
    let mut estimate = reduced_estimate.clone();
    multiply(&mut estimate, &factors);
    bands.multiply(&factors);

    let is_signed = curve.is_signed() || presentation.has_sign_of_omega(kernel);
    let outlining = &Smearing::slight(kernel, grid);
    let outline = outlining.apply_to_one(&estimate);
    let mut peaks = find_peaks(&estimate, &outline, &omega, &weights, is_signed);
    let has_signal = warnings.iter().all(|warning| warning.code != NO_SIGNAL);
    peaks.retain(|_| has_signal);
    let smear = |share| Smearing::new(kernel, grid, share).apply_to_one(&estimate);
    let smeared_estimate = options.resolution.map(smear);

    let figures = if options.samples == 0 {
        warnings.extend(curve.diagonals().map(|_| unchecked_matrix_warning()));
        SampleFigures::default()
    } else {
        let context = SampleContext {
            request: &request,
            data: &data,
            grid,
            omega: &omega,
            weights: &weights,
            factors: &factors,
            is_signed,
            outlining,
            estimate: &reduced_estimate,
            are_samples_exact: sources.has_exact_samples(),
        };
        context.describe(spectra, &mut peaks)?
    };
    warnings.extend(figures.warnings);
    Ok(Analysis {
        omega,
        weights,
        estimate,
        bands,
        real_part: figures.real_part,
        real_time: figures.real_time,
        kernel,
        pca: figures.pca,
        fit,
        residuals,
        chi2_per_point,
        correction,
        observables: figures.observables,
        peaks: peaks.into_iter().map(|found| found.peak).collect(),
        lines: if has_signal { figures.lines } else { Vec::new() },
        smeared: figures.smeared,
        smeared_estimate,
        resolved_widths: figures.resolved_widths,
        sources,
        warnings,
        backend: model.devices().backend(),
        samples: figures.samples,
        examples: figures.examples,
    })
}

fn unchecked_matrix_warning() -> Warning {
    let message = "without samples, this element was not compared with the two diagonal ones that \
                   bound it; leave out --samples 0 to check that the matrix is positive \
                   semi-definite";
    Warning::new("semidefinite_unchecked", message.into())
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
