//! Draws the posterior samples of one curve, and fits them to its data.

use acctl_model::Model;
use acctl_physics::numeric::{add_scaled, dot, median, norm, peak};
use acctl_physics::random::{Purpose, stream};
use acctl_physics::{Curve, ForwardTransform, Kernel, KernelSpan, Likelihood, Noise, Warning};
use rayon::prelude::*;
use sha2::{Digest, Sha256};
use tracing::debug_span;

use crate::fit::SampleFitter;
use crate::{AnalysisOptions, MAX_SAMPLES, PosteriorError};

/// A curve is refused when its area, in standard deviations, is below this.
const NEGATIVE_AREA: f64 = -5.0;
/// A sum rule is taken as a measurement with this relative error.
const SUM_RULE_ERROR: f64 = 1e-5;
/// A sample needs this much weight to be fitted, since the fit scales what it has above zero.
const MIN_FITTED_WEIGHT: f64 = 1e-100;
/// A sample with this much weight shows that the network has diverged.
const MAX_WEIGHT: f64 = 1e100;

/// Holds the posterior samples of one curve, and says how well they fit it.
///
/// Frequencies are the model's βω, and spectra are C/β, on the scale of the curve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ensemble {
    /// Each sample has a value at every frequency of the model's grid.
    pub spectra: Vec<Vec<f64>>,
    /// This is the mean of the samples at each frequency.
    pub mean: Vec<f64>,
    /// This is the curve of the mean spectrum, at the times of the data and in their unit.
    pub fit: Vec<f64>,
    /// This is the median over samples of χ²/N, for a curve of N points.
    pub chi2_per_point: f64,
    /// This is that median before the samples were fitted to the data.
    pub unfitted_chi2_per_point: f64,
    /// This is the median share of a sample's weight that the fit moved: ∫|C − C₀| / ∫(C + C₀),
    /// where C₀ is the sample before the fit.
    pub correction: f64,
    /// The residuals are the data minus `fit`, whitened.
    pub(crate) residuals: Vec<f64>,
    /// A good fit leaves this variance in each residual. It is `None` if there was no fit.
    pub(crate) residual_variance: Option<Vec<f64>>,
    pub(crate) kernel: Kernel,
    /// The model's window ends at this βω.
    pub(crate) window: f64,
    /// This is the weight in the outermost step of the grid, as a share of that in the fullest.
    pub(crate) edge_share: f64,
    /// A `correction` above this means that the curve lies outside the model's prior.
    pub(crate) largest_correction: f64,
    /// This value of ∫A dω was imposed, in the unit of G.
    pub(crate) sum_rule: Option<f64>,
    /// These warnings say what the model did to the curve in order to take it.
    pub(crate) adaptations: Vec<Warning>,
}

/// Holds a curve divided by its largest |G|. A sum rule, if there is one, is an extra last point.
struct ScaledData<'a> {
    /// The curve was divided by this.
    unit: f64,
    g: Vec<f64>,
    noise: Noise,
    forward: ForwardTransform<'a>,
}

impl<'a> ScaledData<'a> {
    fn new(span: &'a KernelSpan, curve: &Curve, sum_rule: Option<f64>) -> Self {
        let unit = peak(curve.g());
        let mut g: Vec<f64> = curve.g().iter().map(|g| g / unit).collect();
        let mut forward = span.at(curve.tau());
        let mut noise = curve.noise().relative_to(unit);
        if let Some(sum_rule) = sum_rule {
            let total = sum_rule / unit;
            forward = forward.with_sum();
            noise = noise.with_point(SUM_RULE_ERROR * total);
            g.push(total);
        }
        Self { unit, g, noise, forward }
    }

    /// Returns whether G is clearly negative overall. `significance` is the model's estimate of
    /// the curve's size, in units of its own error.
    fn is_negative(&self, significance: f64) -> bool {
        significance.min(self.significance_of_constant()) < NEGATIVE_AREA
            && self.g.iter().sum::<f64>() < 0.0
    }

    /// Returns the best constant through the curve, in units of its own error. Over a wide window,
    /// the model's estimate of the size can be in doubt where this is not.
    fn significance_of_constant(&self) -> f64 {
        let mut g = self.g.clone();
        let mut constant = vec![1.0; g.len()];
        self.noise.whiten(&mut g);
        self.noise.whiten(&mut constant);
        dot(&g, &constant) / norm(&constant)
    }

    fn whitened_residuals(&self, fit: &[f64]) -> Vec<f64> {
        let mut residuals = self.g.clone();
        add_scaled(&mut residuals, -1.0, fit);
        self.noise.whiten(&mut residuals);
        residuals
    }
}

/// Says how well one sample fits, before and after it was fitted. [`Ensemble`] has the medians.
struct FitQuality {
    unfitted_chi2_per_point: f64,
    chi2_per_point: f64,
    correction: f64,
}

impl FitQuality {
    fn is_finite(&self) -> bool {
        self.unfitted_chi2_per_point.is_finite()
            && self.chi2_per_point.is_finite()
            && self.correction.is_finite()
    }
}

