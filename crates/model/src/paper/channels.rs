//! Computes the paper's four channels, or views, of a curve.
//!
//! They are G, ln G, G against the prior's mean and mean absolute deviation, and G's rank among the
//! prior's curves. Each channel is then standardised.

use acctl_physics::numeric::{mean, sorted};
use rayon::prelude::*;

use crate::error::require;
use crate::{ModelError, StorageDtype, TensorArchive, TensorArchiveWriter};

/// The network takes a curve at this many even times from 0 to β.
pub(super) const TIMES: usize = 99;
pub(super) const CHANNELS: usize = 4;
/// Ranks are tabulated at even values of G, called levels, from 0 to this.
pub(super) const HIGHEST_LEVEL: f64 = 6.0;

/// The statistics of the prior's curves that the channels are measured against.
#[derive(Debug)]
pub(super) struct ChannelStatistics {
    /// This is the mean of G at each time.
    mean: Vec<f64>,
    /// This is the mean absolute deviation of G at each time.
    deviation: Vec<f64>,
    /// This is levels × times, and holds the share of the prior's curves at or below each level.
    ranks: Vec<f32>,
    /// This holds each channel's mean, and then each channel's standard deviation.
    standardisation: Vec<f64>,
}

/// The statistics of G at one time.
struct TimeStatistics {
    mean: f64,
    deviation: f64,
    /// There is a rank for each level.
    ranks: Vec<f32>,
}

impl TimeStatistics {
    fn new(curves: &[Vec<f64>], time: usize, levels: usize) -> Self {
        let values = sorted(curves.iter().map(|g| g[time]));
        let centre = mean(&values);
        let distances: Vec<f64> = values.iter().map(|value| (value - centre).abs()).collect();
        let rank = |index: usize| {
            let level = HIGHEST_LEVEL * index as f64 / (levels - 1) as f64;
            let at_or_below = values.partition_point(|&value| value <= level);
            (at_or_below as f64 / values.len() as f64) as f32
        };
        Self { mean: centre, deviation: mean(&distances), ranks: (0..levels).map(rank).collect() }
    }
}

impl ChannelStatistics {
    /// Checks statistics that come from a file. The arguments are as the fields describe them.
    pub(super) fn new(
        mean: Vec<f64>,
        deviation: Vec<f64>,
        standardisation: Vec<f64>,
        ranks: &[f64],
    ) -> Result<Self, ModelError> {
        let mut scales = mean.iter().chain(&deviation).chain(&standardisation[CHANNELS..]);
        require(
            scales.all(|value| (1e-30..1e30).contains(value)),
            "the means and deviations of G must be positive numbers",
        )?;
        let is_rising = ranks.iter().zip(&ranks[TIMES..]).all(|(below, above)| below <= above);
        require(
            is_rising && ranks.iter().all(|rank| (0.0..=1.0 + 1e-6).contains(rank)),
            "each column of the distribution function of G must rise within 0 to 1",
        )?;
        let ranks = ranks.iter().map(|&rank| rank as f32).collect();
        Ok(Self { mean, deviation, ranks, standardisation })
    }

    /// Finds the statistics of these normalised curves, with ranks at this many `levels`.
    pub(super) fn from_curves(curves: &[Vec<f64>], levels: usize) -> Self {
        let by_time: Vec<TimeStatistics> = (0..TIMES)
            .into_par_iter()
            .map(|time| TimeStatistics::new(curves, time, levels))
            .collect();
        let mut statistics = Self {
            mean: by_time.iter().map(|at_time| at_time.mean).collect(),
            deviation: by_time.iter().map(|at_time| at_time.deviation).collect(),
            ranks: (0..levels * TIMES).map(|k| by_time[k % TIMES].ranks[k / TIMES]).collect(),
            standardisation: Vec::new(),
        };
        statistics.standardisation = statistics.find_standardisation(curves);
        statistics
    }

