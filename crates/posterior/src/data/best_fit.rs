//! Finds the best that any spectrum can do for a curve, with no prior but its sign.

use std::ops::Range;

use acctl_physics::numeric::{add_scaled, dot, norm};
use acctl_physics::smooth::{RidgeFit, frequencies};
use acctl_physics::{Axis, positive};

use super::{Knowledge, ScaledData};

/// Off the axis of time, a block of merged points is this many times shorter than its distance from
/// the first, since the values vary ever more slowly.
const POINTS_PER_BLOCK_LENGTH: usize = 30;
/// A signed line's weight has this variance. Without a limit, huge weights that cancel could
/// imitate a line at any frequency.
const SIGNED_VARIANCE: f64 = 1.0;
/// Once lines are chosen for a positive spectrum, their weights have this variance, which is no
/// limit.
const FREE_VARIANCE: f64 = 1e6;
/// A residual is taken to have at least this variance, however closely the fit follows its point.
const MIN_RESIDUAL_VARIANCE: f64 = 0.01;

/// Describes a fit of given lines to each point of a curve, with none merged.
pub(crate) struct PointwiseFit {
    /// These are the lines' βω.
    pub(crate) lines: Vec<f64>,
    pub(crate) chi2: f64,
    /// A spectrum of zero has this χ².
    pub(crate) chi2_of_zero: f64,
    /// The fit has used up so many degrees of freedom.
    pub(crate) parameters: f64,
    /// Each whitened residual is divided by the deviation that the fit leaves in it.
    pub(crate) scores: Vec<f64>,
    residuals: Vec<f64>,
}

/// Fits sums of lines to a curve. A long curve has blocks of its points merged first.
pub(crate) struct PriorFreeFitter<'a> {
    data: &'a ScaledData<'a>,
    /// Each of these ranges of points is merged into one value. For a curve in time this is empty,
    /// and `positive::merge` makes blocks of equal length.
    blocks: Vec<Range<usize>>,
    /// These are the data, whitened and merged.
    merged: Vec<f64>,
    /// If a point is left out, this is the unit vector along which it moves the whitened data.
    left_out: Option<Vec<f64>>,
}

impl<'a> PriorFreeFitter<'a> {
    pub(crate) fn new(data: &'a ScaledData<'a>) -> Self {
        Self::leaving_out(data, None)
    }

    /// Makes the fitter for which one `point` may have any value.
    pub(crate) fn without(data: &'a ScaledData<'a>, point: usize) -> Self {
        let mut direction = vec![0.0; data.g.len()];
        direction[point] = 1.0;
        data.noise.whiten(&mut direction);
        let length = norm(&direction).max(f64::MIN_POSITIVE);
        Self::leaving_out(data, Some(direction.iter().map(|value| value / length).collect()))
    }

    fn leaving_out(data: &'a ScaledData<'a>, left_out: Option<Vec<f64>>) -> Self {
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
        let mut fitter = Self { data, blocks, merged: Vec::new(), left_out };
        fitter.merged = fitter.whiten_and_merge(data.g.clone());
        fitter
    }

    /// Returns the number of values that are fitted.
    pub(crate) fn count(&self) -> usize {
        self.merged.len()
    }

    fn whiten(&self, mut values: Vec<f64>) -> Vec<f64> {
        self.data.noise.whiten(&mut values);
        if let Some(direction) = &self.left_out {
            let along = dot(&values, direction);
            add_scaled(&mut values, -along, direction);
        }
        values
    }

    fn whiten_and_merge(&self, values: Vec<f64>) -> Vec<f64> {
        let values = self.whiten(values);
        if self.blocks.is_empty() {
            return positive::merge(&values);
        }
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
        let usual_chi2 = self.usual_chi2();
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

    /// Returns the βω of the lines of the best spectrum within a `range`.
    pub(crate) fn best_lines(&self, range: [f64; 2]) -> Vec<f64> {
        self.lines(range, 0.0)
    }

    /// Does the same more quickly, by stopping once χ² is about what noise leaves.
    pub(crate) fn good_lines(&self, range: [f64; 2]) -> Vec<f64> {
        self.lines(range, self.usual_chi2())
    }

    fn lines(&self, range: [f64; 2], enough_chi2: f64) -> Vec<f64> {
        if self.data.curve.is_signed() {
            return frequencies(range);
        }
        let line = |omega: f64| self.whiten_and_merge(self.data.line(omega));
        positive::fit_lines(line, &self.merged, range, enough_chi2).frequencies
    }

    /// Fits the weights of `lines` at these βω, with either sign.
    pub(crate) fn pointwise(&self, lines: &[f64]) -> PointwiseFit {
        let values = self.whiten(self.data.g.clone());
        let curves: Vec<_> =
            lines.iter().map(|&omega| self.whiten(self.data.line(omega))).collect();
        let variance = self.weight_variance();
        let (residuals, freedoms) = RidgeFit::new(&curves, &values).map_or_else(
            || (values.clone(), vec![1.0; values.len()]),
            |fit| (fit.residuals(variance), fit.freedoms(variance)),
        );
        let score = |(residual, freedom): (&f64, &f64)| {
            residual / freedom.max(MIN_RESIDUAL_VARIANCE).sqrt()
        };
        PointwiseFit {
            lines: lines.into(),
            chi2: dot(&residuals, &residuals),
            chi2_of_zero: dot(&values, &values),
            parameters: freedoms.iter().map(|freedom| 1.0 - freedom).sum(),
            scores: residuals.iter().zip(&freedoms).map(score).collect(),
            residuals,
        }
    }

    /// Returns how far the point that is left out here lies above a `fit` of all points, in errors.
    pub(crate) fn excess_in(&self, fit: &PointwiseFit) -> f64 {
        self.left_out.as_ref().map_or(0.0, |direction| dot(direction, &fit.residuals))
    }

    fn weight_variance(&self) -> f64 {
        let unit_weight = self.data.kernel.sampled().value(0.0, f64::MAX).recip();
        let variance = if self.data.curve.is_signed() { SIGNED_VARIANCE } else { FREE_VARIANCE };
        variance * unit_weight * unit_weight
    }

    /// Noise seldom gives the true spectrum a higher χ² than this.
    fn usual_chi2(&self) -> f64 {
        let count = self.count() as f64;
        count + (2.0 * count).sqrt()
    }

    fn fit(
        &self,
        line: impl Fn(f64) -> Vec<f64>,
        values: &[f64],
        range: [f64; 2],
        enough_chi2: f64,
    ) -> Vec<f64> {
        if !self.data.curve.is_signed() {
            return positive::fit_lines(line, values, range, enough_chi2).residuals;
        }
        let lines: Vec<Vec<f64>> = frequencies(range).into_iter().map(line).collect();
        let variance = self.weight_variance();
        RidgeFit::new(&lines, values).map_or(values.into(), |fit| fit.residuals(variance))
    }
}
