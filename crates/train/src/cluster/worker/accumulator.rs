//! Computes a worker's part of a step's gradient, and of the validation error, on its devices.

use std::ops::Range;
use std::sync::Arc;

use acctl_model::{DeviceError, Devices};
use acctl_physics::random::Purpose;
use acctl_proto::training::{Reviewed, Round, Span};

use super::replica::TrainingReplica;
use crate::TrainConfig;
use crate::step::prefetch::ShardPrefetcher;
use crate::step::runner::{Losses, NetworkRunner};
use crate::step::shards::{make_shards, split_evenly};

/// A worker's devices, with its part of the gradient so far. That part outlives a round that is
/// dropped, so when the round is redone only the examples that were added need computing.
pub(super) struct GradientAccumulator {
    devices: Devices,
    prefetcher: ShardPrefetcher,
    /// The order whose examples `gradient` and `losses` hold.
    accumulated: Round,
    pub(super) gradient: Arc<Vec<f32>>,
    pub(super) losses: Losses,
}

impl GradientAccumulator {
    pub(super) fn new(devices: Devices) -> Self {
        Self {
            devices,
            prefetcher: ShardPrefetcher::default(),
            accumulated: Round::default(),
            gradient: Arc::default(),
            losses: Losses::default(),
        }
    }

    /// Makes the gradient that of the round's examples, and returns how many had to be computed.
    pub(super) fn accumulate(
        &mut self,
        config: &TrainConfig,
        replica: &TrainingReplica,
        round: Round,
    ) -> Result<usize, DeviceError> {
        // The record is taken out first, so that a half-made gradient is not reused after an error.
        let earlier = std::mem::take(&mut self.accumulated);
        let added_spans = spans_added_since(&earlier, &round);
        let ranges = self.shard_ranges(config, added_spans.unwrap_or(&round.examples));
        let gradient = Arc::make_mut(&mut self.gradient);
        if added_spans.is_none() {
            gradient.clear();
            gradient.resize(replica.network.parameters(), 0.0);
            self.losses = Losses::default();
        }

        let runner = runner_for(config, replica, &self.devices);
        self.losses += self.prefetcher.add_gradient(
            runner,
            config,
            &replica.state,
            &ranges,
            round.loss_scale,
            gradient,
        )?;
        self.accumulated = round;
        Ok(ranges.iter().map(Range::len).sum())
    }

    /// Returns the replica's hash, and what these held-out examples contribute to the validation
    /// error of its averaged weights.
    pub(super) fn review(
        &self,
        config: &TrainConfig,
        replica: &TrainingReplica,
        examples: &[Span],
    ) -> Result<Reviewed, DeviceError> {
        let ranges = self.shard_ranges(config, examples);
        let held_out = make_shards(config, &replica.network, Purpose::Validation, 0, &ranges);
        let total_examples = config.settings.output.validation_examples;
        let runner = runner_for(config, replica, &self.devices);
        let losses = runner.losses(&replica.state.average, &held_out, total_examples)?;
        Ok(Reviewed { hash: replica.hash(), validation_error: losses.denoising })
    }

    /// Splits each span into shards that keep the devices, or the CPU's threads, busy.
    fn shard_ranges(&self, config: &TrainConfig, spans: &[Span]) -> Vec<Range<usize>> {
        let max_size = config.settings.optimiser.shard;
        let parallelism = if self.devices.are_separate() {
            self.devices.count()
        } else {
            rayon::current_num_threads()
        };
        spans
            .iter()
            .flat_map(|span| {
                split_evenly(span.start as usize..span.end as usize, max_size, parallelism)
            })
            .collect()
    }
}

/// Returns the spans that `round` adds to `earlier`, or `None` if it does not continue from that.
fn spans_added_since<'a>(earlier: &Round, round: &'a Round) -> Option<&'a [Span]> {
    if earlier.base != round.base || earlier.loss_scale != round.loss_scale {
        return None;
    }
    round.examples.strip_prefix(earlier.examples.as_slice())
}

fn runner_for<'a>(
    config: &TrainConfig,
    replica: &'a TrainingReplica,
    devices: &'a Devices,
) -> NetworkRunner<'a> {
    NetworkRunner {
        network: &replica.network,
        devices,
        precision: config.settings.optimiser.precision,
        // Shares follow the workers' speeds, so no two runs round alike in any case.
        is_repeatable: false,
    }
}
