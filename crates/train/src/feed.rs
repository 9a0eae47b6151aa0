//! A step's examples, cut into shards and taken to the devices.

use std::ops::Range;

use acctl_model::{DeviceError, Network, TrainingBatch};
use acctl_physics::random::Purpose;
use rayon::prelude::*;

use crate::TrainConfig;
use crate::optimiser::State;
use crate::step::{Engine, Losses};

/// Shards of `size` examples, and the rest.
pub(crate) fn cut(examples: Range<usize>, size: usize) -> Vec<Range<usize>> {
    examples.clone().step_by(size).map(|start| start..examples.end.min(start + size)).collect()
}

/// Even shards of at most `size` examples, in a number that keeps all `lanes` busy. Each shard
/// costs a whole gradient, so none is made smaller than an eighth of `size` for that.
pub(crate) fn cut_evenly(examples: Range<usize>, size: usize, lanes: usize) -> Vec<Range<usize>> {
    let (length, least) = (examples.len(), examples.len().div_ceil(size));
    let count = least.next_multiple_of(lanes).min(length / size.div_ceil(8)).max(least);
    let edge = |k: usize| examples.start + k * length / count;
    (0..count).map(|k| edge(k)..edge(k + 1)).collect()
}

pub(crate) fn shards(
    config: &TrainConfig,
    network: &Network,
    purpose: Purpose,
    step: u64,
    cuts: &[Range<usize>],
) -> Vec<TrainingBatch> {
    let shard =
        |cut: &Range<usize>| network.batch(purpose, config.settings.seed, step, cut.clone());
    cuts.par_iter().map(shard).collect()
}

/// While separate devices work on a step, the CPU makes the same shards of the next.
#[derive(Default)]
pub(crate) struct Feed {
    ahead: Option<(u64, Vec<Range<usize>>, Vec<TrainingBatch>)>,
}

impl Feed {
    /// Adds these examples' part of the gradient of the step after `state`.
    pub(crate) fn add_gradient(
        &mut self,
        engine: Engine,
        config: &TrainConfig,
        state: &State,
        cuts: &[Range<usize>],
        loss_scale: f32,
        gradient: &mut [f32],
    ) -> Result<Losses, DeviceError> {
        let step = state.step + 1;
        let make = |step| shards(config, engine.network, Purpose::Training, step, cuts);
        let ready = self.ahead.take().filter(|made| made.0 == step && made.1 == cuts);
        let examples = ready.map_or_else(|| make(step), |made| made.2);
        rayon::in_place_scope(|scope| {
            if engine.devices.are_separate() {
                scope.spawn(|_| self.ahead = Some((step + 1, cuts.into(), make(step + 1))));
            }
            engine.add_gradient(&state.weights, &examples, config.batch(), loss_scale, gradient)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_shards_cover_their_examples_and_fill_the_lanes() {
        assert_eq!(cut_evenly(10..310, 256, 1), [10..160, 160..310]);
        assert_eq!(cut_evenly(0..9, 5, 3), [0..3, 3..6, 6..9]);
        assert_eq!(cut_evenly(0..70, 256, 64), [0..35, 35..70]);
        assert!(cut_evenly(3..4, 256, 8).len() == 1 && cut_evenly(3..3, 256, 8).is_empty());
    }
}
