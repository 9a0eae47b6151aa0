//! Does the work that orders start: restoring, copying, reviewing and saving.

use std::collections::VecDeque;
use std::sync::Arc;

use acctl_net::{AccessFile, blocking};
use acctl_objects::Store;
use acctl_proto::training::report::Kind as ReportKind;
use acctl_proto::training::{
    Broken, CopyFrom, Reduced, Report, Review, Reviewed, Saved, Version, Wire,
};
use tokio::sync::{Mutex, mpsc, watch};

use super::peer_service::{RoundInbox, fetch_replica};
use super::replica::{LoadedReplica, TrainingReplica};
use super::roster::connect_to_peer;
use super::round_accumulator::RoundAccumulator;
use crate::cluster::staging::staging_keys;
use crate::step::gradient::Gradient;
use crate::{TrainConfig, TrainError, checkpoint};

/// What the tasks of one membership share.
pub(super) struct TaskContext {
    pub(super) access: AccessFile,
    pub(super) config: Arc<TrainConfig>,
    pub(super) store: Store,
    pub(super) term: u64,
    pub(super) wire: Wire,
    /// This queue needs no bound, because a task makes at most one report for each other member.
    pub(super) reports: mpsc::UnboundedSender<Report>,
    /// This tells the peer service where to send the other members' calls.
    pub(super) newest_round: watch::Sender<Option<RoundInbox>>,
}

/// What a task that has finished hands back to the loop that follows orders.
pub(super) enum TaskOutput {
    /// This replica was restored or copied, and is to be installed.
    Replica(Box<LoadedReplica>),
    /// A round has summed its gradient, which is to be kept for the commit.
    SummedGradient { sum: Gradient, reply: Reduced },
    /// Only this reply is left to send.
    Reply(ReportKind),
}

impl TaskContext {
    pub(super) fn report(&self, task: u64, reply: ReportKind) {
        // If the link is gone, the stream of orders says so.
        let _ = self.reports.send(Report { task, kind: Some(reply) });
    }

    /// Loads the newest whole checkpoint, or starts the run.
    pub(super) async fn restore(self: Arc<Self>, task: u64) -> Result<TaskOutput, TrainError> {
        blocking(move || {
            let (network, state) = checkpoint::load_or_start(&self.store, &self.config)?;
            let version = Version { step: state.step, term: self.term, task };
            let replica = LoadedReplica { network, state, version, rows: VecDeque::new() };
            Ok(TaskOutput::Replica(Box::new(replica)))
        })
        .await
    }

    /// Copies another member's replica. A failure is reported as a broken link to that member.
    pub(super) async fn copy(self: Arc<Self>, order: CopyFrom) -> Result<TaskOutput, TrainError> {
        let source = order.source.unwrap_or_default();
        let version = order.version.unwrap_or_default();
        let fetched = match connect_to_peer(&self.access, &source).await {
            Ok(channel) => fetch_replica(channel, version, self.config.clone()).await,
            Err(cause) => Err(cause),
        };
        Ok(match fetched {
            Ok(replica) => TaskOutput::Replica(Box::new(replica)),
            Err(cause) => {
                TaskOutput::Reply(ReportKind::Broken(Broken { member: source.id, cause }))
            }
        })
    }

    /// Scores the held-out examples that `order` names, and hashes the replica if there are others
    /// to compare it with.
    pub(super) async fn review(
        self: Arc<Self>,
        accumulator: Arc<Mutex<RoundAccumulator>>,
        replica: Arc<TrainingReplica>,
        order: Review,
    ) -> Result<TaskOutput, TrainError> {
        let mut accumulator = accumulator.lock_owned().await;
        blocking(move || {
            accumulator.stop_working_ahead(&replica.model);
            let validation_error =
                accumulator.validation_error(&self.config, &replica.model, &order.examples)?;
            // A lone replica is not hashed, as that would copy its whole state from the device.
            let described =
                if order.is_only_replica { Reviewed::default() } else { replica.describe()? };
            let reviewed = Reviewed { validation_error, ..described };
            Ok(TaskOutput::Reply(ReportKind::Reviewed(reviewed)))
        })
        .await
    }

    /// Stages a checkpoint and a model beside the task in hand, and reports when that is done.
    pub(super) fn save_in_background(self: Arc<Self>, task: u64, replica: Arc<TrainingReplica>) {
        tokio::task::spawn_blocking(move || {
            let keys = staging_keys(self.term, task);
            let model = &replica.model;
            let written = model.state_on_host().map_err(TrainError::from).and_then(|state| {
                checkpoint::write(&self.store, &keys, &self.config, &model.network, &state)
            });
            let error = match written {
                Ok(()) => String::new(),
                Err(cause) => cause.to_string(),
            };
            self.report(task, ReportKind::Saved(Saved { error }));
        });
    }
}
