//! Estimates the noise of a curve in time from the curve alone.
//!
//! A fit with no prior but smoothness (`line_fit`) leaves residuals. They show how the noise's size
//! varies along τ (`shape`), whether it is smooth (`smoothness`), and whether the end points are
//! averages over half a bin (`half_bins`).

mod correlation;
mod form;
mod half_bins;
mod line_fit;
mod polynomials;
mod shape;
mod significance;
mod smoothness;
#[cfg(test)]
mod tests;

pub use self::correlation::fitting_correlation_length;
pub use self::form::NoiseForm;
use self::line_fit::{LineFit, TimePoints, with_ends};
use self::smoothness::SmoothNoise;
use crate::numeric::{median, peak};
use crate::{Kernel, Noise, estimate_sigma};

/// A shorter curve shows too little of its noise for more than one level to be found.
const MIN_POINTS: usize = 16;
/// Noise below this share of the largest |G| is rounding, whose shape is not worth following.
const ROUNDING: f64 = 1e-7;
/// Residuals whose neighbours have a higher correlation are too few in effect to give a shape.
const MAX_CORRELATION_FOR_SHAPE: f64 = 0.7;
/// Independent noise must raise 2·ln(likelihood) by this much over correlated noise to be clear.
const CLEAR_GAIN: f64 = 4.0;

/// Holds the estimated noise of a curve in time, in the unit of G.
#[derive(Clone, Debug)]
pub struct TimeNoise {
    /// These are the errors to use, as independent ones. For smooth noise they exceed its size at
    /// any one point, since averaging over neighbours does not lower it.
    pub sigma: Vec<f64>,
    /// This says what kind of noise was found.
    pub form: NoiseForm,
    /// Whether the errors are above the scatter, because the noise is smooth or too small to
    /// believe.
    pub is_upper_bound: bool,
    /// Whether the points at τ = 0 and β are averages over half a bin. Their errors then cover the
    /// bias that this gives them.
    pub has_half_bins: bool,
    /// Whether a positive spectrum fits the curve to within its point-to-point scatter.
    pub has_positive_fit: bool,
    /// This is the one level that [`estimate_sigma`] gives.
    pub white_level: f64,
}

impl TimeNoise {
    /// Estimates the noise of `g`, which is given at the times τ/β in `tau`. Returns `None` if G is
    /// all zero or a decomposition fails. `is_signed` says whether the spectrum may be negative.
    pub fn estimate(kernel: Kernel, tau: &[f64], g: &[f64], is_signed: bool) -> Option<Self> {
        let white_level = estimate_sigma(kernel, tau, g)?;
        let white = Self {
            sigma: vec![white_level; g.len()],
            form: NoiseForm::Constant,
            is_upper_bound: false,
            has_half_bins: false,
            has_positive_fit: false,
            white_level,
        };
        let points = TimePoints { kernel: kernel.sampled(), tau, g };
        let mut noise = white.refined(points, is_signed).unwrap_or(white);

        let least = points.error_of_empty_bins().unwrap_or(0.0).max(Noise::FLOOR * peak(g));
        let is_raised = noise.sigma.iter().any(|&sigma| sigma < least);
        noise.is_upper_bound |= is_raised && noise.form == NoiseForm::Varying;
        for sigma in &mut noise.sigma {
            *sigma = sigma.max(least);
        }
        Some(noise)
    }

    /// Refines this estimate of white noise by examining the residuals of a fit. Returns `None` if
    /// the curve is too short, the fit fails, or the residuals show a fault of the curve.
    fn refined(&self, all: TimePoints, is_signed: bool) -> Option<Self> {
        if all.g.len() < MIN_POINTS {
            return None;
        }
        let inner = all.without_ends();
        let even_fit = LineFit::new(inner, vec![1.0; inner.g.len()])?;
        let is_rounding = even_fit.level() < ROUNDING * peak(all.g);
        let shaped_fit = if is_rounding { None } else { shape::fit_varying_noise(&even_fit) };
        let fit = shaped_fit.as_ref().unwrap_or(&even_fit);

        let has_positive_fit = smoothness::has_positive_fit(fit);
        // The residuals of empty bins are as smooth as the fit, although the counts are
        // independent.
        if !has_positive_fit && all.error_of_empty_bins().is_none() {
            let is_rough = fit.neighbour_correlation() < MAX_CORRELATION_FOR_SHAPE;
            let model = if is_rough { fit } else { &even_fit };
            if let Some(SmoothNoise { sigma, form }) = smoothness::find(&even_fit, model, is_signed)
            {
                let is_series = matches!(form, NoiseForm::Series { .. });
                let is_noise = is_series || !smoothness::is_fault(&even_fit, is_signed);
                return is_noise.then_some(Self { sigma, form, is_upper_bound: true, ..*self });
            }
        }

        let mut sigma = with_ends(fit.sigma());
        let has_half_bins = half_bins::widen_ends(fit, all, &mut sigma);
        let form = if shaped_fit.is_some() { NoiseForm::Varying } else { NoiseForm::Constant };
        if form == NoiseForm::Constant && !has_half_bins {
            sigma.fill(self.white_level);
        }
        Some(Self { sigma, form, has_half_bins, has_positive_fit, ..*self })
    }

    /// Returns whether this independent noise explains the curve that it was estimated from clearly
    /// better than noise of any size with a correlation of exp(−|Δτ|/length), in units of β.
    pub fn rules_out_correlation(
        &self,
        kernel: Kernel,
        tau: &[f64],
        g: &[f64],
        length: f64,
    ) -> bool {
        if self.is_rounding(g) {
            return true;
        }
        let inner = TimePoints { kernel: kernel.sampled(), tau, g }.without_ends();
        let sigma = &self.sigma[1..g.len() - 1];
        let independent = inner.cost_under(&Noise::independent(sigma.to_vec()));
        let correlated = inner.cost_under(&Noise::correlated(sigma.to_vec(), inner.tau, length));
        independent.zip(correlated).is_some_and(|(white, other)| other - white > CLEAR_GAIN)
    }

    /// Returns whether the curve `g` has no noise to speak of.
    fn is_rounding(&self, g: &[f64]) -> bool {
        median(self.sigma.iter().copied()) < ROUNDING * peak(g) && self.form == NoiseForm::Constant
    }
}
