//! Estimates the noise of a curve that comes with no usable errors.

use acctl_physics::numeric::{median, peak, short};
use acctl_physics::{Axis, Noise, estimate_noise_profile, estimate_sigma, roughness};

use super::{NoiseEvidence, NoiseResult, is_constant};
use crate::curve::remarks::ReadingRemarks;
use crate::{ReadError, ValueSource};

/// An estimate of the noise is a misfit if the points scatter by less than this share of it, while it
/// exceeds this share of the largest |G|.
const MISFIT_SCATTER: f64 = 0.1;
const GROSS_MISFIT: f64 = 5e-3;

impl NoiseEvidence<'_> {
    /// Estimates the errors, which in time are the same for all points. `reason` tells the user why
    /// that was needed.
    pub(super) fn noise_from_scatter(
        &self,
        reason: &str,
        remarks: &mut ReadingRemarks,
    ) -> NoiseResult {
        let g = self.curve.g();
        let kernel = self.options.kernel();
        let estimate = match self.curve.axis() {
            Axis::Time => {
                estimate_sigma(kernel, self.curve.tau(), g).map(|sigma| vec![sigma; g.len()])
            }
            _ => estimate_noise_profile(kernel, self.curve),
        };
        let estimate = estimate
            .ok_or_else(|| ReadError::new("the noise cannot be estimated; give --sigma"))?;
        let floor = Noise::FLOOR * peak(g);
        let sigma: Vec<f64> = estimate.into_iter().map(|sigma| sigma.max(floor)).collect();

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

    /// Warns if estimated errors are large although the points lie on a smooth line. They then measure
    /// how far the curve is from any that the kernel gives.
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
