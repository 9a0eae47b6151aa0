//! Posterior samples of one curve.

use acctl_model::{Model, ModelError};
use acctl_physics::numeric::{add_scaled, dot, median, norm, peak};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Curve, Kernel, Likelihood, Noise, Warning};
use rayon::prelude::*;
use sha2::{Digest, Sha256};
use tracing::debug_span;

use crate::AnalysisOptions;
use crate::fit::Fit;

pub const MAX_SAMPLES: usize = 20_000;
/// A curve is refused when its area is this many standard deviations below zero.
const NEGATIVE_AREA: f64 = -5.0;
/// A sum rule is taken as a measurement with this relative error.
const SUM_RULE_ERROR: f64 = 1e-5;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PosteriorError {
    #[error("the number of samples must be 2 to {MAX_SAMPLES}")]
    Samples,
    #[error(
        "G is negative overall, which no positive spectrum can produce; \
         if that is your code's convention, flip its sign"
    )]
    Negative,
    #[error("{0}")]
    Units(String),
    #[error("numerical failure: {0}")]
    Numerical(&'static str),
    #[error(transparent)]
    Model(#[from] ModelError),
}

/// Samples, and how well they fit. Frequencies are the model's βω, and spectra are C/β, on the
/// scale of the curve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ensemble {
    pub spectra: Vec<Vec<f64>>,
    pub mean: Vec<f64>,
    /// The curve of the mean.
    pub fit: Vec<f64>,
    /// The median over samples of χ²/N.
    pub chi2_per_point: f64,
    /// The same before the samples were fitted to the data.
    pub unfitted_chi2_per_point: f64,
    /// The median share of a sample's weight that the fit moved.
    pub correction: f64,
    /// Of the mean's curve: whitened, and their variance under a good fit, if there was a fit.
    pub(crate) residuals: Vec<f64>,
    pub(crate) residual_variance: Option<Vec<f64>>,
    /// The model's, and its highest βω.
    pub(crate) kernel: Kernel,
    pub(crate) window: f64,
    /// The weight in the outermost step of the grid, as a share of that in the fullest.
    pub(crate) edge: f64,
    pub(crate) largest_correction: f64,
    pub(crate) sum_rule: Option<f64>,
    /// What the model did to the curve in order to take it.
    pub(crate) adaptations: Vec<Warning>,
}

