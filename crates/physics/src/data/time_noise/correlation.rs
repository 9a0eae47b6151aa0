//! Checks a guess at the correlation of stated errors against the curve.

use super::line_fit::TimePoints;
use super::significance::is_too_large;
use crate::{Kernel, Noise};

/// Residuals are summed over ever longer blocks while at least this many blocks remain.
const MIN_BLOCKS: usize = 8;

/// Returns a correlation length with which a positive spectrum fits `g` within the errors `sigma`.
/// That is `length` if it fits, or if no shorter one does. Times are in units of β.
///
/// Smooth noise has no scatter from point to point, so that scatter does not show its correlation
/// length. If too great a length is assumed, the whitened residuals are far too large.
pub fn fitting_correlation_length(
    kernel: Kernel,
    tau: &[f64],
    g: &[f64],
    sigma: &[f64],
    length: f64,
) -> f64 {
    let points = TimePoints { kernel: kernel.sampled(), tau, g };
    let step = (tau[tau.len() - 1] - tau[0]) / tau.len() as f64;
    let halvings = std::iter::successors(Some(length), |length| Some(length / 2.0));
    let fits = |&length: &f64| {
        let noise = Noise::correlated(sigma.to_vec(), tau, length);
        is_within_noise_at_every_scale(&points.positive_residuals(&noise))
    };
    match halvings.take_while(|&length| length > step).find(fits) {
        // The fit absorbs the slowest wiggles, so the first length that passes is still too long.
        Some(shorter) if shorter < length => shorter / 2.0,
        _ => length,
    }
}

/// Returns whether the sums of the whitened `residuals` are no larger than those of white noise,
/// over blocks of 1, 2, 4 and so on.
fn is_within_noise_at_every_scale(residuals: &[f64]) -> bool {
    let sizes = std::iter::successors(Some(1), |size| Some(2 * size));
    sizes.take_while(|size| residuals.len() / size >= MIN_BLOCKS).all(|size| {
        let sums = residuals.chunks(size).map(|block| block.iter().sum::<f64>());
        let mean_square = sums.map(|sum| sum * sum).sum::<f64>() / residuals.len() as f64;
        !is_too_large(mean_square, (residuals.len() / size) as f64)
    })
}
