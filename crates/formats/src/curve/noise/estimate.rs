//! Estimates the noise of a curve that comes with no usable errors.

use acctl_physics::numeric::{median, peak, short, sorted};
use acctl_physics::{
    Axis, Noise, NoiseForm, TimeNoise, estimate_noise_profile, estimate_transformed_noise,
    roughness,
};

use super::{NoiseEvidence, NoiseResult, is_constant};
use crate::curve::remarks::ReadingRemarks;
use crate::{ReadError, ValueSource};

/// An estimate of the noise may be a misfit if the points scatter by less than this share of it.
const MISFIT_SCATTER: f64 = 0.1;
/// The user is warned of such a misfit if the estimate exceeds this share of the largest |G|.
const GROSS_MISFIT: f64 = 5e-3;
/// Noise below this share of the largest |G| is rounding, which has no correlations to look for.
const ROUNDING: f64 = 1e-7;
/// Smooth residuals that change sign fewer times than this may be a misfit rather than noise.
const CROSSINGS_OF_NOISE: usize = 4;

impl NoiseEvidence<'_> {
    /// Estimates the errors. `reason` tells the user why that was needed.
    pub(super) fn noise_from_scatter(
        &self,
        reason: &str,
        remarks: &mut ReadingRemarks,
    ) -> NoiseResult {
        if self.curve.axis() == Axis::Time {
            let estimate = self.estimate_in_time().ok_or_else(cannot_estimate)?;
            self.noise_in_time(estimate, reason, remarks)
        } else {
            self.noise_in_transform(reason, remarks)
        }
    }

    /// Estimates the noise of frequencies or Legendre coefficients.
    fn noise_in_transform(&self, reason: &str, remarks: &mut ReadingRemarks) -> NoiseResult {
        let g = self.curve.g();
        let kernel = self.options.kernel();
        let estimate = estimate_noise_profile(kernel, self.curve).ok_or_else(cannot_estimate)?;
        let floor = Noise::FLOOR * peak(g);
        let sigma: Vec<f64> = estimate.into_iter().map(|sigma| sigma.max(floor)).collect();
        let may_be_correlated = self.options.correlation.is_none() && !self.are_doubled;
        if may_be_correlated
            && median(sigma.iter().copied()) > ROUNDING * peak(g)
            && let Some(noise) = estimate_transformed_noise(kernel, self.curve, &sigma)
        {
            let message = format!(
                "{reason}, so the noise was estimated from the scatter as about {:.2e}, with the \
                 correlations of a measurement in time whose noise grows with G(τ); give bins or a \
                 covariance if you can",
                median(noise.sigma().iter().copied())
            );
            remarks.warn("noise_estimated", message);
            self.warn_of_misfit(&sigma, remarks);
            return Ok((noise, ValueSource::Data));
        }

        let [first, last] = [sigma[0], sigma[sigma.len() - 1]];
        let level = if is_constant(&sigma) {
            format!("{first:.2e} at every point")
        } else {
            format!("{first:.2e} at the first point and {last:.2e} at the last")
        };
        let message = format!(
            "{reason}, so the noise was estimated from the scatter as {level}; that misses noise \
             which varies smoothly, so give errors or --sigma if you can"
        );
        remarks.warn("noise_estimated", message);
        self.warn_of_misfit(&sigma, remarks);
        self.noise_with_bars(sigma, ValueSource::Data, remarks)
    }

    /// Estimates the noise of a curve in time. Returns `None` if that fails.
    pub(super) fn estimate_in_time(&self) -> Option<TimeNoise> {
        let is_signed = self.raw.is_signed(self.options);
        TimeNoise::estimate(self.options.kernel(), self.curve.tau(), self.curve.g(), is_signed)
    }

    /// Makes noise of the `estimate` for a curve in time, and tells the user what was found.
    pub(super) fn noise_in_time(
        &self,
        estimate: TimeNoise,
        reason: &str,
        remarks: &mut ReadingRemarks,
    ) -> NoiseResult {
        remarks.warn("noise_estimated", format!("{reason}, so {}", describe(&estimate)));
        if estimate.has_half_bins {
            remarks.note(
                "the ends look like averages over half a bin, and their errors cover that bias",
            );
        }
        if could_be_misfit(estimate.form) {
            self.warn_of_misfit(&vec![estimate.white_level; self.rows.len()], remarks);
        }

        let (noise, source) = self.noise_with_bars(estimate.sigma, ValueSource::Data, remarks)?;
        Ok((if estimate.is_upper_bound { noise.into_upper_bound() } else { noise }, source))
    }

    /// Warns if estimated errors are large although the points lie on a smooth line. They then
    /// measure how far the curve is from any that the kernel gives.
    fn warn_of_misfit(&self, sigma: &[f64], remarks: &mut ReadingRemarks) {
        let g = self.curve.g();
        let counts: Vec<f64> = (0..g.len()).map(|point| point as f64).collect();
        let positions = if self.curve.axis() == Axis::Time { self.curve.tau() } else { &counts };
        let level = median(sigma.iter().copied());
        if let Some(ratio) = roughness(positions, g, sigma)
            && ratio < MISFIT_SCATTER
            && level > GROSS_MISFIT * peak(g)
        {
            let message = format!(
                "the points scatter by only {}, yet no spectrum comes closer to them than {}: that \
                 is a misfit, and not noise; check --axis, --kernel and --beta",
                short(ratio * level),
                short(level)
            );
            remarks.warn("misfit_taken_as_noise", message);
        }
    }
}

fn cannot_estimate() -> ReadError {
    ReadError::new("the noise cannot be estimated; give --sigma")
}

/// Returns whether noise of this `form` might be a misfit.
///
/// Independent noise that varies can lie far above its typical scatter, and a series is smooth
/// because it was cut off. A wrong β or kernel leaves residuals that seldom change sign.
fn could_be_misfit(form: NoiseForm) -> bool {
    match form {
        NoiseForm::Constant => true,
        NoiseForm::Varying | NoiseForm::Series { .. } => false,
        NoiseForm::Smooth { crossings } => crossings < CROSSINGS_OF_NOISE,
    }
}

/// Words an estimate and what would be better, as the end of a sentence.
fn describe(estimate: &TimeNoise) -> String {
    let inner = sorted(estimate.sigma[1..estimate.sigma.len() - 1].iter().copied());
    let [least, most] = [inner[0], inner[inner.len() - 1]];
    let level = if least == most {
        format!("{least:.2e} at every point")
    } else {
        format!("{least:.2e} to {most:.2e}, varying along τ")
    };
    match estimate.form {
        NoiseForm::Constant | NoiseForm::Varying => format!(
            "the noise was estimated from the scatter as {level}; that misses noise which looks \
             like a spectrum's curve, so give bins or a covariance if you can"
        ),
        NoiseForm::Smooth { .. } => format!(
            "the noise was estimated; it is smooth along τ, and is covered by errors of {level}, \
             which leave χ²/N below 1; a wrong β or kernel can look the same, so check those, and \
             give bins or a covariance if you can"
        ),
        NoiseForm::Series { terms } => format!(
            "the noise was estimated; the curve is a sum of {terms} Legendre polynomials, whose \
             noise is covered by errors of {level}, which leave χ²/N below 1; give the \
             coefficients and their errors if you can"
        ),
    }
}
