//! Finds the best single spectrum among the weighted averages of samples.
//!
//! Let S smear a spectrum to 10 % of its frequency. The estimate E minimises the expected relative
//! error Σₖ ‖S·E − S·Aₖ‖ / ‖S·Aₖ‖ over the samples Aₖ, where ‖f‖² = ∫f² dω. That makes S·E a
//! weighted geometric median, which a few samples with sharp peaks move less than they do the mean.
//! As an average of the samples, it fits the data and keeps any sum rule that they all keep.

use std::f64::consts::TAU;

use acctl_physics::numeric::{add_scaled, clear_vector_registers, dot, norm, peak};
use acctl_physics::{Kernel, OmegaGrid, linspace};
use rayon::prelude::*;

/// The weight at βω is smeared into a Gaussian of deviation √(1 + (RESOLUTION·βω)²).
const RESOLUTION: f64 = 0.1;
/// A Gaussian is zero beyond this many deviations.
const TAIL: f64 = 4.5;
/// The search ends with a step that is shorter than this share of the median's length.
const TOLERANCE: f64 = 1e-5;
const MAX_STEPS: usize = 100;
/// A length or a distance counts as at least this share of the longest sample's length.
const LEAST_DISTANCE: f64 = 1e-9;

/// Returns the estimate from one or more `spectra` of either sign, which are densities on `grid`.
pub(crate) fn estimate_of(spectra: &[Vec<f64>], kernel: Kernel, grid: &OmegaGrid) -> Vec<f64> {
    let rows = smearing_rows(kernel, grid);
    let smear = |spectrum: &Vec<f64>| -> Vec<f64> {
        rows.iter().map(|(first, row)| dot(row, &spectrum[*first..][..row.len()])).collect()
    };
    let mut smeared: Vec<Vec<f64>> = spectra.par_iter().map(smear).collect();
    // Dividing by the samples' size keeps squares finite in any units.
    let unit = smeared.iter().map(|values| peak(values)).fold(f64::MIN_POSITIVE, f64::max);
    smeared.iter_mut().flatten().for_each(|value| *value /= unit);
    average(spectra, &median_shares(&smeared))
}

/// Returns the matrix that smears a spectrum, as each row's first point and its values from there.
///
/// The rows are for frequencies that lie one deviation apart, which is enough to integrate the
/// square of a smeared spectrum. Each includes the root of its step, so that the Euclidean length
/// of the result is ‖S·A‖.
fn smearing_rows(kernel: Kernel, grid: &OmegaGrid) -> Vec<(usize, Vec<f64>)> {
    clear_vector_registers();
    let omega = grid.omega();
    let deviations: Vec<f64> = omega.iter().map(|omega| 1_f64.hypot(RESOLUTION * omega)).collect();
    // This variable counts deviations from ω = 0.
    let warp = |omega: f64| (RESOLUTION * omega).asinh() / RESOLUTION;
    let is_reflected = kernel == Kernel::Symmetric;
    let start = if is_reflected { 0.0 } else { warp(omega[0]) - TAIL };
    let end = warp(grid.highest()) + TAIL;
    let nodes = linspace(start, end, (end - start).ceil() as usize + 1);
    let spacing = nodes[1] - nodes[0];

    let row_at = |&node: &f64| {
        let centre = (RESOLUTION * node).sinh() / RESOLUTION;
        let trapezoid = if node == start { 0.5 } else { 1.0 };
        let root_step = (trapezoid * spacing * (RESOLUTION * node).cosh()).sqrt();
        let reaches = |&i: &usize| (omega[i] - centre).abs() <= TAIL * deviations[i];
        let first = (0..omega.len()).find(reaches)?;
        let last = (0..omega.len()).rfind(reaches)?;
        let entry = |i: usize| {
            let gaussian = |offset: f64| (-0.5 * (offset / deviations[i]).powi(2)).exp();
            let image = if is_reflected { gaussian(centre + omega[i]) } else { 0.0 };
            let density = (gaussian(centre - omega[i]) + image) / (TAU.sqrt() * deviations[i]);
            root_step * grid.weights()[i] * density
        };
        Some((first, (first..=last).map(entry).collect()))
    };
    nodes.iter().filter_map(row_at).collect()
}

/// Returns each point's share in the average m that minimises Σₖ ‖m − pₖ‖ / ‖pₖ‖.
///
/// Weiszfeld's iteration starts from the mean, and weighs each point by 1/(‖m − pₖ‖·‖pₖ‖).
fn median_shares(points: &[Vec<f64>]) -> Vec<f64> {
    let lengths: Vec<f64> = points.iter().map(|point| norm(point)).collect();
    let least = LEAST_DISTANCE * peak(&lengths).max(1.0);
    let mut shares = vec![1.0 / points.len() as f64; points.len()];
    let mut median = average(points, &shares);
    let mut difference = median.clone();
    let mut distance = |from: &[f64], to: &[f64]| {
        difference.copy_from_slice(from);
        add_scaled(&mut difference, -1.0, to);
        norm(&difference)
    };
    for _ in 0..MAX_STEPS {
        for ((share, point), length) in shares.iter_mut().zip(points).zip(&lengths) {
            *share = (distance(point, &median).max(least) * length.max(least)).recip();
        }
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);

        let previous = std::mem::replace(&mut median, average(points, &shares));
        if distance(&previous, &median) <= TOLERANCE * norm(&median) {
            break;
        }
    }
    shares
}

/// Returns Σₖ shareₖ·rowₖ.
fn average(rows: &[Vec<f64>], shares: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; rows[0].len()];
    for (row, &share) in rows.iter().zip(shares) {
        add_scaled(&mut sum, share, row);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For multiples cₖ·A of one shape, the error is Σ |c − cₖ| / |cₖ|. That is least at the median
    /// of the cₖ with the weights 1/|cₖ|.
    #[test]
    fn multiples_of_one_shape_give_their_weighted_median_in_any_units() {
        let grid = OmegaGrid::spanning(Kernel::Fermionic, 400.0, Some(3.0), 256).unwrap();
        for unit in [1.0, -1e-200, 1e200] {
            let shape = |omega: &f64| unit * omega * (-omega * omega / 50.0).exp();
            let shape: Vec<f64> = grid.omega().iter().map(shape).collect();
            let spectra = [1.0, 2.0, 3.0, 4.0, 40.0]
                .map(|factor| shape.iter().map(|value| factor * value).collect());
            let estimate = estimate_of(&spectra, Kernel::Fermionic, &grid);
            let factor = estimate[140] / shape[140];
            assert!((factor - 2.0).abs() < 1e-3, "{factor}");
        }
    }

    #[test]
    fn equal_samples_are_their_own_estimate_even_if_they_vanish() {
        let grid = OmegaGrid::spanning(Kernel::Symmetric, 800.0, Some(3.0), 64).unwrap();
        for value in [0.0, 0.5] {
            let estimate = estimate_of(&vec![vec![value; 64]; 4], Kernel::Symmetric, &grid);
            assert_eq!(estimate, [value; 64]);
        }
    }
}
