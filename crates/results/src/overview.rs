//! A result in under a kilobyte, so that the index and the report of a campaign can be drawn from the
//! summaries alone.

use acctl_physics::numeric::peak;
use acctl_posterior::Analysis;
use serde::{Deserialize, Serialize};

const POINTS: usize = 80;
/// Axes below this share of the largest enter the UPV through their sum.
const SMALL_AXIS: f64 = 2e-3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SpectrumOverview {
    /// The first and last of the even frequencies of `levels`.
    pub omega: [f64; 2],
    /// What the level 255 stands for.
    pub top: f64,
    /// A byte for each frequency, in hexadecimal: q05, then the mean, then q95.
    pub levels: String,
    /// The larger axes of the UPV, as big-endian f32 in hexadecimal.
    axes: String,
    other_axes: f64,
}

/// The part of a spectrum that is worth drawing: up to where its upper band has died away, on each
/// side of ω = 0.
pub fn visible(omega: &[f64], mean: &[f64], upper: &[f64]) -> std::ops::Range<usize> {
    let least = 0.01 * peak(mean);
    let shown = omega.iter().zip(upper).filter(|(_, upper)| **upper > least);
    let [low, high] = shown.fold([0.0_f64; 2], |[low, high], (&at, _)| [low.min(at), high.max(at)]);
    let [start, end] = [low - 0.1 * (high - low), high + 0.1 * (high - low)]
        .map(|end| omega.partition_point(|&omega| omega < end));
    start.saturating_sub(1)..(end + 2).min(omega.len())
}

impl SpectrumOverview {
    pub(crate) fn of(analysis: &Analysis) -> Self {
        let (bands, axes) = (&analysis.bands, &analysis.pca.axes);
        let [lower, upper] =
            [0, 4].map(|k| bands.quantiles.iter().map(|q| q[k]).collect::<Vec<_>>());
        let omega = &analysis.omega[visible(&analysis.omega, &bands.mean, &upper)];
        let (first, last) = (omega[0], omega[omega.len() - 1]);
        let top = peak(&upper).clamp(peak(&bands.mean), 2.5 * peak(&bands.mean));
        let edge = |k: f64| {
            let at = first + (last - first) * k / (POINTS - 1) as f64;
            omega.partition_point(|&omega| omega < at).min(omega.len() - 1)
        };
        // The largest value nearby, so that a narrow line does not fall between two points.
        let level = |values: &[f64], k: usize| {
            let (start, end) = (edge(k as f64 - 0.5), edge(k as f64 + 0.5));
            let value = values[start..end.max(start + 1)].iter().copied().fold(0.0, f64::max);
            (255.0 * value / top).round() as u8
        };
        let rows = [&lower, &bands.mean, &upper].map(|row| (0..POINTS).map(move |k| level(row, k)));
        let least = SMALL_AXIS * peak(axes);
        let (large, small): (Vec<f64>, Vec<f64>) = axes.iter().partition(|&&axis| axis > least);
        Self {
            omega: [first, last],
            top,
            levels: hex::encode(rows.into_iter().flatten().collect::<Vec<u8>>()),
            axes: large.iter().map(|&axis| hex::encode((axis as f32).to_be_bytes())).collect(),
            other_axes: small.iter().sum(),
        }
    }

    fn axes(&self) -> Vec<f64> {
        let bytes = hex::decode(&self.axes).unwrap_or_default();
        bytes.as_chunks().0.iter().map(|&word| f32::from_be_bytes(word).into()).collect()
    }

    /// The paper's λ: half the largest axis among the curves that are compared.
    pub fn relative_lambda<'a>(all: impl Iterator<Item = &'a Self>) -> f64 {
        all.map(|overview| peak(&overview.axes()) / 2.0).fold(f64::MIN_POSITIVE, f64::max)
    }

    pub fn upv(&self, lambda: f64) -> f64 {
        let large: f64 = self.axes().iter().map(|axis| (axis / lambda).ln_1p()).sum();
        (large + self.other_axes / lambda).exp_m1().min(f64::MAX)
    }
}
