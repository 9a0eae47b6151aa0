//! Reads a model's heads, draws samples from its network, and fits each spectrum to the data.

use acctl_model::{CurveCondition, Model, NetworkSummary, Observation, SamplingPlan};
use acctl_physics::numeric::{dot, median};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{ForwardTransform, KernelSpan, Likelihood};
use rayon::prelude::*;
use tracing::debug_span;

use super::matching::{TRIAL_SAMPLES, match_band};
use super::plan::NetworkFit;
use super::samples::{FitQuality, Samples};
use crate::data::{Knowledge, MomentRow, ScaledData};
use crate::fit::SampleFitter;
use crate::{Bands, PosteriorError};

/// A sample needs this much weight to be fitted, since the fit scales what it has above zero.
const MIN_FITTED_WEIGHT: f64 = 1e-100;
/// The estimate is closer to the truth than a sample, so a fit that moved it as readily would
/// follow the noise. This slack was chosen on the scoreboard's tuning families.
const ESTIMATE_SLACK: f64 = 0.005;
/// A sample misses the data in proportion to the posterior's width. So the model's slack is for a
/// band as wide as this share of the mean, and is scaled for others, within this range of factors.
const TYPICAL_WIDTH: f64 = 0.3;
const SLACK_FACTORS: [f64; 2] = [0.4, 5.0];
/// A sample with this much weight shows that the network has diverged.
const MAX_WEIGHT: f64 = 1e100;

/// Takes spectra on a model's grid to one curve, and to their χ².
pub(super) struct Transform<'a> {
    pub(super) forward: ForwardTransform<'a>,
    pub(super) likelihood: Likelihood,
}

impl<'a> Transform<'a> {
    pub(super) fn new(span: &'a KernelSpan, data: &ScaledData) -> Result<Self, PosteriorError> {
        let forward = data.forward(span);
        let likelihood = Likelihood::new(&forward, &data.g, &data.noise)
            .ok_or(PosteriorError::Numerical("the kernel's decomposition did not converge"))?;
        Ok(Self { forward, likelihood })
    }
}

/// What the heads say of a curve, once their spectra are fitted to it.
pub(super) struct FittedHeads {
    /// These have the estimate and the bands, and no spectra.
    pub(super) samples: Samples,
    pub(super) line_probability: f64,
    /// At 10 % resolution, the 90 % band is as wide as these shares of the mean.
    widths: Vec<f64>,
}

/// Holds all that the network needs for one curve.
pub(super) struct NetworkEngine<'a> {
    model: &'a Model,
    plan: &'a SamplingPlan,
    transform: &'a Transform<'a>,
    knowledge: &'a Knowledge<'a>,
    moment_rows: Vec<MomentRow>,
    condition: CurveCondition,
    /// This is `None` if the plan says not to fit.
    slack: Option<f64>,
    key: [u64; 2],
}

impl<'a> NetworkEngine<'a> {
    pub(super) fn new(
        model: &'a Model,
        plan: &'a SamplingPlan,
        data: &ScaledData,
        transform: &'a Transform<'a>,
        knowledge: &'a Knowledge<'a>,
        key: [u64; 2],
    ) -> Result<Self, PosteriorError> {
        if plan.slack().is_none() && !knowledge.is_empty() {
            let cause = "the network meets --moment, --omega-range and --even only with --fit true";
            return Err(PosteriorError::Knowledge(cause.into()));
        }
        let moment_rows = knowledge.moment_rows(model.span().grid());
        let observation = Observation {
            forward: &transform.forward,
            tau: data.curve.tau(),
            g: &data.g,
            noise: &data.noise,
            likelihood: &transform.likelihood,
            moments: moment_rows.iter().map(|row| (row.factors.clone(), row.value)).collect(),
            is_even: knowledge.is_even,
            range: knowledge.range,
        };
        let condition = debug_span!("condition").in_scope(|| model.observe(&observation))?;
        if data.is_negative(condition.significance) {
            return Err(PosteriorError::Negative);
        }
        Ok(Self {
            model,
            plan,
            transform,
            knowledge,
            moment_rows,
            condition,
            slack: plan.slack(),
            key,
        })
    }

    /// Returns the mean, the estimate and the bands that the model's heads give, if it has any.
    /// Their band then sets the slack of the fit.
    pub(super) fn heads(&mut self) -> Result<Option<FittedHeads>, PosteriorError> {
        let _stage = debug_span!("heads").entered();
        let Some(summary) = self.model.summarise(&self.condition, self.plan)? else {
            return Ok(None);
        };
        let NetworkSummary { mean, estimate, band, coarse_band, line_probability, .. } = summary;
        let [lows, highs] = &coarse_band;
        let widths = (0..mean.len()).map(|i| (highs[i] - lows[i]) / mean[i]).collect();
        let [low, middle, high] =
            [lows, &mean, highs].map(|one| dot(one, self.model.span().grid().weights()));
        let factor =
            ((high - low) / middle / TYPICAL_WIDTH).clamp(SLACK_FACTORS[0], SLACK_FACTORS[1]);
        self.slack = self.slack.map(|slack| factor * slack);

        // These are held to the data as they are, with no fresh draw of their noise.
        let mut fitted = [mean.clone(), estimate];
        let qualities = self.fit(&mut fitted, |fitter, index, spectrum| match index {
            0 => fitter.apply(spectrum, None),
            _ => fitter.with_slack(ESTIMATE_SLACK).apply(spectrum, None),
        })?;
        let [fitted_mean, estimate] = fitted;
        let band = band.map(|ends| {
            let shares = ends.iter().zip(&mean).map(|(end, mean)| end / mean);
            shares.zip(&fitted_mean).map(|(share, mean)| share * mean).collect()
        });
        let samples = Samples {
            fit: self.transform.forward.apply(&fitted_mean),
            qualities: qualities[..1].to_vec(),
            bands: Some(Bands::from_band(fitted_mean, &estimate, &band)),
            estimate: Some(estimate),
            ..Samples::default()
        };
        Ok(Some(FittedHeads { samples, line_probability, widths }))
    }

