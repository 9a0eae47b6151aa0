//! Tells whether a curve's end points are averages over half a bin.
//!
//! A histogram whose bins are centred on the times has only half a bin at τ = 0 and at β. Such a
//! point is close to G a quarter of a step further in, and has √2 times the noise.

use super::line_fit::{LineFit, TimePoints};

/// The average over half a bin differs from G at its middle by up to about this share of the bias.
const CURVATURE_SHARE: f64 = 0.2;
/// Half bins must raise 2·ln(likelihood) by this much.
const CLEAR_GAIN: f64 = 3.0;
/// A half bin has a χ² of at most this.
const MAX_MISFIT: f64 = 25.0;
/// A time is an end of the period if it is within this share of a step of one.
const SAME_TIME_SHARE: f64 = 0.01;

/// Returns whether the ends of `all` points look like half bins, judged by a `fit` of the inner
/// points. If they do, their errors in `sigma` are widened to cover their bias.
pub(super) fn widen_ends(fit: &LineFit, all: TimePoints, sigma: &mut [f64]) -> bool {
    let last = all.g.len() - 1;
    let mut gain = 0.0;
    let mut widened = Vec::new();
    for (end, neighbour, end_time) in [(0, 1, 0.0), (last, last - 1, 1.0)] {
        let step = all.tau[neighbour] - all.tau[end];
        if (all.tau[end] - end_time).abs() > SAME_TIME_SHARE * step.abs() {
            continue;
        }
        let (at_end, variance_at_end) = fit.predict(all.tau[end]);
        let (inside, variance_inside) = fit.predict(all.tau[end] + step / 4.0);
        let bias = inside - at_end;
        let noise_variance = sigma[end].powi(2);

        let cost =
            |mean: f64, variance: f64| (all.g[end] - mean).powi(2) / variance + variance.ln();
        let spread = 2.0 * noise_variance + (CURVATURE_SHARE * bias).powi(2);
        let as_point = cost(at_end, variance_at_end + noise_variance);
        let as_half_bin = cost(inside, variance_inside + spread);
        // A point that is neither is an outlier, and must stay one.
        let is_plausible = (all.g[end] - inside).powi(2) < MAX_MISFIT * (variance_inside + spread);
        if !is_plausible {
            return false;
        }
        gain += as_point - as_half_bin;
        widened.push((end, (2.0 * noise_variance + bias * bias).sqrt()));
    }

    let are_half_bins = gain > CLEAR_GAIN;
    if are_half_bins {
        for (end, error) in widened {
            sigma[end] = error;
        }
    }
    are_half_bins
}
