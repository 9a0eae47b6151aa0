//! Judges from the numbers alone whether they are times, labels, or bins of one curve.

use std::collections::HashSet;
use std::hash::Hash;

use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{add_scaled, dot, median, norm};

/// A label holds each of its values for at least this many rows.
const MIN_ROWS_PER_LABEL: usize = 4;
/// Times count as even if every step is within this share of the first.
const EVEN_STEP_TOLERANCE: f64 = 0.05;
/// Fewer series than this are never evidently bins.
pub(super) const MIN_EVIDENT_BINS: usize = 8;
/// These weights take a fourth difference, which removes anything smooth.
const FOURTH_DIFFERENCE: [f64; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
/// A fourth difference multiplies the variance of white noise by the sum of its squared weights.
const FOURTH_DIFFERENCE_GAIN: f64 = 70.0;

/// Returns whether the values start as a grid of times does.
///
/// They must go one way for at least three steps. The low end of that run must be 0, or, if the
/// steps are even, lie within about a step above 0.
pub(crate) fn is_like_times(values: &[f64]) -> bool {
    let [first, second, ..] = *values else { return false };
    let first_step = second - first;
    let steps: Vec<f64> = values
        .array_windows()
        .map(|[a, b]| b - a)
        .take_while(|step| step * first_step > 0.0)
        .collect();

    let is_even = steps.iter().all(|step| (step / first_step - 1.0).abs() < EVEN_STEP_TOLERANCE);
    let lowest = first.min(values[steps.len()]);
    let starts_near_zero = (0.0..1.5 * first_step.abs()).contains(&lowest);
    steps.len() >= 3 && (lowest == 0.0 || (is_even && starts_near_zero))
}

/// Returns whether a column holds each value for several rows on end, as q does beside τ and G.
pub(super) fn is_like_label(values: &[f64]) -> bool {
    values.len() >= MIN_ROWS_PER_LABEL
        && values.chunk_by(|a, b| a == b).all(|run| run.len() >= MIN_ROWS_PER_LABEL)
}

/// Returns whether a column has so few distinct values, in any order, that it can be a label.
pub(super) fn has_few_values<T: Eq + Hash>(cells: &[T]) -> bool {
    let distinct: HashSet<&T> = cells.iter().collect();
    MIN_ROWS_PER_LABEL * distinct.len() <= cells.len()
}

/// Returns whether series of one length are bins of one curve, or `None` if that is not evident.
///
/// Bins differ from their mean a little, in no order, and by something rough. Different curves
/// differ by something smooth.
pub(super) fn are_like_bins(series: &[Vec<f64>]) -> Option<bool> {
    let count = series.len();
    let mean = mean_of(series);
    if mean.len() < FOURTH_DIFFERENCE.len() {
        return None;
    }
    let mut deviations = series.to_vec();
    for deviation in &mut deviations {
        add_scaled(deviation, -1.0, &mean);
    }

    let squares: f64 = deviations.iter().map(|deviation| dot(deviation, deviation)).sum();
    let relative_spread = (squares / count as f64).sqrt() / norm(&mean);
    let neighbour_correlation =
        deviations.array_windows().map(|[a, b]| dot(a, b)).sum::<f64>() / squares;
    let last_start = mean.len() - FOURTH_DIFFERENCE.len();
    let roughness = median((0..=last_start).map(|start| roughness_at(&deviations, start)));

    let is_noise = roughness > 0.5 || (roughness > 0.1 && neighbour_correlation < 0.4);
    if count >= MIN_EVIDENT_BINS && relative_spread < 0.5 && is_noise {
        return Some(true);
    }
    let max_roughness_of_curves = if count < MIN_EVIDENT_BINS { 0.2 } else { 0.05 };
    if relative_spread > 0.05 && roughness < max_roughness_of_curves {
        return Some(false);
    }
    None
}

/// Returns how rough the deviations are over the five points from `start`. It is about 1 for white
/// noise, and near 0 for smooth deviations.
fn roughness_at(deviations: &[Vec<f64>], start: usize) -> f64 {
    let window = start..start + FOURTH_DIFFERENCE.len();
    let middle = start + 2;
    let differences = deviations.iter().map(|one| dot(&one[window.clone()], &FOURTH_DIFFERENCE));
    let difference_squares: f64 = differences.map(|difference| difference * difference).sum();
    let squares: f64 = deviations.iter().map(|one| one[middle] * one[middle]).sum();
    // The tiny term avoids 0/0 where all the series agree.
    (difference_squares / (FOURTH_DIFFERENCE_GAIN * squares + 1e-300)).sqrt()
}
