//! Regresses a curve on the prior's modes, which gives a Gaussian posterior of their coefficients.
//!
//! Precise data make the normal equations singular to rounding, so everything goes through
//! triangular factors.

use acctl_physics::numeric::{add_scaled, dot, norm};

/// The fixed-point iteration for the curve's scale takes at most this many passes.
const SCALE_PASSES: usize = 3;
/// Under a broad prior, the iteration stops once a pass changes the scale by less than this share.
const ROUGH_SCALE_TOLERANCE: f64 = 0.05;
/// A column shorter than this counts as zero, and is not divided by.
const SHORTEST_COLUMN: f64 = 1e-150;

/// Returns the upper-triangular R of a QR decomposition. Both matrices are lists of columns.
///
/// Modified Gram–Schmidt gives an R as accurate as Householder's, and at a dozen columns it is far
/// quicker than a blocked library call.
fn triangular_factor(mut columns: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let count = columns.len();
    let mut factor = vec![vec![0.0; count]; count];
    for k in 0..count {
        let (done, rest) = columns.split_at_mut(k + 1);
        let length = norm(&done[k]);
        factor[k][k] = length;
        if length > SHORTEST_COLUMN {
            for (column, entries) in rest.iter_mut().zip(&mut factor[k + 1..]) {
                entries[k] = dot(&done[k], column) / length;
                add_scaled(column, -entries[k] / length, &done[k]);
            }
        }
    }
    factor
}

/// The Gaussian posterior of the modes' coefficients, in units of `scale`.
pub(super) struct ModePosterior {
    /// This is the positive factor between the curve and a normalised one.
    pub(super) scale: f64,
    pub(super) mean: Vec<f64>,
    /// The covariance of coefficients i and j is the dot product of rows i and j of this.
    pub(super) covariance_root: Vec<Vec<f64>>,
}

impl ModePosterior {
    /// Infers the coefficients c in `data` = Σ c_k·`design`_k + white noise of unit variance.
    ///
    /// `design` holds the whitened curve of each mode, the prior's mean first, and `data` is the
    /// whitened curve. The first coefficient is the curve's unknown scale and has a flat prior;
    /// the others are normal with `breadth` times that scale as their deviation. `scale` is a first
    /// guess at it.
    pub(super) fn infer(
        mut design: Vec<Vec<f64>>,
        data: Vec<f64>,
        mut scale: f64,
        breadth: f64,
    ) -> Self {
        design.push(data);
        let factor = triangular_factor(design);
        let mut pass = 1;
        loop {
            let (mut mean, mut root) = solve_with_prior(&factor, breadth * scale);
            let previous_scale = scale;
            // The scale is never below its own uncertainty, so it is positive even for pure noise.
            scale = mean[0].max(0.0).hypot(norm(&root[0]));

            // A broad prior hardly pulls, so a rough scale will do for it.
            let is_close_enough =
                breadth > 1.0 && (scale / previous_scale - 1.0).abs() < ROUGH_SCALE_TOLERANCE;
            if pass == SCALE_PASSES || is_close_enough {
                mean.iter_mut().chain(root.iter_mut().flatten()).for_each(|value| *value /= scale);
                return Self { scale, mean, covariance_root: root };
            }
            pass += 1;
        }
    }
}

/// Returns the posterior's mean and covariance root, given the triangular factor of
/// [design | data] and the prior's `deviation` of every coefficient but the first.
///
/// The prior adds a row for each of those coefficients, which measures it as 0 ± `deviation`. If
/// the taller matrix has the factor [R | z], the root is R⁻¹ and the mean is R⁻¹·z.
fn solve_with_prior(factor: &[Vec<f64>], deviation: f64) -> (Vec<f64>, Vec<Vec<f64>>) {
    let count = factor.len() - 1;
    let with_prior = factor.iter().enumerate().map(|(k, column)| {
        let mut column = column.clone();
        column.resize(2 * count, 0.0);
        if (1..count).contains(&k) {
            column[count + k] = 1.0 / deviation;
        }
        column
    });
    let factor = triangular_factor(with_prior.collect());

    // Each row of R⁻¹ is found by substitution.
    let inverse: Vec<Vec<f64>> = (0..count)
        .map(|i| {
            let mut row = vec![0.0; count];
            for j in i..count {
                let known: f64 = (i..j).map(|k| row[k] * factor[j][k]).sum();
                row[j] = (f64::from(i == j) - known) / factor[j][j];
            }
            row
        })
        .collect();
    let projected_data = &factor[count][..count];
    let mean = inverse.iter().map(|row| dot(row, projected_data)).collect();
    (mean, inverse)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orthogonal_modes_shrink_by_the_textbook_factor() {
        let design = vec![vec![1e9, 0.0, 0.0], vec![0.0, 0.5, 0.0], vec![0.0; 3]];
        let posterior = ModePosterior::infer(design, vec![2e9, 3.0, 7.0], 0.5, 1.0);
        assert!((posterior.scale - 2.0).abs() < 1e-12);
        // Mode 1 is measured as 3 ± 1 in units of the scale, against a prior of 0 ± 1.
        assert!((posterior.mean[1] - 1.5).abs() < 1e-12);
        assert!((norm(&posterior.covariance_root[1]).powi(2) - 0.5).abs() < 1e-12);
        assert_eq!(posterior.mean[2], 0.0);
        assert_eq!(norm(&posterior.covariance_root[2]), 1.0);
    }

    #[test]
    fn precise_data_with_fewer_points_than_modes_leave_the_rest_to_the_prior() {
        let design = vec![vec![1e10, 0.0], vec![0.0, 1e10], vec![0.0, 1e10]];
        let posterior = ModePosterior::infer(design, vec![1e10, 1e10], 1.0, 1.0);
        assert!((posterior.mean[1] - 0.5).abs() < 1e-5);
        assert!((posterior.mean[2] - 0.5).abs() < 1e-5);
        assert!(
            (dot(&posterior.covariance_root[1], &posterior.covariance_root[2]) + 0.5).abs() < 1e-5
        );
    }
}