/// A curve's part of the random key. It comes from the values, not from a name or a position.
fn fingerprint(curve: &Curve) -> u64 {
    let mut hash = Sha256::new();
    // In single precision, so that the last digits of a decimal spelling do not matter.
    let unit = peak(curve.g());
    curve.g().iter().for_each(|g| hash.update(((g / unit) as f32 + 0.0).to_le_bytes()));
    hash.finalize()[..8].iter().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// The best constant through the curve, in units of its own error. Over a wide window the
/// condition's scale can be in doubt where this is not.
fn level(g: &[f64], noise: &Noise) -> f64 {
    let [mut g, mut constant] = [g.to_vec(), vec![1.0; g.len()]];
    [&mut g, &mut constant].into_iter().for_each(|values| noise.whiten(values));
    dot(&g, &constant) / norm(&constant)
}

impl Ensemble {
    pub fn draw(
        model: &Model,
        curve: &Curve,
        request: &AnalysisOptions,
    ) -> Result<Self, PosteriorError> {
        Self::draw_unless(model, curve, request, &|| false)
    }

    pub(crate) fn draw_unless(
        model: &Model,
        curve: &Curve,
        request: &AnalysisOptions,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Self, PosteriorError> {
        let &AnalysisOptions { samples, seed, .. } = request;
        let plan = model.card().design.plan(&request.sampler)?;
        if !(2..=MAX_SAMPLES).contains(&samples) {
            return Err(PosteriorError::Samples);
        }
        let stage = debug_span!("condition").entered();
        let (span, key, unit) = (model.span(), [seed, fingerprint(curve)], peak(curve.g()));
        let (mut g, points) = (Vec::from_iter(curve.g().iter().map(|g| g / unit)), curve.g().len());
        let (mut forward, mut noise) = (span.at(curve.tau()), curve.noise().relative_to(unit));
        let sum_rule = request.sum_rule.filter(|_| span.kernel() == Kernel::Fermionic);
        if let Some(total) = sum_rule.map(|total| total / unit) {
            (forward, noise) = (forward.with_sum(), noise.with_point(SUM_RULE_ERROR * total));
            g.push(total);
        }
        let likelihood = Likelihood::new(&forward, &g, &noise)
            .ok_or(PosteriorError::Numerical("the kernel's decomposition did not converge"))?;
        let condition = model.condition(&forward, curve.tau(), &g, &noise)?;
        if condition.significance.min(level(&g, &noise)) < NEGATIVE_AREA
            && g.iter().sum::<f64>() < 0.0
        {
            return Err(PosteriorError::Negative);
        }
        drop(stage);

        let mut spectra = debug_span!("network")
            .in_scope(|| model.sample_unless(&condition, &plan, key, samples, is_stopped))?;
        let weight = |spectrum: &Vec<f64>| {
            let parts = spectrum.iter().zip(span.grid().weights());
            parts.map(|(value, weight)| if *value < 0.0 { 0.0 } else { value * weight }).sum()
        };
        let weights: Vec<f64> = spectra.par_iter().map(weight).collect();
        // The fit scales what a sample has above zero, so there must be something.
        let least = if plan.slack().is_some() { 1e-100 } else { 0.0 };
        if !weights.iter().all(|weight| (least..1e100).contains(weight)) {
            return Err(PosteriorError::Numerical(
                "the network gave no usable spectrum; the curve lies far outside its prior",
            ));
        }

        let _stage = debug_span!("fit").entered();
        let fit = plan.slack().map(|slack| Fit::new(span, &likelihood, median(weights), slack));
        let chi2 = |spectrum: &[f64]| likelihood.chi2(&span.moments(spectrum)) / points as f64;
        let fit_one = |(index, spectrum): (usize, &mut Vec<f64>)| {
            let before = chi2(spectrum);
            let Some(fit) = &fit else { return [before, before, 0.0] };
            spectrum.iter_mut().for_each(|value| *value = value.max(0.0));
            let rng = &mut stream(Purpose::Fitting, key[0], key[1], index as u64);
            let moved = fit.apply(spectrum, rng);
            [before, chi2(spectrum), moved]
        };
        let figures: Vec<[f64; 3]> = spectra.par_iter_mut().enumerate().map(fit_one).collect();
        if !figures.iter().flatten().all(|figure| figure.is_finite()) {
            return Err(PosteriorError::Numerical("the fit to the data overflowed"));
        }
        let [unfitted_chi2_per_point, chi2_per_point, correction] =
            [0, 1, 2].map(|k| median(figures.iter().map(|figure| figure[k])));

        let mut mean = vec![0.0; span.grid().points()];
        spectra.iter().for_each(|spectrum| add_scaled(&mut mean, 1.0 / samples as f64, spectrum));
        let residual_variance =
            fit.map(|fit| fit.residual_variance(&mean).unwrap_or_else(|| vec![1.0; g.len()]));
        let (mut fit, mut residuals) = (forward.apply(&mean), g);
        add_scaled(&mut residuals, -1.0, &fit);
        noise.whiten(&mut residuals);
        [&mut fit, &mut residuals].into_iter().for_each(|values| values.truncate(points));
        let masses: Vec<f64> =
            mean.iter().zip(span.grid().steps()).map(|(c, step)| c * step).collect();
        let lowest = if span.kernel() == Kernel::Fermionic { masses[0] } else { 0.0 };
        let edge = masses[masses.len() - 1].max(lowest) / peak(&masses);
        spectra.iter_mut().chain([&mut mean, &mut fit]).flatten().for_each(|value| *value *= unit);
        Ok(Self {
            spectra,
            mean,
            fit,
            chi2_per_point,
            unfitted_chi2_per_point,
            correction,
            residuals,
            residual_variance,
            kernel: span.kernel(),
            window: span.grid().highest(),
            edge,
            largest_correction: plan.largest_correction(),
            sum_rule,
            adaptations: condition.warnings,
        })
    }
}
