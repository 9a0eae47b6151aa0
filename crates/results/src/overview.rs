//! Reduces a result to under a kilobyte, so that the index and the report of many curves can be
//! drawn from their summaries alone.

use std::ops::Range;

use acctl_physics::Kernel;
use acctl_physics::numeric::peak;
use acctl_posterior::Analysis;
use serde::{Deserialize, Serialize};

/// An overview has this many evenly spaced frequencies.
const POINTS: usize = 80;
/// The top of an overview is at most this many times the estimate's typical height, so that a
/// tall band does not flatten the estimate.
const MAX_TOP_OVER_HEIGHT: f64 = 2.5;
/// Axes of at most this share of the largest enter the UPV through their sum.
const SMALL_AXIS: f64 = 2e-3;
/// A band has died away where its upper edge is at most this share of the typical height.
const VISIBLE_SHARE: f64 = 0.01;
/// This share of the weight lies below the level from which a typical height is taken.
const LOW_WEIGHT_SHARE: f64 = 0.1;
/// The typical height is at most this many times that level. A Gaussian's peak is four times it.
const MAX_HEIGHT_OVER_LEVEL: f64 = 15.0;
/// A plot is widened by this share of its width on each side.
const MARGIN: f64 = 0.1;

/// A coarse copy of the estimate and its 90 % band, with what gives the UPV for any λ.
///
/// The uncertainty pseudo-volume is UPV = ∏(1 + zᵢ/λ) − 1, where the axis zᵢ is the 5–95 % range of
/// the samples along principal component i.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SpectrumOverview {
    /// The first and the last of the evenly spaced frequencies of `levels`.
    pub omega: [f64; 2],
    /// The value of the spectrum that the level 255 stands for.
    pub top: f64,
    /// If this is set, the level 0 stands for −`top`, and otherwise for zero.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_signed: bool,
    /// Three series in hexadecimal, each with a byte for each frequency: the 5 % quantile, then the
    /// estimate, then the 95 % quantile. Older results have the mean as their estimate.
    pub levels: String,
    /// The larger axes of the UPV, as big-endian f32 in hexadecimal.
    axes: String,
    /// The sum of the remaining axes. A result without samples has none.
    other_axes: Option<f64>,
}

/// Returns the indices of the part of a spectrum that is worth drawing.
///
/// That part reaches from ω = 0 to where the edges of the band have died away on each side, with a
/// margin. `spectrum` and the edges are given at the ascending frequencies `omega`.
pub fn visible(omega: &[f64], spectrum: &[f64], [lower, upper]: [&[f64]; 2]) -> Range<usize> {
    let threshold = VISIBLE_SHARE * typical_height(omega, spectrum);
    let mut low = 0.0_f64;
    let mut high = 0.0_f64;
    for (i, &frequency) in omega.iter().enumerate() {
        if upper[i].max(-lower[i]) > threshold {
            low = low.min(frequency);
            high = high.max(frequency);
        }
    }

    let margin = MARGIN * (high - low);
    let start = count_below(omega, low - margin);
    let end = count_below(omega, high + margin);
    start.saturating_sub(1)..(end + 2).min(omega.len())
}

/// Returns the height of a spectrum, leaving out its highest parts if they are sharp lines.
///
/// It is the peak, but at most `MAX_HEIGHT_OVER_LEVEL` times the level that the spectrum exceeds
/// where nine tenths of its weight lie.
pub fn typical_height(omega: &[f64], spectrum: &[f64]) -> f64 {
    // Each step of the grid gives its height and, up to a common factor, its weight.
    let mut pieces: Vec<(f64, f64)> = omega
        .array_windows()
        .zip(spectrum.array_windows())
        .map(|([left, right], [low, high])| {
            (low.abs().max(high.abs()), (right - left) * (low + high).abs())
        })
        .collect();
    pieces.sort_by(|(height, _), (other_height, _)| height.total_cmp(other_height));
    let mut remaining = LOW_WEIGHT_SHARE * pieces.iter().map(|(_, weight)| weight).sum::<f64>();
    let level = pieces.into_iter().find(|(_, weight)| {
        remaining -= weight;
        remaining < 0.0
    });
    level.map_or(f64::INFINITY, |(height, _)| MAX_HEIGHT_OVER_LEVEL * height).min(peak(spectrum))
}

