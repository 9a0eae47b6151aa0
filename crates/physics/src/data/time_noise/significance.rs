//! Tests whether residuals could be white noise of unit variance.

use crate::numeric::dot;

/// The tests fire this many standard deviations out.
const SIGNIFICANT: f64 = 3.0;

/// Returns whether a mean square of `count` values is significantly above 1. By Wilson and
/// Hilferty, its cube root is close to normal.
pub(super) fn is_too_large(mean_square: f64, count: f64) -> bool {
    let variance = 2.0 / (9.0 * count);
    mean_square.cbrt() - 1.0 + variance > SIGNIFICANT * variance.sqrt()
}

/// Returns whether neighbouring `residuals` have a significant positive correlation.
pub(super) fn are_correlated(residuals: &[f64]) -> bool {
    neighbour_correlation(residuals) * (residuals.len() as f64).sqrt() > SIGNIFICANT
}

/// Returns the correlation of each of the `values` with the next, or 0 if all are zero.
pub(super) fn neighbour_correlation(values: &[f64]) -> f64 {
    dot(&values[1..], &values[..values.len() - 1]) / dot(values, values).max(f64::MIN_POSITIVE)
}
