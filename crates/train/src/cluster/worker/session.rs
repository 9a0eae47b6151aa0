//! One membership: a worker follows orders until it is dismissed or the link fails.

use std::sync::Arc;
use std::time::Instant;

use acctl_net::{AccessFile, blocking, describe};
use acctl_objects::Store;
use acctl_proto::training::order::Kind as Do;
use acctl_proto::training::report::Kind as Reply;
use acctl_proto::training::{
    Broken, Commit, Computed, CopyFrom, Dismiss, Leaving, Order, Reduced, Report, Review, Round,
    Saved, Version, Wire,
};
use futures::future::{BoxFuture, pending};
use tokio::sync::{Mutex, mpsc, watch};
use tonic::Streaming;

use super::exchange::{Exchange, Team, connect};
use super::peer::{self, Gate};
use super::replica::{Bench, Held, Replica};
use super::{Setback, Worker};
use crate::cluster::staged;
use crate::step::optimiser::sum_of_squares;
use crate::{TrainConfig, TrainError, checkpoint};

/// What the tasks of a membership share.
pub(super) struct Session {
    pub(super) access: AccessFile,
    pub(super) config: Arc<TrainConfig>,
    pub(super) store: Store,
    pub(super) term: u64,
    pub(super) wire: Wire,
    /// A task makes one report for each other member at most.
    pub(super) reports: mpsc::UnboundedSender<Report>,
    pub(super) gate: watch::Sender<Gate>,
}

enum Outcome {
    Replica(Box<Replica>),
    /// A round's summed gradient.
    Sum(Arc<Vec<f32>>, Reduced),
    Reply(Reply),
}

/// Dropping it abandons the task. A device finishes what it has begun, and keeps the result.
type Task = BoxFuture<'static, Result<Outcome, TrainError>>;

fn confused(what: &str) -> Setback {
    Setback::Passing(TrainError::Silent(format!("it ordered {what}")))
}

impl Session {
    fn report(&self, task: u64, reply: Reply) {
        // If the link is gone, the stream of orders says so.
        let _ = self.reports.send(Report { task, kind: Some(reply) });
    }

    async fn restore(self: Arc<Self>, task: u64) -> Result<Outcome, TrainError> {
        blocking(move || {
            let (network, state) = checkpoint::load_or_start(&self.store, &self.config)?;
            let (version, rows) = (Version { step: state.step, term: self.term, task }, [].into());
            Ok(Outcome::Replica(Replica { network: network.into(), state, version, rows }.into()))
        })
        .await
    }

    async fn copy(self: Arc<Self>, order: CopyFrom) -> Result<Outcome, TrainError> {
        let (source, version) =
            (order.source.unwrap_or_default(), order.version.unwrap_or_default());
        let copy = async {
            peer::copy(connect(&self.access, &source).await?, version, self.config.clone()).await
        };
        Ok(match copy.await {
            Ok(replica) => Outcome::Replica(replica.into()),
            Err(cause) => Outcome::Reply(Reply::Broken(Broken { member: source.id, cause })),
        })
    }

    async fn review(
        self: Arc<Self>,
        bench: Arc<Mutex<Bench>>,
        replica: Arc<Replica>,
        order: Review,
    ) -> Result<Outcome, TrainError> {
        let bench = bench.lock_owned().await;
        let reviewed = blocking(move || bench.review(&self.config, &replica, &order.examples));
        Ok(Outcome::Reply(Reply::Reviewed(reviewed.await?)))
    }

    /// `spare` is a buffer for the sum.
    async fn round(
        self: Arc<Self>,
        (bench, team): (Arc<Mutex<Bench>>, Arc<Team>),
        replica: Arc<Replica>,
        (task, order): (u64, Round),
        mut spare: Vec<f32>,
    ) -> Result<Outcome, TrainError> {
        let (callers, calls) = mpsc::channel(team.size());
        self.gate.send_replace(Some((task, callers)));
        let (mut bench, config) = (bench.lock_owned().await, self.config.clone());
        let (computed, own, losses) = blocking(move || {
            let start = Instant::now();
            let examples = bench.compute(&config, &replica, order)? as u32;
            let computed = Computed { examples, seconds: start.elapsed().as_secs_f64() };
            Ok::<_, TrainError>((computed, bench.gradient.clone(), bench.losses))
        })
        .await?;
        self.report(task, Reply::Computed(computed));

        let start = Instant::now();
        let sum = if team.size() == 1 {
            own
        } else {
            tracing::debug!(round = task, "exchanging the gradient");
            spare.resize(own.len(), 0.0);
            let blame = |member, cause| self.report(task, Reply::Broken(Broken { member, cause }));
            let (access, team, wire, term) = (&self.access, &*team, self.wire, self.term);
            Exchange { access, team, wire, term, task, own: &own, blame }
                .run(calls, &mut spare)
                .await;
            tracing::debug!(round = task, "exchanged it");
            Arc::new(spare)
        };
        let (seconds, loss, denoising_error) =
            (start.elapsed().as_secs_f64(), losses.objective, losses.denoising);
        blocking(move || {
            let squares = sum_of_squares(&sum[team.own_slice(sum.len())]);
            Ok(Outcome::Sum(sum, Reduced { loss, denoising_error, squares, seconds }))
        })
        .await
    }

