//! Makes noise of error bars, once they are compared with the scatter of the points.

use std::f64::consts::SQRT_2;

use acctl_physics::numeric::{median, short};
use acctl_physics::{Noise, NoiseForm, TimeNoise, fitting_correlation_length};

use super::{NoiseEvidence, NoiseResult, is_constant};
use crate::curve::remarks::ReadingRemarks;
use crate::{ReadError, ValueSource};

/// No longer correlation than this is inferred, in units of β.
///
/// Smooth Monte Carlo noise has hardly any scatter, yet still bends over the period. A length read
/// off its scatter would call it a mere offset.
const MAX_INFERRED_CORRELATION: f64 = 0.25;
/// The user may state no longer correlation than this, in units of β.
const MAX_STATED_CORRELATION: f64 = 1e3;
/// A constant error is a placeholder if the points scatter by this many times as much.
const UNDERSTATED: f64 = 5.0;

impl NoiseEvidence<'_> {
    /// Makes noise with these error bars. It is correlated as the user says, or else, if the bars
    /// came with the data, as the scatter shows. Placeholder bars are replaced by an estimate.
    pub(super) fn noise_with_bars(
        &self,
        mut sigma: Vec<f64>,
        source: ValueSource,
        remarks: &mut ReadingRemarks,
    ) -> NoiseResult {
        let beta = self.curve.beta();
        let length = if let Some(stated) = self.options.correlation {
            if !(0.0..=MAX_STATED_CORRELATION * beta).contains(&stated) {
                let cause = format!("--correlation must be 0 to {MAX_STATED_CORRELATION} β");
                return Err(ReadError::new(cause));
            }
            stated / beta
        } else if matches!(source, ValueSource::Flag | ValueSource::Data) {
            0.0
        } else if let Some(ratio) = self.scatter_over(&sigma) {
            if let Some(estimate) = self.estimate_for_placeholder(&sigma, ratio) {
                warn_of_placeholder(sigma[0], ratio, remarks);
                return self.noise_in_time(estimate, "the file's errors were not used", remarks);
            }
            self.infer_correlation_length(&sigma, ratio, remarks)
        } else {
            0.0
        };

        // A measurement that is there twice gets half its weight each time.
        if self.are_doubled {
            for error in &mut sigma {
                *error *= SQRT_2;
            }
        }
        let noise = if length > 0.0 {
            Noise::correlated(sigma, self.curve.tau(), length)
        } else {
            Noise::independent(sigma)
        };
        Ok((noise, source))
    }

    /// Returns whether errors are far above a scatter that is `ratio` times their size.
    fn are_overstated(&self, ratio: f64) -> bool {
        // The ratio comes from points − 6 sixth differences, so a short curve needs a wider margin.
        ratio < 0.5 - 1.0 / (self.rows.len() as f64 - 6.0).sqrt()
    }

    /// Returns the length ℓ, in units of β, of the correlation that would lower the scatter to
    /// `ratio` times the errors.
    ///
    /// Noise with a correlation r = exp(−Δτ/ℓ) between neighbours scatters by the ratio
    /// √((1 − r)/(1 + r)) of its size, so ℓ = Δτ / (2 artanh(ratio²)).
    fn length_from_scatter(&self, ratio: f64) -> f64 {
        let step = median(self.curve.tau().array_windows().map(|[a, b]| b - a));
        (step / (2.0 * (ratio * ratio).atanh())).min(MAX_INFERRED_CORRELATION)
    }

    /// Returns the estimate that replaces `sigma`, if that is a constant which the scatter
    /// contradicts. The points scatter by `ratio` times that number.
    ///
    /// A true error can be far above the scatter, if the noise is correlated. So it gives way only
    /// to noise that is seen to be independent, or that is all on the terms of a series.
    fn estimate_for_placeholder(&self, sigma: &[f64], ratio: f64) -> Option<TimeNoise> {
        let is_overstated = self.are_overstated(ratio);
        if !is_constant(sigma) || !(is_overstated || ratio > UNDERSTATED) {
            return None;
        }
        let kernel = self.options.kernel();
        let tau = self.curve.tau();
        let g = self.curve.g();
        let estimate = self.estimate_in_time()?;
        let is_independent = matches!(estimate.form, NoiseForm::Constant | NoiseForm::Varying);
        let is_believed = if !is_overstated {
            // The differences of a curve that bends sharply are large without any noise.
            is_independent && median(estimate.sigma.iter().copied()) > UNDERSTATED * sigma[0]
        } else if is_independent {
            (estimate.has_positive_fit || self.raw.is_signed(self.options))
                && estimate.rules_out_correlation(kernel, tau, g, self.length_from_scatter(ratio))
        } else {
            matches!(estimate.form, NoiseForm::Series { .. })
        };
        is_believed.then_some(estimate)
    }

    /// Returns the correlation length in units of β, for errors about which the points scatter by
    /// `ratio`. It is 0 unless the errors are far above the scatter.
    fn infer_correlation_length(
        &self,
        sigma: &[f64],
        ratio: f64,
        remarks: &mut ReadingRemarks,
    ) -> f64 {
        if !self.are_overstated(ratio) {
            return 0.0;
        }
        let mut length = self.length_from_scatter(ratio);
        if !self.raw.is_signed(self.options) {
            let kernel = self.options.kernel();
            length =
                fitting_correlation_length(kernel, self.curve.tau(), self.curve.g(), sigma, length);
        }
        let message = format!(
            "the points scatter by only {} of their errors: either those are overstated, or the \
             noise is correlated; it was taken as correlated over Δτ = {}; give bins or a \
             covariance if you can, or --correlation",
            short(ratio),
            short(length * self.curve.beta())
        );
        remarks.warn("errors_too_large", message);
        length
    }
}

/// Warns that the one `stated` error was not used, since the points scatter by `ratio` times it.
fn warn_of_placeholder(stated: f64, ratio: f64, remarks: &mut ReadingRemarks) {
    let message = format!(
        "every error is {}, while the points scatter by {}, so it was taken for a placeholder; if \
         it is true, --correlation keeps it, and says over what Δτ the noise is correlated",
        short(stated),
        short(ratio * stated)
    );
    remarks.warn("errors_placeholder", message);
}