    /// Draws `count` samples, matches them to the band of any `heads`, and fits each unless the
    /// plan says not to. It gives up while sampling once `is_stopped` is true.
    pub(super) fn draw(
        &self,
        count: usize,
        heads: Option<&FittedHeads>,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Samples, PosteriorError> {
        let Self { model, plan, condition, key, .. } = self;
        let drawn = if heads.is_some() { count.max(TRIAL_SAMPLES) } else { count };
        let mut spectra = debug_span!("network")
            .in_scope(|| model.sample_unless(condition, plan, *key, drawn, is_stopped))?;

        let fit = |spectra: &mut [Vec<f64>]| {
            self.fit(spectra, |fitter, index, spectrum| {
                let rng = &mut stream(Purpose::Fitting, key[0], key[1], index as u64);
                fitter.apply(spectrum, Some(rng))
            })
        };
        if let Some(FittedHeads { widths, .. }) = heads {
            let _stage = debug_span!("matching").entered();
            let span = model.span();
            spectra = match_band(spectra, widths, (span.kernel(), span.grid()), |trial| {
                fit(trial).map(drop)
            })?;
            spectra.truncate(count);
        }
        let qualities = debug_span!("fit").in_scope(|| fit(&mut spectra))?;
        let warnings = condition.warnings.clone();
        let mut samples = Samples { spectra, qualities, warnings, ..Samples::default() };
        samples.fit = self.transform.forward.apply(&samples.mean());
        Ok(samples)
    }

    /// Says how well the `samples` meet the data, if they were fitted.
    pub(super) fn fit_of(&self, samples: &Samples) -> Option<NetworkFit> {
        let fitter = self.fitter(dot(&samples.mean(), self.model.span().grid().weights()))?;
        let (measurements, out_of_reach) = fitter.reach();
        let correction = samples.median_of(|sample| sample.correction);
        Some(NetworkFit {
            chi2: samples.chi2() - out_of_reach,
            measurements,
            is_outside_prior: correction > self.plan.largest_correction(),
        })
    }

    /// Returns the fitter of spectra with about this `weight`, unless the plan says not to fit.
    fn fitter(&self, weight: f64) -> Option<SampleFitter<'_>> {
        let span = self.model.span();
        let fitter = SampleFitter::new(span, &self.transform.likelihood, weight, self.slack?);
        Some(fitter.knowing(self.knowledge, span.grid()))
    }

    /// Fits each spectrum in place by `fit_one`, which is given its index and returns the share of
    /// the weight that it moved. If the plan says not to fit, they are only measured.
    fn fit(
        &self,
        spectra: &mut [Vec<f64>],
        fit_one: impl Fn(&SampleFitter, usize, &mut [f64]) -> f64 + Sync,
    ) -> Result<Vec<FitQuality>, PosteriorError> {
        let span = self.model.span();
        let weights: Vec<f64> =
            spectra.par_iter().map(|spectrum| positive_weight(span, spectrum)).collect();
        let min_weight = if self.plan.slack().is_some() { MIN_FITTED_WEIGHT } else { 0.0 };
        if !weights.iter().all(|weight| (min_weight..MAX_WEIGHT).contains(weight)) {
            return Err(PosteriorError::Numerical(
                "the network gave no usable spectrum; the curve lies far outside its prior",
            ));
        }

        let fitter = self.fitter(median(weights));
        let chi2_of = |spectrum: &[f64]| {
            let of_moments = self.moment_rows.iter().map(|row| row.chi2(span.grid(), spectrum));
            self.transform.likelihood.chi2(&span.moments(spectrum)) + of_moments.sum::<f64>()
        };
        let quality_of = |(index, spectrum): (usize, &mut Vec<f64>)| {
            let unfitted_chi2 = chi2_of(spectrum);
            let Some(fitter) = &fitter else {
                return FitQuality { unfitted_chi2, chi2: unfitted_chi2, correction: 0.0 };
            };
            spectrum.iter_mut().for_each(|value| *value = value.max(0.0));
            let correction = fit_one(fitter, index, spectrum);
            FitQuality { unfitted_chi2, chi2: chi2_of(spectrum), correction }
        };
        let qualities: Vec<FitQuality> =
            spectra.par_iter_mut().enumerate().map(quality_of).collect();
        if !qualities.iter().all(FitQuality::is_finite) {
            return Err(PosteriorError::Numerical("the fit to the data overflowed"));
        }
        Ok(qualities)
    }
}

/// Returns ∫max(C, 0) dω. A NaN in the spectrum makes it NaN.
fn positive_weight(span: &KernelSpan, spectrum: &[f64]) -> f64 {
    let positive: Vec<f64> =
        spectrum.iter().map(|&value| if value < 0.0 { 0.0 } else { value }).collect();
    dot(&positive, span.grid().weights())
}
