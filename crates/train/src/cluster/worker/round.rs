//! Takes a member through one round: it computes its part of the gradient, and sums all parts.

use std::sync::Arc;
use std::time::Instant;

use acctl_net::blocking;
use acctl_proto::training::report::Kind as ReportKind;
use acctl_proto::training::{Computed, Reduced, Round};
use futures::future::try_join;
use tokio::sync::{Mutex, mpsc, watch};

use super::exchange::GradientExchange;
use super::peer_service::RoundInbox;
use super::replica::TrainingReplica;
use super::roster::PeerRoster;
use super::round_accumulator::RoundAccumulator;
use super::tasks::{TaskContext, TaskOutput};
use crate::TrainError;
use crate::step::accumulator::AccumulatedGradient;
use crate::step::gradient::{Gradient, GradientPart, Losses};

/// All that a member needs for one round.
pub(super) struct RoundTask {
    pub(super) context: Arc<TaskContext>,
    pub(super) accumulator: Arc<Mutex<RoundAccumulator>>,
    pub(super) roster: Arc<PeerRoster>,
    pub(super) replica: Arc<TrainingReplica>,
    /// The number of the round.
    pub(super) task: u64,
    pub(super) order: Round,
}

impl RoundTask {
    /// Runs the round. The sum of the members' parts goes into `sum_buffer`, whose contents do not
    /// matter.
    pub(super) async fn run(self, sum_buffer: Vec<f32>) -> Result<TaskOutput, TrainError> {
        // Faster members may call while this one is still computing.
        let (call_sender, calls) = mpsc::channel(self.roster.size());
        let inbox = RoundInbox { task: self.task, calls: call_sender };
        self.context.newest_round.send_replace(Some(inbox));
        if self.roster.size() == 1 {
            return self.run_alone().await;
        }

        let network = &self.replica.model.network;
        let whole = 0..network.parameters();
        let mut sum = sum_buffer;
        sum.resize(whole.len(), 0.0);
        let (part_sender, own_gradient) = watch::channel(Vec::new());
        let exchange = GradientExchange {
            access: &self.context.access,
            roster: &self.roster,
            wire: self.context.wire,
            term: self.context.term,
            task: self.task,
            buckets: if self.roster.overlaps() { network.buckets() } else { vec![whole] },
            own_gradient,
            report_broken_link: |broken| self.context.report(self.task, ReportKind::Broken(broken)),
        };

        let computing = async {
            let losses = self.compute(Some(part_sender)).await?.losses;
            tracing::debug!(round = self.task, "exchanging the gradient");
            Ok::<_, TrainError>((losses, Instant::now()))
        };
        let summing = async { Ok(exchange.run(calls, &mut sum).await) };
        let ((losses, computed_at), squares) = try_join(computing, summing).await?;
        tracing::debug!(round = self.task, "exchanged it");
        let seconds = computed_at.elapsed().as_secs_f64();
        Ok(round_output(Gradient::OnHost(sum.into()), losses, squares, seconds))
    }

    /// Runs the round of a lone member, whose gradient stays where it was computed.
    async fn run_alone(self) -> Result<TaskOutput, TrainError> {
        let AccumulatedGradient { gradient, losses, .. } = self.compute(None).await?;
        blocking(move || {
            let squares = self.replica.model.sum_of_squares(&gradient)?;
            Ok(round_output(gradient, losses, squares, 0.0))
        })
        .await
    }

    /// Computes this member's part of the gradient, and reports that. If there is an exchange, the
    /// gradient goes to it through `parts`.
    async fn compute(
        &self,
        parts: Option<watch::Sender<Vec<GradientPart>>>,
    ) -> Result<AccumulatedGradient, TrainError> {
        // The guard moves into the blocking work, so it is held to the end of that work even if
        // this task is abandoned.
        let mut accumulator = self.accumulator.clone().lock_owned().await;
        let config = self.context.config.clone();
        let replica = self.replica.clone();
        let order = self.order.clone();
        let overlaps = self.roster.overlaps();
        let work = move || -> Result<(AccumulatedGradient, Computed), TrainError> {
            let model = &replica.model;
            let Some(parts) = parts else {
                return Ok(accumulator.accumulate(&config, model, order, None)?);
            };

            let deliver = |part| parts.send_modify(|delivered| delivered.push(part));
            if overlaps {
                let done = accumulator.accumulate(&config, model, order, Some(&deliver))?;
                accumulator.work_ahead(&config, model);
                return Ok(done);
            }
            let (accumulated, computed) = accumulator.accumulate(&config, model, order, None)?;
            deliver(GradientPart {
                start: 0,
                values: model.gradient_on_host(&accumulated.gradient)?,
            });
            Ok((accumulated, computed))
        };
        let (accumulated, computed) = blocking(work).await?;
        self.context.report(self.task, ReportKind::Computed(computed));
        Ok(accumulated)
    }
}

/// Returns the outcome of a round. The coordinator adds up the members' `squares` to get the norm
/// of the whole gradient.
fn round_output(sum: Gradient, losses: Losses, squares: f64, seconds: f64) -> TaskOutput {
    let Losses { objective: loss, denoising: denoising_error } = losses;
    TaskOutput::SummedGradient { sum, reply: Reduced { loss, denoising_error, squares, seconds } }
}