impl Ensemble {
    /// Draws samples of the spectrum behind `curve`, and fits each to the data unless the
    /// sampler's settings say not to.
    pub fn draw(
        model: &Model,
        curve: &Curve,
        options: &AnalysisOptions,
    ) -> Result<Self, PosteriorError> {
        Self::draw_unless(model, curve, options, &|| false)
    }

    /// Draws as [`Ensemble::draw`] does, but gives up while sampling once `is_stopped` is true.
    pub(crate) fn draw_unless(
        model: &Model,
        curve: &Curve,
        options: &AnalysisOptions,
        is_stopped: &(dyn Fn() -> bool + Sync),
    ) -> Result<Self, PosteriorError> {
        let &AnalysisOptions { samples, seed, .. } = options;
        let plan = model.card().design.plan(&options.sampler)?;
        if !(2..=MAX_SAMPLES).contains(&samples) {
            return Err(PosteriorError::Samples);
        }

        let stage = debug_span!("condition").entered();
        let span = model.span();
        let key = [seed, fingerprint(curve)];
        let sum_rule = if span.kernel() == Kernel::Fermionic { options.sum_rule } else { None };
        let data = ScaledData::new(span, curve, sum_rule);
        let likelihood = Likelihood::new(&data.forward, &data.g, &data.noise)
            .ok_or(PosteriorError::Numerical("the kernel's decomposition did not converge"))?;
        let condition = model.condition(&data.forward, curve.tau(), &data.g, &data.noise)?;
        if data.is_negative(condition.significance) {
            return Err(PosteriorError::Negative);
        }
        drop(stage);

        let mut spectra = debug_span!("network")
            .in_scope(|| model.sample_unless(&condition, &plan, key, samples, is_stopped))?;
        let weights: Vec<f64> =
            spectra.par_iter().map(|spectrum| positive_weight(span, spectrum)).collect();
        let min_weight = if plan.slack().is_some() { MIN_FITTED_WEIGHT } else { 0.0 };
        if !weights.iter().all(|weight| (min_weight..MAX_WEIGHT).contains(weight)) {
            return Err(PosteriorError::Numerical(
                "the network gave no usable spectrum; the curve lies far outside its prior",
            ));
        }

        let _stage = debug_span!("fit").entered();
        let points = curve.g().len();
        let fitter =
            plan.slack().map(|slack| SampleFitter::new(span, &likelihood, median(weights), slack));
        let chi2_per_point =
            |spectrum: &[f64]| likelihood.chi2(&span.moments(spectrum)) / points as f64;
        let qualities = fit_samples(&mut spectra, fitter.as_ref(), key, chi2_per_point);
        if !qualities.iter().all(FitQuality::is_finite) {
            return Err(PosteriorError::Numerical("the fit to the data overflowed"));
        }

        let mut mean = vec![0.0; span.grid().points()];
        for spectrum in &spectra {
            add_scaled(&mut mean, 1.0 / samples as f64, spectrum);
        }
        let edge_share = edge_share(span, &mean);
        let residual_variance = fitter.map(|fitter| {
            fitter.residual_variance(&mean).unwrap_or_else(|| vec![1.0; data.g.len()])
        });
        let mut fit = data.forward.apply(&mean);
        let mut residuals = data.whitened_residuals(&fit);

        // The result has no point for the sum rule, and is on the curve's own scale again.
        fit.truncate(points);
        residuals.truncate(points);
        for values in spectra.iter_mut().chain([&mut mean, &mut fit]) {
            for value in values {
                *value *= data.unit;
            }
        }
        Ok(Self {
            spectra,
            mean,
            fit,
            chi2_per_point: median(qualities.iter().map(|sample| sample.chi2_per_point)),
            unfitted_chi2_per_point: median(
                qualities.iter().map(|sample| sample.unfitted_chi2_per_point),
            ),
            correction: median(qualities.iter().map(|sample| sample.correction)),
            residuals,
            residual_variance,
            kernel: span.kernel(),
            window: span.grid().highest(),
            edge_share,
            largest_correction: plan.largest_correction(),
            sum_rule,
            adaptations: condition.warnings,
        })
    }
}

/// Returns a curve's part of the random key. It comes from the values, and not from a name or a
/// position in a file.
fn fingerprint(curve: &Curve) -> u64 {
    let unit = peak(curve.g());
    let mut hash = Sha256::new();
    for g in curve.g() {
        // In single precision, the last digits of a decimal spelling do not matter. Adding zero
        // turns −0 into +0.
        let rounded = (g / unit) as f32 + 0.0;
        hash.update(rounded.to_le_bytes());
    }
    let mut leading_bytes = [0; 8];
    leading_bytes.copy_from_slice(&hash.finalize()[..8]);
    u64::from_be_bytes(leading_bytes)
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

/// Returns the weight in the outermost step of the grid, as a share of that in the fullest step.
fn edge_share(span: &KernelSpan, spectrum: &[f64]) -> f64 {
    let masses: Vec<f64> =
        spectrum.iter().zip(span.grid().steps()).map(|(value, step)| value * step).collect();
    // A symmetric kernel's grid starts at ω = 0, where nothing is cut off.
    let at_lower_edge = if span.kernel() == Kernel::Fermionic { masses[0] } else { 0.0 };
    let at_upper_edge = masses[masses.len() - 1];
    at_upper_edge.max(at_lower_edge) / peak(&masses)
}
