//! Finds a sum rule that every bin obeys exactly.
//!
//! Many codes measure a fermion's G(0), and set G(β) to 1 − G(0). The bins' covariance is then
//! singular, and G(β) is no measurement of its own.

use acctl_physics::numeric::{deviation, peak};
use acctl_physics::{Curve, Kernel};

use crate::curve::row_order::pick;
use crate::table::raw_curve::StatedErrors;
use crate::{RawCurve, ReadOptions};

/// The sum of the ends is exact if it scatters by less than this share of what one end does.
const ROUNDING_SHARE: f64 = 0.01;
/// An end that scatters by less than this share of its size is constant but for rounding.
const LEAST_SCATTER: f64 = 1e-12;

/// Returns G(0) + G(β) if that is the same in all bins, and the errors are to come from those.
///
/// `g_by_row` is the mean with its final sign. The points in use have these `rows` and times τ/β.
pub(super) fn exact_total(
    raw: &RawCurve,
    g_by_row: &[f64],
    rows: &[usize],
    tau: &[f64],
    options: &ReadOptions,
) -> Option<f64> {
    let (&[first, .., last], [0.0, .., 1.0]) = (rows, tau) else { return None };
    let has_own_errors = options.sigma.is_some() || !matches!(raw.errors, StatedErrors::Missing);
    if options.kernel() != Kernel::Fermionic || has_own_errors || rows.len() <= Curve::MIN_POINTS {
        return None;
    }
    let error = raw.error_of_exact_sum(first, last)?;
    (error < Curve::SUM_RULE_ERROR * peak(&pick(g_by_row, rows))).then_some(g_by_row[first] + g_by_row[last])
}

impl RawCurve {
    /// Returns the error of the mean of the sum of two rows, if that sum is the same in every bin
    /// although its terms are not.
    pub(in crate::curve) fn error_of_exact_sum(&self, first: usize, last: usize) -> Option<f64> {
        let (terms, sums): (Vec<f64>, Vec<f64>) =
            self.values.iter().map(|bin| (bin[first], bin[first] + bin[last])).unzip();
        let scatter = deviation(&sums);
        let least_term = LEAST_SCATTER * peak(&terms);
        let is_exact = scatter < ROUNDING_SHARE * deviation(&terms) && deviation(&terms) > least_term;
        is_exact.then(|| scatter / (sums.len() as f64).sqrt())
    }
}