    /// Returns each channel's mean over all curves and times, and then each one's deviation.
    fn find_standardisation(&self, curves: &[Vec<f64>]) -> Vec<f64> {
        let mut means = [0.0; CHANNELS];
        let mut mean_squares = [0.0; CHANNELS];
        let share = 1.0 / (curves.len() * TIMES) as f64;
        for curve in curves {
            for (time, &g) in curve[..TIMES].iter().enumerate() {
                for (channel, view) in self.views(time, g).into_iter().enumerate() {
                    means[channel] += share * view;
                    mean_squares[channel] += share * view * view;
                }
            }
        }
        let deviations = std::array::from_fn(|k| (mean_squares[k] - means[k] * means[k]).sqrt());
        [means, deviations].concat()
    }

    pub(super) fn levels(&self) -> usize {
        self.ranks.len() / TIMES
    }

    /// Adds the statistics to a file.
    pub(super) fn write(&self, writer: &mut TensorArchiveWriter) {
        writer.add("channels.mean", &[TIMES], StorageDtype::F64, &self.mean);
        writer.add("channels.deviation", &[TIMES], StorageDtype::F64, &self.deviation);
        writer.add("channels.standard", &[2, CHANNELS], StorageDtype::F64, &self.standardisation);
        writer.add("channels.ranks", &[self.levels(), TIMES], StorageDtype::F32, &self.ranks);
    }

    /// Reads what [`write`](Self::write) wrote.
    pub(super) fn read(file: &TensorArchive, levels: usize) -> Result<Self, ModelError> {
        let mean = file.values("channels.mean", &[TIMES])?;
        let deviation = file.values("channels.deviation", &[TIMES])?;
        let standardisation = file.values("channels.standard", &[2, CHANNELS])?;
        let ranks = file.values("channels.ranks", &[levels, TIMES])?;
        Self::new(mean, deviation, standardisation, &ranks)
    }

    /// Returns the four channels of the value `g` at the time with this index, before they are
    /// standardised. The rank is read at the first level that is not below `g`.
    fn views(&self, time: usize, g: f64) -> [f64; CHANNELS] {
        let last = self.levels() - 1;
        let level = ((g / HIGHEST_LEVEL * last as f64).ceil() as usize).min(last);
        let rank = self.ranks[level * TIMES + time].into();
        [g, g.ln(), (g - self.mean[time]) / self.deviation[time], rank]
    }

    /// Returns the standardised channels of a positive, normalised curve, as channels × times.
    pub(super) fn features(&self, g: &[f64]) -> Vec<f32> {
        let by_time: Vec<[f64; CHANNELS]> = (0..TIMES).map(|i| self.views(i, g[i])).collect();
        let mut features = Vec::with_capacity(CHANNELS * TIMES);
        for k in 0..CHANNELS {
            let centre = self.standardisation[k];
            let deviation = self.standardisation[CHANNELS + k];
            features.extend(by_time.iter().map(|views| ((views[k] - centre) / deviation) as f32));
        }
        features
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The curves are flat at 0.5, 1.5, 2.5 and 5.5, and the levels are 0, 1, …, 6.
    #[test]
    fn flat_curves_give_the_views_worked_by_hand_and_standard_features() {
        let curves = [0.5, 1.5, 2.5, 5.5].map(|g| vec![g; TIMES]);
        let channels = ChannelStatistics::from_curves(&curves, 7);
        assert_eq!(channels.views(7, 1.0), [1.0, 0.0, -1.0, 0.25]);
        assert_eq!([1.01, 4.5, 9.0].map(|g| channels.views(98, g)[3]), [0.5, 0.75, 1.0]);
        let features = curves.map(|g| channels.features(&g));
        for k in 0..CHANNELS {
            let moment =
                |power| features.iter().map(|f| f[k * TIMES].powi(power) / 4.0).sum::<f32>();
            assert!(moment(1).abs() < 1e-6);
            assert!((moment(2) - 1.0).abs() < 1e-6);
        }
    }
}
