//! Everything that is reported about one curve, in the user's units.

use std::collections::BTreeMap;

use acctl_model::{Model, SamplerOptions};
use acctl_physics::numeric::short;
use acctl_physics::observables::{HBAR_PER_DALTON, diffusion};
use acctl_physics::{Curve, Kernel, Warning};
use serde::{Deserialize, Serialize};
use tracing::debug_span;

use crate::observables::Samples;
use crate::{Bands, Ensemble, Observable, Pca, Peak, PosteriorError, Presentation};

/// Samples that are always kept, to be drawn.
const EXAMPLES: usize = 5;

/// What to compute for a curve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AnalysisOptions {
    pub samples: usize,
    pub seed: u64,
    /// The particle's mass in dalton, which gives the diffusion coefficient its unit.
    pub mass: Option<f64>,
    pub keep_samples: bool,
    pub sampler: SamplerOptions,
    /// What ∫A dω is known to be, for the fermionic kernel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sum_rule: Option<f64>,
}

impl Default for AnalysisOptions {
    fn default() -> Self {
        Self {
            samples: 1000,
            seed: 0,
            mass: None,
            keep_samples: false,
            sampler: SamplerOptions::default(),
            sum_rule: None,
        }
    }
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Analysis {
    pub omega: Vec<f64>,
    /// Quadrature weights on `omega`.
    pub weights: Vec<f64>,
    pub bands: Bands,
    /// Of the power spectrum, whatever the convention.
    pub pca: Pca,
    /// The curve of the mean spectrum.
    pub fit: Vec<f64>,
    /// (G − fit)/error, with any correlation taken out.
    pub residuals: Vec<f64>,
    pub chi2_per_point: f64,
    /// The median share of a sample's weight that was moved to fit the data.
    pub correction: f64,
    pub observables: BTreeMap<String, Observable>,
    pub peaks: Vec<Peak>,
    pub warnings: Vec<Warning>,
    /// `cpu`, `cuda` or `wgpu`.
    pub backend: &'static str,
    pub samples: Option<Vec<Vec<f64>>>,
    /// The first few samples.
    pub examples: Vec<Vec<f64>>,
}

pub fn analyse(
    model: &Model,
    curve: &Curve,
    request: &AnalysisOptions,
) -> Result<Analysis, PosteriorError> {
    analyse_unless(model, curve, request, &Presentation::default(), None, &|| false)
}

/// The same in any convention and units, given a temperature in kelvin. It gives up while sampling once `is_stopped`.
#[doc(hidden)]
pub fn analyse_unless(
    model: &Model,
    curve: &Curve,
    request: &AnalysisOptions,
    presentation: &Presentation,
    temperature: Option<f64>,
    is_stopped: &(dyn Fn() -> bool + Sync),
) -> Result<Analysis, PosteriorError> {
    let (grid, beta) = (model.span().grid(), presentation.beta(curve.beta(), temperature)?);
    let kernel = model.span().kernel();
    presentation.check(kernel, request)?;
    let ensemble = Ensemble::draw_unless(model, curve, request, is_stopped)?;
    let mut warnings = ensemble.warnings(curve);
    let Ensemble { mut spectra, fit, residuals, chi2_per_point, correction, window, .. } = ensemble;
    let pca = debug_span!("pca").in_scope(|| Pca::on(&spectra, &grid.steps()));
    let pca = pca.ok_or(PosteriorError::Numerical("the principal components did not converge"))?;

    let _stage = debug_span!("statistics").entered();
    let (factor, unit) = request.mass.map_or((1.0, "ħ/m"), |m| (HBAR_PER_DALTON / m, "Å²/ps"));
    let diffusion = (kernel == Kernel::Symmetric).then(|| diffusion(grid));
    let diffusion =
        diffusion.map(|of| Observable::of(spectra.iter().map(|c| factor * of(c)), unit));

    let factor = |&omega: &f64| beta * presentation.spectrum.factor(omega, beta);
    let factors: Vec<f64> = grid.omega().iter().map(factor).collect();
    spectra.iter_mut().flat_map(|c| c.iter_mut().zip(&factors)).for_each(|(c, f)| *c *= f);
    let [omega, weights]: [Vec<f64>; 2] =
        [grid.omega(), grid.weights()].map(|all| all.iter().map(|value| value / beta).collect());
    let bands = Bands::of(&spectra);
    let samples =
        Samples { spectra: &spectra, omega: &omega, weights: &weights, beta, kernel, presentation };
    let (mut observables, peaks) = (samples.observables(), samples.peaks(&bands.mean));
    observables.extend(diffusion.map(|found| ("diffusion".into(), found)));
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
        warnings,
        backend: model.devices().backend(),
        examples: spectra.iter().take(EXAMPLES).cloned().collect(),
        samples: request.keep_samples.then_some(spectra),
    })
}
