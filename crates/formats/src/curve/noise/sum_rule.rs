//! Finds a sum rule that every bin obeys exactly.
//!
//! Many codes measure a fermion's G(0), and set G(β) to 1 − G(0). The bins' covariance is then
//! singular. Their sum is taken as a sum rule, with the error that any other has.

use acctl_physics::bins::Bins;
use acctl_physics::numeric::{deviation, peak};
use acctl_physics::{Curve, Noise};

use super::NoiseEvidence;
use crate::RawCurve;
use crate::curve::remarks::ReadingRemarks;

/// A sum is exact if it scatters by less than this share of what one of its terms does.
const ROUNDING_SHARE: f64 = 0.01;
/// A term that scatters by less than this share of its size is constant but for rounding.
const LEAST_SCATTER: f64 = 1e-12;

impl RawCurve {
    /// Returns the error of the mean of the sum of two rows, if that sum is the same in every bin
    /// although its terms are not.
    pub(in crate::curve) fn error_of_exact_sum(&self, first: usize, last: usize) -> Option<f64> {
        let (terms, sums): (Vec<f64>, Vec<f64>) =
            self.values.iter().map(|bin| (bin[first], bin[first] + bin[last])).unzip();
        let scatter = deviation(&sums);
        let is_exact = scatter < ROUNDING_SHARE * deviation(&terms)
            && deviation(&terms) > LEAST_SCATTER * peak(&terms);
        is_exact.then(|| scatter / (sums.len() as f64).sqrt())
    }
}

impl NoiseEvidence<'_> {
    /// Returns the noise with the deviations `sigma` and the correlations of the `bins`, or `None`
    /// if a decomposition fails.
    pub(super) fn correlated_noise(
        &self,
        bins: Bins,
        mut sigma: Vec<f64>,
        remarks: &mut ReadingRemarks,
    ) -> Option<Noise> {
        let g = self.curve.g();
        let last = g.len() - 1;
        let has_both_ends = matches!(self.curve.tau(), [0.0, .., 1.0]);
        let exact_sum = self.raw.error_of_exact_sum(self.rows[0], self.rows[last]);
        let Some(rounding) = exact_sum.filter(|_| has_both_ends) else { return bins.noise(sigma) };

        let total = (g[0] + g[last]) as f32;
        remarks.note(format!("G(0) + G(β) is {total} in every bin, and is used as a sum rule"));
        sigma.pop();
        let error = rounding.hypot(Curve::SUM_RULE_ERROR * peak(g));
        Some(bins.without_last_point().noise(sigma)?.with_opposite_of_first(error))
    }
}