    fn save(self: Arc<Self>, task: u64, replica: Arc<Replica>) {
        tokio::task::spawn_blocking(move || {
            let (keys, Replica { network, state, .. }) = (staged(self.term, task), &*replica);
            let written = checkpoint::write(&self.store, &keys, &self.config, network, state);
            let error = written.err().map_or(String::new(), |cause| cause.to_string());
            self.report(task, Reply::Saved(Saved { error }));
        });
    }
}

impl Worker {
    fn replica(&self) -> Result<Arc<Replica>, Setback> {
        self.held.borrow().clone().ok_or_else(|| confused("work on a model that is not here"))
    }

    pub(super) async fn follow(
        &mut self,
        session: Arc<Session>,
        mut orders: Streaming<Order>,
    ) -> Result<Dismiss, Setback> {
        let (mut serial, mut running): (u64, Task) = (0, Box::pin(pending()));
        let (mut team, mut sum, mut spare) = (Arc::new(Team::default()), None, Vec::new());
        let (mut stop, mut is_leaving) = (Box::pin(self.stopped()), false);
        loop {
            let order = tokio::select! {
                order = orders.message() => order,
                outcome = &mut running => {
                    running = Box::pin(pending());
                    let reply = match outcome? {
                        Outcome::Replica(replica) => self.install(*replica).await,
                        Outcome::Sum(values, reduced) => {
                            sum = Some(values);
                            Reply::Reduced(reduced)
                        }
                        Outcome::Reply(reply) => reply,
                    };
                    session.report(serial, reply);
                    continue;
                }
                () = &mut stop, if !is_leaving => {
                    is_leaving = true;
                    session.report(serial, Reply::Leaving(Leaving {}));
                    continue;
                }
            };
            let lost = |cause| Setback::Passing(TrainError::Silent(cause));
            let order = order.map_err(|status| lost(describe(&status)))?;
            let Order { task, kind } = order.ok_or_else(|| lost("it closed the link".into()))?;
            let (session, bench) = (session.clone(), self.bench.clone());
            running = match kind.ok_or_else(|| confused("something unknown"))? {
                Do::Restore(_) => self.discard(session.restore(task)),
                Do::Copy(order) => self.discard(session.copy(order)),
                Do::Review(order) => Box::pin(session.review(bench, self.replica()?, order)),
                Do::Round(order) => {
                    let replica = self.replica()?;
                    if order.base != Some(replica.version) || team.size() == 0 {
                        return Err(confused("a round that does not follow on"));
                    }
                    let (tools, spare) = ((bench, team.clone()), std::mem::take(&mut spare));
                    Box::pin(session.round(tools, replica, (task, order), spare))
                }
                Do::Roster(roster) => {
                    team = team.with(roster).ok_or_else(|| confused("an impossible rank"))?.into();
                    continue;
                }
                Do::Commit(commit) => {
                    let sum = sum.take().filter(|_| task == serial);
                    let sum = sum.ok_or_else(|| confused("a commit of another round"))?;
                    spare = self.commit(session, task, commit, sum).await;
                    continue;
                }
                Do::Save(_) => {
                    session.save(task, self.replica()?);
                    continue;
                }
                Do::Dismiss(dismiss) => return Ok(dismiss),
            };
            (serial, sum) = (task, None);
        }
    }

    fn discard(
        &self,
        replacement: impl Future<Output = Result<Outcome, TrainError>> + Send + 'static,
    ) -> Task {
        self.held.send_replace(None);
        Box::pin(replacement)
    }

    async fn install(&mut self, replica: Replica) -> Reply {
        tracing::info!("training from step {} on {}", replica.state.step, self.devices);
        let holding = replica.holding();
        // Nothing that was computed from the old replica may be kept: it may have been corrupt.
        *self.bench.lock().await = Bench::new(self.devices.clone());
        self.held.send_replace(Some(replica.into()));
        Reply::Holding(holding)
    }

    /// Returns the buffer of the sum, for use in the next round.
    async fn commit(
        &mut self,
        session: Arc<Session>,
        task: u64,
        commit: Commit,
        sum: Arc<Vec<f32>>,
    ) -> Vec<f32> {
        (self.steps, self.setbacks) = (self.steps + 1, 0);
        let (held, row) = (self.held.clone(), commit.row.unwrap_or_default());
        blocking(move || {
            held.send_modify(|held: &mut Held| {
                let Some(replica) = held.as_mut().map(Arc::make_mut) else { return };
                replica.apply(&session.config, row, &sum);
                replica.state.loss_scale = commit.loss_scale;
                replica.version = Version { step: row.step, term: session.term, task };
            });
            Arc::into_inner(sum).unwrap_or_default()
        })
        .await
    }
}
