//! The paper's four views of a curve: G, ln G, G against the prior's mean and mean absolute
//! deviation, and G's rank among the prior's curves. Each view is then standardised.

use acctl_physics::numeric::{mean, sorted};
use rayon::prelude::*;

use crate::error::require;
use crate::{ModelError, StorageDtype, TensorArchive, TensorArchiveWriter};

/// Even times from 0 to β.
pub(super) const TIMES: usize = 99;
pub(super) const CHANNELS: usize = 4;
/// Ranks are tabulated at even values of G from 0 to this.
pub(super) const TOP: f64 = 6.0;

#[derive(Debug)]
pub(super) struct Channels {
    /// At each time.
    mean: Vec<f64>,
    deviation: Vec<f64>,
    /// Levels × times: the share of the prior's curves at or below each level.
    ranks: Vec<f32>,
    /// Each channel's mean, then each channel's deviation.
    standard: Vec<f64>,
}

impl Channels {
    pub(super) fn new(
        [mean, deviation, standard]: [Vec<f64>; 3],
        ranks: &[f64],
    ) -> Result<Self, ModelError> {
        let mut positive = mean.iter().chain(&deviation).chain(&standard[CHANNELS..]);
        require(
            positive.all(|value| (1e-30..1e30).contains(value)),
            "the means and deviations of G must be positive numbers",
        )?;
        let rising = ranks.iter().zip(&ranks[TIMES..]).all(|(below, above)| below <= above);
        require(
            rising && ranks.iter().all(|rank| (0.0..=1.0 + 1e-6).contains(rank)),
            "each column of the distribution function of G must rise within 0 to 1",
        )?;
        Ok(Self {
            mean,
            deviation,
            ranks: ranks.iter().map(|&rank| rank as f32).collect(),
            standard,
        })
    }

    /// The statistics of these normalised curves.
    pub(super) fn of(curves: &[Vec<f64>], levels: usize) -> Self {
        let at_time = |i: usize| {
            let values = sorted(curves.iter().map(|g| g[i]));
            let centre = mean(&values);
            let distances: Vec<f64> = values.iter().map(|value| (value - centre).abs()).collect();
            let rank = |level: usize| {
                let level = TOP * level as f64 / (levels - 1) as f64;
                (values.partition_point(|&value| value <= level) as f64 / values.len() as f64)
                    as f32
            };
            ((centre, mean(&distances)), (0..levels).map(rank).collect::<Vec<f32>>())
        };
        let ((mean, deviation), columns): (_, Vec<Vec<f32>>) =
            (0..TIMES).into_par_iter().map(at_time).collect();
        let ranks = (0..levels * TIMES).map(|k| columns[k % TIMES][k / TIMES]).collect();
        let mut channels = Self { mean, deviation, ranks, standard: Vec::new() };

        let mut moments = [[0.0; 2]; CHANNELS];
        let share = 1.0 / (curves.len() * TIMES) as f64;
        for views in curves.iter().flat_map(|g| (0..TIMES).map(|i| channels.views(i, g[i]))) {
            for ([first, second], view) in moments.iter_mut().zip(views) {
                *first += share * view;
                *second += share * view * view;
            }
        }
        let deviations = moments.map(|[first, second]| (second - first * first).sqrt());
        channels.standard = [moments.map(|[first, _]| first), deviations].concat();
        channels
    }

    pub(super) fn levels(&self) -> usize {
        self.ranks.len() / TIMES
    }

    pub(super) fn write(&self, writer: &mut TensorArchiveWriter) {
        writer.add("channels.mean", &[TIMES], StorageDtype::F64, &self.mean);
        writer.add("channels.deviation", &[TIMES], StorageDtype::F64, &self.deviation);
        writer.add("channels.standard", &[2, CHANNELS], StorageDtype::F64, &self.standard);
        writer.add("channels.ranks", &[self.levels(), TIMES], StorageDtype::F32, &self.ranks);
    }

    pub(super) fn read(file: &TensorArchive, levels: usize) -> Result<Self, ModelError> {
        let mean = file.values("channels.mean", &[TIMES])?;
        let deviation = file.values("channels.deviation", &[TIMES])?;
        let standard = file.values("channels.standard", &[2, CHANNELS])?;
        Self::new([mean, deviation, standard], &file.values("channels.ranks", &[levels, TIMES])?)
    }

    /// The rank is read at the first level that is not below `g`.
    fn views(&self, time: usize, g: f64) -> [f64; CHANNELS] {
        let last = self.levels() - 1;
        let level = ((g / TOP * last as f64).ceil() as usize).min(last);
        let rank = self.ranks[level * TIMES + time].into();
        [g, g.ln(), (g - self.mean[time]) / self.deviation[time], rank]
    }

    /// Channels × times, of a positive, normalised curve.
    pub(super) fn features(&self, g: &[f64]) -> Vec<f32> {
        let views: Vec<[f64; CHANNELS]> = (0..TIMES).map(|i| self.views(i, g[i])).collect();
        let channel = |k: usize| {
            let (centre, deviation) = (self.standard[k], self.standard[CHANNELS + k]);
            views.iter().map(move |views| ((views[k] - centre) / deviation) as f32)
        };
        (0..CHANNELS).flat_map(channel).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Flat curves at 0.5, 1.5, 2.5 and 5.5, ranked at the whole numbers from 0 to 6.
    #[test]
    fn flat_curves_give_the_views_worked_by_hand_and_standard_features() {
        let curves = [0.5, 1.5, 2.5, 5.5].map(|g| vec![g; TIMES]);
        let channels = Channels::of(&curves, 7);
        assert_eq!(channels.views(7, 1.0), [1.0, 0.0, -1.0, 0.25]);
        assert_eq!([1.01, 4.5, 9.0].map(|g| channels.views(98, g)[3]), [0.5, 0.75, 1.0]);
        let features = curves.map(|g| channels.features(&g));
        for k in 0..CHANNELS {
            let moment =
                |power| features.iter().map(|f| f[k * TIMES].powi(power) / 4.0).sum::<f32>();
            assert!(moment(1).abs() < 1e-6 && (moment(2) - 1.0).abs() < 1e-6);
        }
    }
}
