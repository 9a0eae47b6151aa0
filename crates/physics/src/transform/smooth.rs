//! Fits lines whose weights may have either sign, under an independent normal prior on each.
//!
//! This is ridge regression. It follows any curve that a spectrum of moderate weight can give.

use faer::{Col, ColRef, Mat};

use crate::linspace;
use crate::numeric::clear_vector_registers;

/// The lines lie this far apart in asinh(βω/KNEE), which spans the kernel to about 1e-9.
const NODE_STEP: f64 = 0.2;
const KNEE: f64 = 3.0;
/// A fit leaves at least this many degrees of freedom to the noise.
const MIN_FREEDOM: f64 = 2.0;

/// Returns the frequencies of lines that span a `range` of βω.
pub fn frequencies(range: [f64; 2]) -> Vec<f64> {
    let [start, end] = range.map(|omega| (omega / KNEE).asinh());
    let count = ((end - start) / NODE_STEP).ceil() as usize + 8;
    linspace(start, end, count).into_iter().map(|node| KNEE * node.sinh()).collect()
}

/// The fits of one set of lines to data with white noise, for any variance of the weights.
pub struct RidgeFit {
    left: Mat<f64>,
    right: Mat<f64>,
    squared_singular: Vec<f64>,
    projections: Col<f64>,
    /// No weights can change this part of the data.
    rest: Col<f64>,
}

/// Describes the sizes of the weights and of the noise that make the data most probable.
#[derive(Clone, Copy)]
pub(crate) struct Evidence {
    /// This is the variance of a weight over that of the noise.
    pub(crate) ratio: f64,
    /// This is the deviation of the noise.
    pub(crate) level: f64,
    /// This is −2·ln(likelihood), up to a constant that depends only on the number of points.
    pub(crate) cost: f64,
    /// The fit leaves this many degrees of freedom to the noise.
    pub(crate) freedom: f64,
}

impl RidgeFit {
    /// Decomposes the curves of the `lines`. Returns `None` if that fails, or there are none.
    pub fn new(lines: &[Vec<f64>], data: &[f64]) -> Option<Self> {
        let design = Mat::from_fn(data.len(), lines.len(), |i, k| lines[k][i]);
        let is_usable = !lines.is_empty() && design.is_all_finite();
        let svd = is_usable.then(|| design.thin_svd().ok())??;
        let data = ColRef::from_slice(data);
        let projections = svd.U().transpose() * data;
        let rest = data - svd.U() * &projections;
        clear_vector_registers();
        let squared_singular = svd.S().column_vector().iter().map(|value| value * value).collect();
        let left = svd.U().to_owned();
        Some(Self { left, right: svd.V().to_owned(), squared_singular, projections, rest })
    }

    /// Returns the share of each projection that the fit leaves in the residuals. `ratio` is the
    /// variance of a weight over that of the noise.
    fn kept_shares(&self, ratio: f64) -> Vec<f64> {
        self.squared_singular.iter().map(|square| 1.0 / (1.0 + ratio * square)).collect()
    }

    /// Returns the data minus the fit. `ratio` is the variance of a weight over that of the noise.
    pub fn residuals(&self, ratio: f64) -> Vec<f64> {
        let kept = self.kept_shares(ratio);
        let left_over = Col::from_fn(kept.len(), |k| kept[k] * self.projections[k]);
        (&self.rest + &self.left * left_over).iter().copied().collect()
    }

    /// Returns the share of each point's noise variance that the fit leaves in its residual.
    pub fn freedoms(&self, ratio: f64) -> Vec<f64> {
        let kept = self.kept_shares(ratio);
        let taken = |i: usize| -> f64 {
            self.left.row(i).iter().zip(&kept).map(|(u, kept)| u * u * (1.0 - kept * kept)).sum()
        };
        (0..self.left.nrows()).map(|i| (1.0 - taken(i)).max(0.0)).collect()
    }

    /// Returns the fit's value at a further point, where the lines have the values in `row`, and
    /// the variance of that value over that of the noise.
    pub(crate) fn predict(&self, row: &[f64], ratio: f64) -> (f64, f64) {
        let row = ColRef::from_slice(row);
        let components = self.right.transpose() * row;
        let mut value = 0.0;
        let mut variance = ratio * (row - &self.right * &components).squared_norm_l2();
        for (k, kept) in self.kept_shares(ratio).into_iter().enumerate() {
            let weight = ratio * kept * self.squared_singular[k].sqrt() * self.projections[k];
            value += components[k] * weight;
            variance += ratio * kept * components[k].powi(2);
        }
        (value, variance)
    }

    /// Returns the ratio and the deviation of the noise that make the data most probable.
    pub(crate) fn most_probable(&self) -> Option<Evidence> {
        let points = self.rest.nrows() as f64;
        let irreducible_misfit = self.rest.squared_norm_l2();
        let mut lowest_cost = f64::INFINITY;
        let mut best = None;
        for decade in linspace(-2.0, 24.0, 105) {
            let ratio = 10_f64.powf(decade) / self.squared_singular[0];
            let mut misfit = irreducible_misfit;
            let mut log_determinant = 0.0;
            let mut freedom = points;
            for (kept, projection) in self.kept_shares(ratio).iter().zip(self.projections.iter()) {
                misfit += kept * projection * projection;
                log_determinant -= kept.ln();
                freedom -= 1.0 - kept;
            }
            // Up to a constant, this is −2·ln(likelihood) at the best noise level, σ² = misfit/N.
            let cost = points * misfit.ln() + log_determinant;
            if freedom >= MIN_FREEDOM && cost < lowest_cost {
                lowest_cost = cost;
                best = Some(Evidence { ratio, level: (misfit / points).sqrt(), cost, freedom });
            }
        }
        best
    }
}
