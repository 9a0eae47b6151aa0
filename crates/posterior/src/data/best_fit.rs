//! Finds the best that any spectrum can do for a curve, with no prior but its sign.

use std::ops::Range;

use acctl_physics::numeric::dot;
use acctl_physics::smooth::{RidgeFit, frequencies};
use acctl_physics::{Axis, positive};

use super::{Knowledge, ScaledData};

/// Off the axis of time, a block of merged points is this many times shorter than its distance from
/// the first, since the values vary ever more slowly.
const POINTS_PER_BLOCK_LENGTH: usize = 30;
/// A signed line's weight has this variance. Without a limit, huge weights that cancel could
/// imitate a line at any frequency.
const SIGNED_VARIANCE: f64 = 1.0;

/// Fits sums of lines to a curve. A long curve has blocks of its points merged first.
pub(crate) struct PriorFreeFitter<'a> {
    data: &'a ScaledData<'a>,
    /// Each of these ranges of points is merged into one value. For a curve in time this is empty,
    /// and `positive::whiten_and_merge` makes blocks of equal length.
    blocks: Vec<Range<usize>>,
    /// These are the data, whitened and merged.
    merged: Vec<f64>,
}

impl<'a> PriorFreeFitter<'a> {
    pub(crate) fn new(data: &'a ScaledData<'a>) -> Self {
        let mut blocks = Vec::new();
        if data.curve.axis() != Axis::Time {
            let sum_rule = data.curve.g().len()..data.g.len();
            let is_smooth = data.curve.axis() == Axis::Matsubara;
            for part in data.curve.points().parts().into_iter().chain([sum_rule]) {
                let mut start = part.start;
                while start < part.end {
                    let longest = (start - part.start) / POINTS_PER_BLOCK_LENGTH;
                    let end = (start + if is_smooth { longest.max(1) } else { 1 }).min(part.end);
                    blocks.push(start..end);
                    start = end;
                }
            }
        }
        let mut fitter = Self { data, blocks, merged: Vec::new() };
        fitter.merged = fitter.whiten_and_merge(data.g.clone());
        fitter
    }

    /// Returns the number of values that are fitted.
    pub(crate) fn count(&self) -> usize {
        self.merged.len()
    }

    fn whiten_and_merge(&self, mut values: Vec<f64>) -> Vec<f64> {
        if self.blocks.is_empty() {
            return positive::whiten_and_merge(values, &self.data.noise);
        }
        self.data.noise.whiten(&mut values);
        let merge = |block: &Range<usize>| {
            values[block.clone()].iter().sum::<f64>() / (block.len() as f64).sqrt()
        };
        self.blocks.iter().map(merge).collect()
    }

    /// Returns the whitened residuals of the best spectrum within a `range` of βω. It may stop
    /// improving once χ² is below the number of values.
    pub(crate) fn residuals(&self, range: [f64; 2]) -> Vec<f64> {
        let line = |omega: f64| self.whiten_and_merge(self.data.line(omega));
        self.fit(line, &self.merged, range, self.count() as f64)
    }

    /// Returns whether some spectrum within a `range` of βω fits as well as the noise usually lets
    /// the true one. This is quicker than finding the best.
    pub(crate) fn fits_within(&self, range: [f64; 2]) -> bool {
        let count = self.count() as f64;
        let usual_chi2 = count + (2.0 * count).sqrt();
        let line = |omega: f64| self.whiten_and_merge(self.data.line(omega));
        let residuals = self.fit(line, &self.merged, range, usual_chi2);
        dot(&residuals, &residuals) < usual_chi2
    }

    /// Returns the χ² of the best spectrum within a `range` of βω.
    pub(crate) fn chi2(&self, range: [f64; 2]) -> f64 {
        let line = |omega: f64| self.whiten_and_merge(self.data.line(omega));
        let residuals = self.fit(line, &self.merged, range, 0.0);
        dot(&residuals, &residuals)
    }

    /// Returns the χ² of the best spectrum that meets the `knowledge`.
    pub(crate) fn chi2_knowing(&self, knowledge: &Knowledge) -> f64 {
        let line = |omega: f64| self.whiten_and_merge(self.data.line(omega));
        let values = [self.merged.clone(), knowledge.moment_values()].concat();
        let residuals =
            self.fit(|omega| knowledge.response(omega, line), &values, knowledge.window(), 0.0);
        dot(&residuals, &residuals)
    }

    fn fit(
        &self,
        line: impl Fn(f64) -> Vec<f64>,
        values: &[f64],
        range: [f64; 2],
        enough_chi2: f64,
    ) -> Vec<f64> {
        if !self.data.curve.is_signed() {
            return positive::fit_lines(line, values, range, enough_chi2);
        }
        let lines: Vec<Vec<f64>> = frequencies(range).into_iter().map(line).collect();
        let unit_weight = self.data.kernel.sampled().value(0.0, f64::MAX).recip();
        let variance = SIGNED_VARIANCE * unit_weight * unit_weight;
        RidgeFit::new(&lines, values).map_or(values.into(), |fit| fit.residuals(variance))
    }
}
