//! Follows the coordinator's orders for one membership, until a dismissal or a failure of the link.

use std::sync::Arc;

use acctl_net::{blocking, describe};
use acctl_proto::training::order::Kind as OrderKind;
use acctl_proto::training::report::Kind as ReportKind;
use acctl_proto::training::{Commit, Dismiss, Leaving, Order, Version};
use futures::future::{BoxFuture, pending};
use tonic::Streaming;

use super::error::MembershipError;
use super::replica::{LoadedReplica, TrainingReplica};
use super::roster::PeerRoster;
use super::round::RoundTask;
use super::round_accumulator::RoundAccumulator;
use super::state::TrainWorker;
use super::tasks::{TaskContext, TaskOutput};
use crate::TrainError;
use crate::step::gradient::Gradient;

/// The task in hand. Dropping it abandons the task, but a device finishes what it has begun, and
/// the accumulator keeps the result.
type TaskFuture = BoxFuture<'static, Result<TaskOutput, TrainError>>;

/// Returns a task that never ends, which stands in while there is nothing to do.
fn idle() -> TaskFuture {
    Box::pin(pending())
}

impl TrainWorker {
    /// Runs one task at a time while it listens for orders, and returns the dismissal.
    pub(super) async fn follow_orders(
        &mut self,
        context: Arc<TaskContext>,
        mut orders: Streaming<Order>,
    ) -> Result<Dismiss, MembershipError> {
        let mut current_task = 0;
        let mut running = idle();
        let mut roster = Arc::new(PeerRoster::default());
        // The summed gradient of the current round waits here for its commit.
        let mut uncommitted_sum = None;
        let mut spare_buffer = Vec::new();
        let mut interrupted = Box::pin(self.interrupted());
        let mut is_leaving = false;
        loop {
            let received = tokio::select! {
                received = orders.message() => received,
                output = &mut running => {
                    running = idle();
                    let reply = match output? {
                        TaskOutput::Replica(loaded) => {
                            self.install_replica(&context, *loaded).await?
                        }
                        TaskOutput::SummedGradient { sum, reply } => {
                            uncommitted_sum = Some(sum);
                            ReportKind::Reduced(reply)
                        }
                        TaskOutput::Reply(reply) => reply,
                    };
                    context.report(current_task, reply);
                    continue;
                }
                () = &mut interrupted, if !is_leaving => {
                    is_leaving = true;
                    context.report(current_task, ReportKind::Leaving(Leaving {}));
                    continue;
                }
            };
            let Order { task, kind } = match received {
                Ok(Some(order)) => order,
                Ok(None) => return Err(MembershipError::link_lost("it closed the link".into())),
                Err(status) => return Err(MembershipError::link_lost(describe(&status))),
            };
            let Some(kind) = kind else {
                return Err(MembershipError::unexpected_order("something unknown"));
            };

            // The first four kinds of order replace the task in hand. The others leave it running.
            let context = context.clone();
            let accumulator = self.accumulator.clone();
            running = match kind {
                OrderKind::Restore(_) => {
                    self.discard_replica();
                    Box::pin(context.restore(task))
                }
                OrderKind::Copy(order) => {
                    self.discard_replica();
                    Box::pin(context.copy(order))
                }
                OrderKind::Review(order) => {
                    Box::pin(context.review(accumulator, self.require_replica()?, order))
                }
                OrderKind::Round(order) => {
                    let replica = self.require_replica()?;
                    if order.base != Some(replica.version) || roster.size() == 0 {
                        let what = "a round that does not follow on";
                        return Err(MembershipError::unexpected_order(what));
                    }
                    let roster = roster.clone();
                    let round = RoundTask { context, accumulator, roster, replica, task, order };
                    Box::pin(round.run(std::mem::take(&mut spare_buffer)))
                }
                OrderKind::Roster(order) => {
                    let Some(updated) = roster.updated(order) else {
                        return Err(MembershipError::unexpected_order("an impossible rank"));
                    };
                    roster = Arc::new(updated);
                    continue;
                }
                OrderKind::Commit(commit) => {
                    let sum = match uncommitted_sum.take() {
                        Some(sum) if task == current_task => sum,
                        _ => {
                            let what = "a commit of another round";
                            return Err(MembershipError::unexpected_order(what));
                        }
                    };
                    spare_buffer = self.commit(context, task, commit, sum).await?;
                    continue;
                }
                OrderKind::Save(_) => {
                    context.save_in_background(task, self.require_replica()?);
                    continue;
                }
                OrderKind::Dismiss(dismiss) => return Ok(dismiss),
            };
            current_task = task;
            uncommitted_sum = None;
        }
    }

    fn require_replica(&self) -> Result<Arc<TrainingReplica>, MembershipError> {
        let replica = self.replica.borrow().clone();
        replica.ok_or_else(|| MembershipError::unexpected_order("work on a model that is not here"))
    }

    fn discard_replica(&self) {
        self.replica.send_replace(None);
    }

    /// Takes on a replica that was restored or copied, and returns the reply that says so.
    async fn install_replica(
        &mut self,
        context: &TaskContext,
        loaded: LoadedReplica,
    ) -> Result<ReportKind, TrainError> {
        tracing::info!("training from step {} on {}", loaded.state.step, self.devices);
        let mut accumulator = self.accumulator.lock().await;
        // Nothing that was computed from the old replica may be kept: it may have been corrupt.
        *accumulator = RoundAccumulator::new();

        let devices = self.devices.clone();
        let config = context.config.clone();
        let replica = blocking(move || loaded.put_on(&devices, &config)).await?;
        let holding = replica.holding();
        self.replica.send_replace(Some(Arc::new(replica)));
        Ok(ReportKind::Holding(holding))
    }

    /// Applies the summed gradient of the round `task` to the replica. Returns the buffer of the
    /// sum for use in the next round, or an empty one if there is none to spare.
    async fn commit(
        &mut self,
        context: Arc<TaskContext>,
        task: u64,
        commit: Commit,
        sum: Gradient,
    ) -> Result<Vec<f32>, TrainError> {
        self.steps_committed += 1;
        self.failures_in_a_row = 0;
        let replica_sender = self.replica.clone();
        let row = commit.row.unwrap_or_default();
        let mut accumulator = self.accumulator.clone().lock_owned().await;
        blocking(move || {
            let mut applied = Ok(());
            replica_sender.send_modify(|held| {
                let Some(replica) = held.as_mut().map(Arc::make_mut) else { return };
                accumulator.stop_working_ahead(&replica.model);
                applied = replica.apply(&context.config, row, &sum);
                replica.model.set_loss_scale(commit.loss_scale);
                replica.version = Version { step: row.step, term: context.term, task };
            });
            applied?;
            Ok(match sum {
                Gradient::OnHost(values) => Arc::into_inner(values).unwrap_or_default(),
                Gradient::OnDevice(_) => Vec::new(),
            })
        })
        .await
    }
}
