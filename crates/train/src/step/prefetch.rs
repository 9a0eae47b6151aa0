//! Simulates the next step's examples on the CPU while separate devices work on this step's.

use std::ops::Range;

use acctl_model::{DeviceError, TrainingBatch};
use acctl_physics::random::Purpose;

use super::optimiser::TrainingState;
use super::runner::{Losses, NetworkRunner};
use super::shards::make_shards;
use crate::TrainConfig;

/// Supplies a runner with shards. It guesses that the next step will ask for the same ranges of
/// examples, and makes them afresh if the guess was wrong.
#[derive(Default)]
pub(crate) struct ShardPrefetcher {
    prefetched: Option<PrefetchedShards>,
}

struct PrefetchedShards {
    step: u64,
    ranges: Vec<Range<usize>>,
    shards: Vec<TrainingBatch>,
}

impl ShardPrefetcher {
    /// Adds to `gradient` what the examples in `ranges` contribute to the step after `state`, and
    /// returns what they contribute to its losses.
    pub(crate) fn add_gradient(
        &mut self,
        runner: NetworkRunner,
        config: &TrainConfig,
        state: &TrainingState,
        ranges: &[Range<usize>],
        loss_scale: f32,
        gradient: &mut [f32],
    ) -> Result<Losses, DeviceError> {
        let step = state.step + 1;
        let shards_of = |step| make_shards(config, runner.network, Purpose::Training, step, ranges);
        let usable =
            self.prefetched.take().filter(|made| made.step == step && made.ranges == ranges);
        let shards = match usable {
            Some(prefetched) => prefetched.shards,
            None => shards_of(step),
        };

        rayon::in_place_scope(|scope| {
            if runner.devices.are_separate() {
                scope.spawn(|_| {
                    self.prefetched = Some(PrefetchedShards {
                        step: step + 1,
                        ranges: ranges.into(),
                        shards: shards_of(step + 1),
                    });
                });
            }
            runner.add_gradient(&state.weights, &shards, config.batch(), loss_scale, gradient)
        })
    }
}
