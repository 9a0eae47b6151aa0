//! Holds a worker's copy of the training state.

use std::collections::VecDeque;
use std::sync::Arc;

use acctl_model::Network;
use acctl_proto::training::{Holding, Row, Version};
use xxhash_rust::xxh3::Xxh3;

use crate::TrainConfig;
use crate::step::optimiser::TrainingState;

/// A replica keeps the rows of metrics of this many intervals between checkpoints.
const KEPT_CHECKPOINT_INTERVALS: u64 = 4;
const MIN_KEPT_ROWS: u64 = 5000;
/// This many rows fit into one message with room to spare.
const MAX_KEPT_ROWS: u64 = 50_000;

/// The replica that a worker holds, if any. Saves and copies share it with the rounds, and a commit
/// clones it only if they still do.
pub(super) type HeldReplica = Option<Arc<TrainingReplica>>;

/// One worker's copy of the network and its training state.
#[derive(Clone)]
pub(super) struct TrainingReplica {
    pub(super) network: Arc<Network>,
    pub(super) state: TrainingState,
    /// Replicas of the same version should be equal bit for bit.
    pub(super) version: Version,
    /// The metrics of the latest steps, back to before the last checkpoint. A new coordinator
    /// fills in its log from them.
    pub(super) rows: VecDeque<Row>,
}

impl TrainingReplica {
    /// Describes the replica for the coordinator.
    pub(super) fn holding(&self) -> Holding {
        Holding { version: Some(self.version), loss_scale: self.state.loss_scale }
    }

    /// Returns a hash of the weights, their average and the optimiser's moments, in hexadecimal.
    pub(super) fn hash(&self) -> String {
        let mut hasher = Xxh3::new();
        for values in self.state.vectors() {
            hasher.update(bytemuck::cast_slice(values));
        }
        format!("{:032x}", hasher.digest128())
    }

    /// Takes a step with the learning rate and the gradient norm in `row`, and keeps the row.
    pub(super) fn apply(&mut self, config: &TrainConfig, row: Row, gradient: &[f32]) {
        let settings = &config.settings;
        self.state.apply(&settings.optimiser, row.learning_rate, gradient, row.gradient_norm);

        let wanted_rows =
            settings.output.checkpoint_every.saturating_mul(KEPT_CHECKPOINT_INTERVALS);
        if self.rows.len() as u64 >= wanted_rows.clamp(MIN_KEPT_ROWS, MAX_KEPT_ROWS) {
            self.rows.pop_front();
        }
        self.rows.push_back(row);
    }
}
