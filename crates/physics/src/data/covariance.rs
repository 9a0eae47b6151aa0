//! Turns a stated covariance into noise, and mends it where it is singular.

use faer::{Mat, Side};

use crate::Noise;

/// Eigenvalues of a correlation matrix below this share of the largest are rounding.
const ROUNDING: f64 = 1e-10;
/// No rounding of a printed matrix makes an eigenvalue more negative than this share.
const INDEFINITE: f64 = -1e-3;
/// A negative eigenvalue shows the size of the rounding. Those up to this many times its size are
/// taken as rounding too.
const ROUNDING_MARGIN: f64 = 10.0;

/// Returns the noise with the covariance σᵢ·σⱼ·correlation(i, j), and the number of directions that
/// had their variance raised. Returns `None` if the matrix is no correlation matrix.
///
/// Eigenvalues that are rounding are not believed. A matrix from few `bins` also understates its
/// small eigenvalues, so only half as many as there were bins are believed. If any is not, all are
/// raised to a floor of at most 1. It is the last eigenvalue that is believed, or `seen` if that is
/// larger, which is the variance of the data's own scatter in units of σ².
pub fn mend(
    sigma: Vec<f64>,
    correlation: impl Fn(usize, usize) -> f64,
    bins: Option<usize>,
    seen: f64,
) -> Option<(Noise, usize)> {
    let points = sigma.len();
    let matrix = Mat::from_fn(points, points, correlation);
    let eigen = matrix.self_adjoint_eigen(Side::Lower).ok()?;
    let eigenvalues: Vec<f64> = eigen.S().column_vector().iter().copied().collect();
    let lowest = eigenvalues[0];
    let highest = eigenvalues[points - 1];
    if lowest < INDEFINITE * highest {
        return None;
    }

    let rounding = (ROUNDING * highest).max(-ROUNDING_MARGIN * lowest);
    let rank = eigenvalues.iter().filter(|&&value| value > rounding).count();
    let supported_by_bins = bins.map_or(points, |bins| bins / 2);
    let believed = rank.min(supported_by_bins).max(1);
    if believed == points {
        return Some((Noise::dense(sigma, matrix.as_ref())?, 0));
    }

    let floor = eigenvalues[points - believed].max(seen).min(1.0);
    let raised = eigenvalues.iter().filter(|&&value| value < floor).count();
    let vectors = eigen.U();
    let scaled = Mat::from_fn(points, points, |i, k| vectors[(i, k)] * eigenvalues[k].max(floor));
    let mended = scaled * vectors.transpose();
    Some((Noise::dense(sigma, mended.as_ref())?, raised))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::norm;

    #[test]
    fn a_regular_matrix_whitens_as_its_closed_form_does() {
        let tau = [0.0, 0.1, 0.15, 0.6_f64];
        let sigma = vec![1.0, 2.0, 0.5, 3.0];
        let correlation = |i: usize, j: usize| (-(tau[i] - tau[j]).abs() / 0.3).exp();
        let (dense, raised) = mend(sigma.clone(), correlation, None, 0.0).unwrap();
        let mut ours = [0.3, -1.0, 2.0, 0.7];
        let mut theirs = ours;
        dense.whiten(&mut ours);
        Noise::correlated(sigma, &tau, 0.3).whiten(&mut theirs);
        assert!(raised == 0);
        assert!(ours.iter().zip(theirs).all(|(a, b)| (a - b).abs() < 1e-12));
        dense.colour(&mut ours);
        assert!((ours[3] - 0.7).abs() < 1e-12);
    }

    #[test]
    fn a_singular_matrix_claims_no_exact_direction_and_an_indefinite_one_is_refused() {
        let (noise, raised) = mend(vec![1.0; 4], |_, _| 1.0, None, 0.0).unwrap();
        let mut across = [1.0, -1.0, 0.0, 0.0];
        noise.whiten(&mut across);
        assert!(raised == 3 && norm(&across) < 1.5);
        assert!(mend(vec![1.0; 4], |i, j| if i == j { 1.0 } else { -0.9 }, None, 0.0).is_none());
    }
}
