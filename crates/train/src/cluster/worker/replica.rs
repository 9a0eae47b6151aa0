//! Holds a worker's copy of the training state.

use std::collections::VecDeque;
use std::sync::Arc;

use acctl_layers::sum_of_squares;
use acctl_model::{DeviceError, Devices, Network};
use acctl_proto::training::{Holding, Reviewed, Row, Version};
use xxhash_rust::xxh3::Xxh3;

use crate::TrainConfig;
use crate::step::gradient::Gradient;
use crate::step::model::ModelInTraining;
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
    pub(super) model: ModelInTraining,
    /// Replicas of the same version should be equal, up to the rounding of GPUs.
    pub(super) version: Version,
    /// The metrics of the latest steps, back to before the last checkpoint. A new coordinator
    /// fills in its log from them.
    pub(super) rows: VecDeque<Row>,
}

/// A replica that has been read from a checkpoint or from another member, and is still on the host.
pub(super) struct LoadedReplica {
    pub(super) network: Network,
    pub(super) state: TrainingState,
    pub(super) version: Version,
    pub(super) rows: VecDeque<Row>,
}

impl LoadedReplica {
    pub(super) fn put_on(
        self,
        devices: &Devices,
        config: &TrainConfig,
    ) -> Result<TrainingReplica, DeviceError> {
        let Self { network, state, version, rows } = self;
        let model = ModelInTraining::new(network, state, &config.settings.optimiser, devices)?;
        Ok(TrainingReplica { model, version, rows })
    }
}

impl TrainingReplica {
    /// Describes the replica for the coordinator.
    pub(super) fn holding(&self) -> Holding {
        Holding { version: Some(self.version), loss_scale: self.model.loss_scale() }
    }

    /// Returns what the coordinator compares replicas by, without a validation error.
    pub(super) fn describe(&self) -> Result<Reviewed, DeviceError> {
        let state = self.model.state_on_host()?;
        let mut hasher = Xxh3::new();
        for values in state.vectors() {
            hasher.update(bytemuck::cast_slice(values));
        }
        Ok(Reviewed {
            hash: format!("{:032x}", hasher.digest128()),
            norms: state.vectors().map(|values| sum_of_squares(values).sqrt()).into(),
            is_on_device: self.model.devices.are_separate(),
            validation_error: 0.0,
        })
    }

    /// Takes a step with the learning rate and the gradient norm in `row`, and keeps the row.
    pub(super) fn apply(
        &mut self,
        config: &TrainConfig,
        row: Row,
        gradient: &Gradient,
    ) -> Result<(), DeviceError> {
        self.model.apply(row.learning_rate, gradient, row.gradient_norm)?;

        let wanted_rows =
            config.settings.output.checkpoint_every.saturating_mul(KEPT_CHECKPOINT_INTERVALS);
        if self.rows.len() as u64 >= wanted_rows.clamp(MIN_KEPT_ROWS, MAX_KEPT_ROWS) {
            self.rows.pop_front();
        }
        self.rows.push_back(row);
        Ok(())
    }
}
