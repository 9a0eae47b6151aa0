//! A worker's copy of the training state, and what it computes from it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use acctl_model::{DeviceError, Devices, Network};
use acctl_physics::random::Purpose;
use acctl_proto::training::{Holding, Reviewed, Round, Row, Span, Version};
use xxhash_rust::xxh3::Xxh3;

use crate::TrainConfig;
use crate::step::optimiser::TrainingState;
use crate::step::prefetch::ShardPrefetcher;
use crate::step::runner::{Losses, NetworkRunner};
use crate::step::shards::{make_shards, split_evenly};

/// As many as fit one message with room to spare.
const MAX_ROWS: u64 = 50_000;

/// Saves and copies share a replica with the rounds, and a commit clones it only if they still do.
pub(super) type Held = Option<Arc<Replica>>;

#[derive(Clone)]
pub(super) struct Replica {
    pub(super) network: Arc<Network>,
    pub(super) state: TrainingState,
    pub(super) version: Version,
    /// Of the latest steps, back to before the last checkpoint.
    pub(super) rows: VecDeque<Row>,
}

impl Replica {
    pub(super) fn holding(&self) -> Holding {
        Holding { version: Some(self.version), loss_scale: self.state.loss_scale }
    }

    /// Of all that a step changes.
    pub(super) fn hash(&self) -> String {
        let mut hash = Xxh3::new();
        self.state.vectors().iter().for_each(|values| hash.update(bytemuck::cast_slice(values)));
        format!("{:032x}", hash.digest128())
    }

    pub(super) fn apply(&mut self, config: &TrainConfig, row: Row, gradient: &[f32]) {
        let settings = &config.settings;
        self.state.apply(&settings.optimiser, row.learning_rate, gradient, row.gradient_norm);
        if self.rows.len() as u64
            >= settings.output.checkpoint_every.saturating_mul(4).clamp(5000, MAX_ROWS)
        {
            self.rows.pop_front();
        }
        self.rows.push_back(row);
    }
}

/// A worker's devices, with its part of the gradient so far. That outlives a round that is dropped.
pub(super) struct Bench {
    devices: Devices,
    feed: ShardPrefetcher,
    /// What `gradient` is of.
    done: Round,
    pub(super) gradient: Arc<Vec<f32>>,
    pub(super) losses: Losses,
}

impl Bench {
    pub(super) fn new(devices: Devices) -> Self {
        let (feed, done, gradient, losses) = Default::default();
        Self { devices, feed, done, gradient, losses }
    }

    fn cuts(&self, config: &TrainConfig, spans: &[Span]) -> Vec<Range<usize>> {
        let (devices, size) = (&self.devices, config.settings.optimiser.shard);
        let lanes =
            if devices.are_separate() { devices.count() } else { rayon::current_num_threads() };
        let cut = |span: &Span| split_evenly(span.start as usize..span.end as usize, size, lanes);
        spans.iter().flat_map(cut).collect()
    }

    /// Brings the gradient up to the round's examples, and returns how many that took.
    pub(super) fn compute(
        &mut self,
        config: &TrainConfig,
        replica: &Replica,
        round: Round,
    ) -> Result<usize, DeviceError> {
        let done = std::mem::take(&mut self.done);
        let is_same = (done.base, done.loss_scale) == (round.base, round.loss_scale);
        let rest = round.examples.strip_prefix(&*done.examples).filter(|_| is_same);
        let cuts = self.cuts(config, rest.unwrap_or(&round.examples));
        let gradient = Arc::make_mut(&mut self.gradient);
        if rest.is_none() {
            gradient.clear();
            gradient.resize(replica.network.parameters(), 0.0);
            self.losses = Losses::default();
        }
        let (engine, state) = (engine(config, replica, &self.devices), &replica.state);
        self.losses +=
            self.feed.add_gradient(engine, config, state, &cuts, round.loss_scale, gradient)?;
        self.done = round;
        Ok(cuts.iter().map(Range::len).sum())
    }

    pub(super) fn review(
        &self,
        config: &TrainConfig,
        replica: &Replica,
        examples: &[Span],
    ) -> Result<Reviewed, DeviceError> {
        let (cuts, total) =
            (self.cuts(config, examples), config.settings.output.validation_examples);
        let held_out = make_shards(config, &replica.network, Purpose::Validation, 0, &cuts);
        let engine = engine(config, replica, &self.devices);
        let validation_error = engine.losses(&replica.state.average, &held_out, total)?.denoising;
        Ok(Reviewed { hash: replica.hash(), validation_error })
    }
}

fn engine<'a>(
    config: &TrainConfig,
    replica: &'a Replica,
    devices: &'a Devices,
) -> NetworkRunner<'a> {
    // Shares follow the workers' speeds, so no two runs round alike in any case.
    let precision = config.settings.optimiser.precision;
    NetworkRunner { network: &replica.network, devices, precision, is_repeatable: false }
}
