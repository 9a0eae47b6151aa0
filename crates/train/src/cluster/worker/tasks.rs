//! Does the work that orders start: restoring, copying, reviewing, computing a round, and saving.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use acctl_net::{AccessFile, blocking};
use acctl_objects::Store;
use acctl_proto::training::report::Kind as ReportKind;
use acctl_proto::training::{
    Broken, Computed, CopyFrom, Reduced, Report, Review, Round, Saved, Version, Wire,
};
use tokio::sync::{Mutex, mpsc, watch};

use super::accumulator::GradientAccumulator;
use super::exchange::GradientExchange;
use super::peer_service::{RoundInbox, fetch_replica};
use super::replica::TrainingReplica;
use super::roster::{PeerRoster, connect_to_peer};
use crate::cluster::staging::staging_keys;
use crate::step::optimiser::sum_of_squares;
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
    Replica(Box<TrainingReplica>),
    /// A round has summed its gradient, which is to be kept for the commit.
    SummedGradient { sum: Arc<Vec<f32>>, reply: Reduced },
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
            let replica = TrainingReplica {
                network: Arc::new(network),
                state,
                version,
                rows: VecDeque::new(),
            };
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

    /// Hashes the replica, and scores the held-out examples in the order.
    pub(super) async fn review(
        self: Arc<Self>,
        accumulator: Arc<Mutex<GradientAccumulator>>,
        replica: Arc<TrainingReplica>,
        order: Review,
    ) -> Result<TaskOutput, TrainError> {
        let accumulator = accumulator.lock_owned().await;
        let reviewed =
            blocking(move || accumulator.review(&self.config, &replica, &order.examples)).await?;
        Ok(TaskOutput::Reply(ReportKind::Reviewed(reviewed)))
    }

    /// Computes this member's part of a step's gradient, and sums it with the others' parts into
    /// `sum_buffer`, whose contents do not matter.
    pub(super) async fn round(
        self: Arc<Self>,
        accumulator: Arc<Mutex<GradientAccumulator>>,
        roster: Arc<PeerRoster>,
        replica: Arc<TrainingReplica>,
        task: u64,
        order: Round,
        mut sum_buffer: Vec<f32>,
    ) -> Result<TaskOutput, TrainError> {
        // Faster members may call while this one is still computing.
        let (call_sender, calls) = mpsc::channel(roster.size());
        self.newest_round.send_replace(Some(RoundInbox { task, calls: call_sender }));

        // The guard moves into the blocking work, so it is held to the end of that work even if
        // this task is abandoned.
        let mut accumulator = accumulator.lock_owned().await;
        let config = self.config.clone();
        let (computed, own_gradient, losses) = blocking(move || {
            let start = Instant::now();
            let examples = accumulator.accumulate(&config, &replica, order)? as u32;
            let computed = Computed { examples, seconds: start.elapsed().as_secs_f64() };
            Ok::<_, TrainError>((computed, accumulator.gradient.clone(), accumulator.losses))
        })
        .await?;
        self.report(task, ReportKind::Computed(computed));

        let start = Instant::now();
        let sum = if roster.size() == 1 {
            own_gradient
        } else {
            tracing::debug!(round = task, "exchanging the gradient");
            sum_buffer.resize(own_gradient.len(), 0.0);
            let exchange = GradientExchange {
                access: &self.access,
                roster: &roster,
                wire: self.wire,
                term: self.term,
                task,
                own_gradient: &own_gradient,
                report_broken_link: |broken| self.report(task, ReportKind::Broken(broken)),
            };
            exchange.run(calls, &mut sum_buffer).await;
            tracing::debug!(round = task, "exchanged it");
            Arc::new(sum_buffer)
        };
        let seconds = start.elapsed().as_secs_f64();

        blocking(move || {
            // The coordinator adds up the slices' squares to get the norm of the whole gradient.
            let squares = sum_of_squares(&sum[roster.own_slice(sum.len())]);
            let reply = Reduced {
                loss: losses.objective,
                denoising_error: losses.denoising,
                squares,
                seconds,
            };
            Ok(TaskOutput::SummedGradient { sum, reply })
        })
        .await
    }

    /// Stages a checkpoint and a model beside the task in hand, and reports when that is done.
    pub(super) fn save_in_background(self: Arc<Self>, task: u64, replica: Arc<TrainingReplica>) {
        tokio::task::spawn_blocking(move || {
            let keys = staging_keys(self.term, task);
            let written = checkpoint::write(
                &self.store,
                &keys,
                &self.config,
                &replica.network,
                &replica.state,
            );
            let error = match written {
                Ok(()) => String::new(),
                Err(cause) => cause.to_string(),
            };
            self.report(task, ReportKind::Saved(Saved { error }));
        });
    }
}
