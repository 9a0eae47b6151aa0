//! Draws samples from a model's network, and fits each to the data.

use acctl_model::{Model, SamplingPlan};
use acctl_physics::numeric::median;
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{ForwardTransform, KernelSpan, Likelihood};
use rayon::prelude::*;
use tracing::debug_span;

use super::samples::{FitQuality, Samples};
use crate::PosteriorError;
use crate::data::Knowledge;
use crate::data::ScaledData;
use crate::fit::SampleFitter;

/// A sample needs this much weight to be fitted, since the fit scales what it has above zero.
const MIN_FITTED_WEIGHT: f64 = 1e-100;
/// A sample with this much weight shows that the network has diverged.
const MAX_WEIGHT: f64 = 1e100;

/// Holds all that the network needs to draw samples for one curve.
pub(super) struct NetworkEngine<'a> {
    pub(super) model: &'a Model,
    pub(super) plan: &'a SamplingPlan,
    pub(super) data: &'a ScaledData<'a>,
    pub(super) forward: &'a ForwardTransform<'a>,
    pub(super) likelihood: &'a Likelihood,
    pub(super) knowledge: &'a Knowledge<'a>,
    pub(super) key: [u64; 2],
}

impl NetworkEngine<'_> {
    /// Draws as [`Self::draw`] does, but returns `None` if the network breaks down on the curve.
    pub(super) fn try_draw(
        &self,
        count: usize,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Option<Samples>, PosteriorError> {
        match self.draw(count, is_stopped) {
            Err(PosteriorError::Numerical(_)) => Ok(None),
            drawn => drawn.map(Some),
        }
    }

    /// Draws `count` samples, and fits each unless the plan says not to. It gives up while sampling
    /// once `is_stopped` is true.
    pub(super) fn draw(
        &self,
        count: usize,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Samples, PosteriorError> {
        let Self { model, plan, data, forward, likelihood, knowledge, key } = *self;
        let span = model.span();
        if plan.slack().is_none() && !knowledge.is_empty() {
            let cause = "the network meets --moment, --omega-range and --even only with --fit true";
            return Err(PosteriorError::Knowledge(cause.into()));
        }
        let condition = debug_span!("condition")
            .in_scope(|| model.condition(forward, data.curve.tau(), &data.g, &data.noise))?;
        if data.is_negative(condition.significance) {
            return Err(PosteriorError::Negative);
        }

        let mut spectra = debug_span!("network")
            .in_scope(|| model.sample_unless(&condition, plan, key, count, is_stopped))?;
        let weights: Vec<f64> =
            spectra.par_iter().map(|spectrum| positive_weight(span, spectrum)).collect();
        let min_weight = if plan.slack().is_some() { MIN_FITTED_WEIGHT } else { 0.0 };
        if !weights.iter().all(|weight| (min_weight..MAX_WEIGHT).contains(weight)) {
            return Err(PosteriorError::Numerical(
                "the network gave no usable spectrum; the curve lies far outside its prior",
            ));
        }

        let _stage = debug_span!("fit").entered();
        let fitter = plan.slack().map(|slack| {
            SampleFitter::new(span, likelihood, median(weights), slack)
                .knowing(knowledge, span.grid())
        });
        let moment_rows = knowledge.moment_rows(span.grid());
        let chi2_per_point = |spectrum: &[f64]| {
            let of_moments: f64 =
                moment_rows.iter().map(|row| row.chi2(span.grid(), spectrum)).sum();
            (likelihood.chi2(&span.moments(spectrum)) + of_moments) / data.curve.g().len() as f64
        };
        let qualities = fit_samples(&mut spectra, fitter.as_ref(), key, chi2_per_point);
        if !qualities.iter().all(FitQuality::is_finite) {
            return Err(PosteriorError::Numerical("the fit to the data overflowed"));
        }
        let mut samples =
            Samples { spectra, qualities, warnings: condition.warnings, ..Samples::default() };
        samples.fit = forward.apply(&samples.mean());
        Ok(samples)
    }
}

/// Returns ∫max(C, 0) dω. A NaN in the spectrum makes it NaN.
fn positive_weight(span: &KernelSpan, spectrum: &[f64]) -> f64 {
    let points = spectrum.iter().zip(span.grid().weights());
    points.map(|(&value, weight)| if value < 0.0 { 0.0 } else { value * weight }).sum()
}

/// Fits each sample in place, or only measures it if there is no `fitter`.
fn fit_samples(
    spectra: &mut [Vec<f64>],
    fitter: Option<&SampleFitter>,
    [seed, fingerprint]: [u64; 2],
    chi2_per_point: impl Fn(&[f64]) -> f64 + Sync,
) -> Vec<FitQuality> {
    let fit_one = |(index, spectrum): (usize, &mut Vec<f64>)| {
        let unfitted_chi2_per_point = chi2_per_point(spectrum);
        let Some(fitter) = fitter else {
            let chi2_per_point = unfitted_chi2_per_point;
            return FitQuality { unfitted_chi2_per_point, chi2_per_point, correction: 0.0 };
        };
        for value in spectrum.iter_mut() {
            *value = value.max(0.0);
        }
        let mut rng = stream(Purpose::Fitting, seed, fingerprint, index as u64);
        let correction = fitter.apply(spectrum, &mut rng);
        FitQuality { unfitted_chi2_per_point, chi2_per_point: chi2_per_point(spectrum), correction }
    };
    spectra.par_iter_mut().enumerate().map(fit_one).collect()
}