/// Returns how many of the ascending frequencies `omega` lie below `limit`.
fn count_below(omega: &[f64], limit: f64) -> usize {
    omega.partition_point(|&frequency| frequency < limit)
}

/// Returns the indices into `omega` that lie within half a step of one of the overview's points.
/// There is always at least one.
fn indices_near(omega: &[f64], point: usize) -> Range<usize> {
    let first = omega[0];
    let last = omega[omega.len() - 1];
    let index_at = |position: f64| {
        let frequency = first + (last - first) * position / (POINTS - 1) as f64;
        count_below(omega, frequency).min(omega.len() - 1)
    };
    let start = index_at(point as f64 - 0.5);
    let end = index_at(point as f64 + 0.5);
    start..end.max(start + 1)
}

impl SpectrumOverview {
    /// Returns the value of the spectrum that the level 0 stands for.
    pub fn bottom(&self) -> f64 {
        if self.is_signed { -self.top } else { 0.0 }
    }

    pub(crate) fn of(analysis: &Analysis, is_signed: bool) -> Self {
        let estimate = &analysis.estimate;
        let is_signed = is_signed
            || analysis.kernel == Kernel::Bose && estimate.iter().any(|&value| value < 0.0);
        let quantiles = &analysis.bands.quantiles;
        let lower: Vec<f64> = quantiles.iter().map(|&[q05, ..]| q05).collect();
        let upper: Vec<f64> = quantiles.iter().map(|&[.., q95]| q95).collect();
        let shown = visible(&analysis.omega, estimate, [&lower, &upper]);
        let visible_omega = &analysis.omega[shown.clone()];
        let height = typical_height(&analysis.omega, estimate);
        let top = peak(&upper).max(peak(&lower)).clamp(height, MAX_TOP_OVER_HEIGHT * height);

        let mut levels = Vec::new();
        for series in [&lower, estimate, &upper] {
            for point in 0..POINTS {
                // Taking the largest value keeps a narrow line from falling between two points.
                let nearby = &series[shown.clone()][indices_near(visible_omega, point)];
                let larger =
                    |a: f64, b: f64| if b > a.abs() || is_signed && -b > a.abs() { b } else { a };
                let share = nearby.iter().copied().fold(0.0, larger) / top;
                let level = if is_signed { (1.0 + share) / 2.0 } else { share };
                levels.push((255.0 * level).round() as u8);
            }
        }

        let axes = analysis.pca.as_ref().map_or(&[][..], |pca| &pca.axes);
        let threshold = SMALL_AXIS * peak(axes);
        let (large, small): (Vec<f64>, Vec<f64>) = axes.iter().partition(|&&axis| axis > threshold);
        Self {
            omega: [visible_omega[0], visible_omega[visible_omega.len() - 1]],
            top,
            is_signed,
            levels: hex::encode(levels),
            axes: large.iter().map(|&axis| hex::encode((axis as f32).to_be_bytes())).collect(),
            other_axes: analysis.pca.is_some().then(|| small.iter().sum()),
        }
    }

    /// Decodes the larger axes. Text that is not hexadecimal gives none.
    fn large_axes(&self) -> Vec<f64> {
        let bytes = hex::decode(&self.axes).unwrap_or_default();
        let (words, _) = bytes.as_chunks();
        words.iter().map(|&word| f32::from_be_bytes(word).into()).collect()
    }

    /// Returns the paper's λ, which is half the largest axis among `all` the curves that are
    /// compared. It is positive even if there are none.
    pub fn relative_lambda<'a>(all: impl Iterator<Item = &'a Self>) -> f64 {
        all.map(|overview| peak(&overview.large_axes()) / 2.0).fold(f64::MIN_POSITIVE, f64::max)
    }

    /// Returns the UPV, ∏(1 + zᵢ/λ) − 1, for this `lambda`, unless the result has no samples.
    ///
    /// For the small axes, ln(1 + z/λ) is taken as z/λ. The value is capped to stay finite.
    pub fn upv(&self, lambda: f64) -> Option<f64> {
        let log_large: f64 = self.large_axes().iter().map(|axis| (axis / lambda).ln_1p()).sum();
        let log_small = self.other_axes? / lambda;
        Some((log_large + log_small).exp_m1().min(f64::MAX))
    }
}
