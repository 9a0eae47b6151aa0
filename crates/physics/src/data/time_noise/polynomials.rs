//! Expands curves in polynomials that are orthonormal on their own times.
//!
//! On a fine even grid these are Legendre's. White noise has the same size on every coefficient,
//! and smooth noise has most of its size on the first.

use super::line_fit::TimePoints;
use crate::Kernel;
use crate::numeric::{add_scaled, dot, norm};

/// A curve is expanded in at most this many polynomials.
const MAX_TERMS: usize = 128;
/// A symmetric curve that ends before this τ/β is taken to cover half of the period.
const HALF_PERIOD: f64 = 0.51;

/// Holds the polynomials' values at the times, in the order of their degree.
pub(super) struct Polynomials {
    basis: Vec<Vec<f64>>,
}

impl Polynomials {
    /// Makes the polynomials for these `points`. Half of a symmetric curve gets only the even ones.
    pub(super) fn new(points: TimePoints) -> Self {
        let tau = points.tau;
        let is_half = points.kernel == Kernel::Symmetric && tau[tau.len() - 1] < HALF_PERIOD;
        let variable: Vec<f64> =
            tau.iter().map(|tau| (2.0 * tau - 1.0).powi(if is_half { 2 } else { 1 })).collect();

        let mut basis = vec![vec![(tau.len() as f64).sqrt().recip(); tau.len()]];
        while basis.len() < MAX_TERMS.min(tau.len()) {
            let previous = &basis[basis.len() - 1];
            let mut next: Vec<f64> = previous.iter().zip(&variable).map(|(p, x)| p * x).collect();
            // By the three-term recurrence, only the last two polynomials overlap with this one. A
            // second pass over the whole basis removes what rounding leaves.
            for known in basis.iter().rev().take(2).chain(&basis) {
                let component = dot(&next, known);
                add_scaled(&mut next, -component, known);
            }
            let length = norm(&next).max(f64::MIN_POSITIVE);
            basis.push(next.iter().map(|value| value / length).collect());
        }
        Self { basis }
    }

    /// Returns the coefficients of a curve that has these `values` at the times.
    pub(super) fn coefficients(&self, values: &[f64]) -> Vec<f64> {
        self.basis.iter().map(|polynomial| dot(polynomial, values)).collect()
    }
}
