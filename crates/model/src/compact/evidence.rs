//! Bayesian linear regression of a curve on the prior's modes.
//!
//! Precise data make the normal equations singular to rounding, so everything goes through
//! triangular factors.

use acctl_physics::numeric::{add_scaled, dot, norm};

/// Passes of the fixed-point iteration for the curve's scale.
const SCALE_PASSES: usize = 3;

/// The upper-triangular R of a QR decomposition, by columns. Modified Gram–Schmidt gives an R as
/// accurate as Householder's, and at a dozen columns it is far quicker than a blocked library call.
fn triangular_factor(mut columns: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let count = columns.len();
    let mut factor = vec![vec![0.0; count]; count];
    for k in 0..count {
        let (done, rest) = columns.split_at_mut(k + 1);
        let length = norm(&done[k]);
        factor[k][k] = length;
        if length > 1e-150 {
            for (column, entries) in rest.iter_mut().zip(&mut factor[k + 1..]) {
                entries[k] = dot(&done[k], column) / length;
                add_scaled(column, -entries[k] / length, &done[k]);
            }
        }
    }
    factor
}

/// The Gaussian posterior of the modes' coefficients, in units of `scale`.
pub(super) struct Coefficients {
    /// The positive factor between the curve and a normalised one.
    pub(super) scale: f64,
    pub(super) mean: Vec<f64>,
    /// The covariance of coefficients i and j is rootᵢ · rootⱼ.
    pub(super) root: Vec<Vec<f64>>,
}

impl Coefficients {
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
            let (mut mean, mut root) = solve(&factor, breadth * scale);
            let before = scale;
            // Never below its own uncertainty, so it is positive even for pure noise.
            scale = mean[0].max(0.0).hypot(norm(&root[0]));
            // A broad prior hardly pulls, so a rough scale will do for it.
            if pass == SCALE_PASSES || breadth > 1.0 && (scale / before - 1.0).abs() < 0.05 {
                mean.iter_mut().chain(root.iter_mut().flatten()).for_each(|value| *value /= scale);
                return Self { scale, mean, root };
            }
            pass += 1;
        }
    }
}

/// The mean and covariance root, given the factor of [design | data] and the prior's deviation.
fn solve(factor: &[Vec<f64>], deviation: f64) -> (Vec<f64>, Vec<Vec<f64>>) {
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
    (inverse.iter().map(|row| dot(row, &factor[count][..count])).collect(), inverse)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn orthogonal_modes_shrink_by_the_textbook_factor() {
        let design = vec![vec![1e9, 0.0, 0.0], vec![0.0, 0.5, 0.0], vec![0.0; 3]];
        let posterior = Coefficients::infer(design, vec![2e9, 3.0, 7.0], 0.5, 1.0);
        assert!((posterior.scale - 2.0).abs() < 1e-12);
        // Mode 1 is measured as 3 ± 1 in units of the scale, against a prior of 0 ± 1.
        assert!((posterior.mean[1] - 1.5).abs() < 1e-12);
        assert!((norm(&posterior.root[1]).powi(2) - 0.5).abs() < 1e-12);
        assert_eq!((posterior.mean[2], norm(&posterior.root[2])), (0.0, 1.0));
    }

    #[test]
    fn precise_data_with_fewer_points_than_modes_leave_the_rest_to_the_prior() {
        let design = vec![vec![1e10, 0.0], vec![0.0, 1e10], vec![0.0, 1e10]];
        let posterior = Coefficients::infer(design, vec![1e10, 1e10], 1.0, 1.0);
        assert!((posterior.mean[1] - 0.5).abs() < 1e-5 && (posterior.mean[2] - 0.5).abs() < 1e-5);
        assert!((dot(&posterior.root[1], &posterior.root[2]) + 0.5).abs() < 1e-5);
    }
}
