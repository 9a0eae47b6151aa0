//! Keeps track of a worker's leases: it renews them, reports on their curves, and hands them back.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use acctl_net::health;
use acctl_proto::jobs::tasks_client::TasksClient;
use acctl_proto::jobs::{Failure, Grant, Heartbeat, Outcomes};
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::load::WorkerLoad;
use super::outcome::CurveOutcome;
use crate::JobError;
use crate::link::{ServiceLink, unary_call};

/// Leases are renewed this often, which is also how soon a cancelled job's curves are dropped.
const RENEW_EVERY: Duration = Duration::from_millis(500);
/// The worker's health check fails once the service has answered no heartbeat for this long.
const SERVICE_IS_WELL_FOR: Duration = RENEW_EVERY.saturating_mul(10);
/// Outcomes gather for this long, as each report costs Redis a write to its disk.
const REPORT_EVERY: Duration = Duration::from_millis(20);

/// The right to work on some curves of one job. The tasks of those curves share it.
pub(super) struct Lease {
    pub(super) id: String,
    pub(super) owner: String,
    /// A curve fails once it has been computed for this long.
    pub(super) time_limit: Option<Duration>,
    lost: CancellationToken,
}

impl Lease {
    /// Says whether work on its curves should stop. A lost lease is never regained.
    pub(super) fn is_lost(&self) -> bool {
        self.lost.is_cancelled()
    }

    /// Says whether a curve whose computing began at `start` has had its time.
    pub(super) fn is_overdue(&self, start: Instant) -> bool {
        self.time_limit.is_some_and(|limit| start.elapsed() > limit)
    }

    pub(super) fn mark_lost(&self) {
        self.lost.cancel();
    }
}

/// A lease that the worker holds until all its curves have been reported.
pub(super) struct HeldLease {
    pub(super) lease: Arc<Lease>,
    unreported_curves: usize,
    /// Some curve has ended with no outcome, and goes back to the queue once the others have ended.
    has_dropped_curves: bool,
}

/// Something that keeps the worker from working, which heartbeats tell the service for a while.
struct TroubleNotice {
    text: String,
    shown_until: Instant,
}

/// The leases that a worker holds, with the rest of the state that its tasks share and wait on.
#[derive(Default)]
pub(super) struct HeldLeases {
    /// The key is the lease's id.
    pub(super) leases: HashMap<String, HeldLease>,
    /// This is the id of the lease that was asked for last. The service may have granted it even if
    /// no answer has come.
    pub(super) last_requested: Option<String>,
    /// The service had no work when it was last asked.
    pub(super) found_no_work: bool,
    pub(super) load: WorkerLoad,
    trouble: Option<TroubleNotice>,
    /// For each job that this worker could not do, this is when it may be tried again.
    pub(super) shunned_until: HashMap<String, Instant>,
    /// The store has failed, and has not taken a write since.
    pub(super) needs_write_check: bool,
    /// This counts the curves that have been reported as done.
    pub(super) done: u64,
    /// This counts the curves that have been reported as failed.
    pub(super) failed: u64,
}

impl HeldLeases {
    pub(super) fn ids(&self) -> Vec<String> {
        self.leases.keys().cloned().collect()
    }

    /// Says whether the worker has nothing to do, and the service had nothing to give it.
    pub(super) fn is_idle(&self) -> bool {
        self.found_no_work && self.leases.is_empty()
    }

    /// Returns the trouble to tell the service, which is empty if there is none.
    fn current_trouble(&self) -> String {
        match &self.trouble {
            Some(notice) if Instant::now() < notice.shown_until => notice.text.clone(),
            _ => String::new(),
        }
    }
}

/// A curve whose outcome has yet to be reported.
pub(super) struct EndedCurve {
    pub(super) lease: Arc<Lease>,
    /// This is the curve's place in its job.
    pub(super) place: u32,
    pub(super) outcome: CurveOutcome,
}

/// The curves of one lease that have ended since the last report.
#[derive(Default)]
struct LeaseReport {
    outcomes: Outcomes,
    /// This also counts the dropped curves, which the service is not told about.
    ended_curves: usize,
}

impl LeaseReport {
    fn add(&mut self, place: u32, outcome: CurveOutcome) {
        self.ended_curves += 1;
        match outcome {
            CurveOutcome::Done { seconds, bytes } => {
                self.outcomes.done.push(place);
                self.outcomes.seconds += seconds;
                self.outcomes.bytes += bytes;
            }
            CurveOutcome::Failed { error, seconds } => {
                self.outcomes.seconds += seconds;
                // The service knows the curve's name.
                self.outcomes.failed.push(Failure { curve: place, name: String::new(), error });
            }
            CurveOutcome::Dropped => {}
        }
    }
}

/// What a heartbeat asks the service to do with the leases that it names.
#[derive(Clone, Copy)]
enum HeartbeatKind {
    Renew,
    Release,
    /// The service releases the leases, and no longer counts the worker.
    Leave,
}

/// Holds a worker's leases, and keeps the service informed about them.
pub(super) struct LeaseTracker {
    pub(super) link: ServiceLink,
    worker_name: String,
    /// This is a channel so that tasks can wait for the state to change.
    pub(super) held: watch::Sender<HeldLeases>,
    /// This leads to [`Self::keep_reporting`]. It needs no bound, because it never holds more than
    /// the curves of the held leases.
    pub(super) ended_curves: mpsc::UnboundedSender<EndedCurve>,
}

impl LeaseTracker {
    pub(super) fn new(
        link: ServiceLink,
        worker_name: String,
        ended_curves: mpsc::UnboundedSender<EndedCurve>,
    ) -> Self {
        Self { link, worker_name, held: watch::Sender::default(), ended_curves }
    }

    /// Takes on a lease that was just granted. It is renewed until all its curves have ended.
    pub(super) fn hold(&self, id: String, grant: &Grant) -> Arc<Lease> {
        let lease = Arc::new(Lease {
            id: id.clone(),
            owner: grant.owner.clone(),
            time_limit: (grant.max_curve_seconds > 0)
                .then(|| Duration::from_secs(grant.max_curve_seconds)),
            lost: CancellationToken::new(),
        });
        let entry = HeldLease {
            lease: lease.clone(),
            unreported_curves: grant.curves.len(),
            has_dropped_curves: false,
        };
        self.held.send_modify(|held| {
            held.leases.insert(id, entry);
        });
        lease
    }

    pub(super) async fn wait_for(&self, condition: impl FnMut(&HeldLeases) -> bool) {
        drop(self.held.subscribe().wait_for(condition).await.expect("the sender is here"));
    }

    /// Shows `text` to users in the status of their jobs, for the next `duration`.
    pub(super) fn show_trouble(&self, text: String, duration: Duration) {
        self.held.send_modify(|held| {
            held.trouble = Some(TroubleNotice { text, shown_until: Instant::now() + duration });
        });
    }

    /// Leaves a job to other workers for a while, and tells users why.
    pub(super) fn shun(&self, job_id: &str, error: &JobError, duration: Duration) {
        let trouble = format!("cannot do job {job_id}: {error}");
        let now = Instant::now();
        self.held.send_modify(|held| {
            held.needs_write_check |= matches!(error, JobError::Store(_));
            let earlier = held.shunned_until.insert(job_id.to_owned(), now + duration);
            if earlier.is_none_or(|until| until < now) {
                tracing::warn!(job = job_id, "{trouble}; its curves go back to the queue");
            }
        });
        self.show_trouble(trouble, duration + SERVICE_IS_WELL_FOR);
    }

    /// Sends one heartbeat, and marks as lost those leases that the service no longer has.
    async fn send_heartbeat(
        &self,
        lease_ids: Vec<String>,
        kind: HeartbeatKind,
    ) -> Result<(), JobError> {
        let heartbeat = Heartbeat {
            worker: self.worker_name.clone(),
            leases: lease_ids,
            trouble: self.held.borrow().current_trouble(),
            release: matches!(kind, HeartbeatKind::Release | HeartbeatKind::Leave),
            last: matches!(kind, HeartbeatKind::Leave),
        };
        let lost = unary_call!(self.link, TasksClient.renew(heartbeat))?;
        health::vouch("service", SERVICE_IS_WELL_FOR);

        let held = self.held.borrow();
        for id in &lost.leases {
            if let Some(entry) = held.leases.get(id) {
                entry.lease.mark_lost();
            }
        }
        Ok(())
    }

    /// Renews all held leases again and again. It returns only with an error.
    pub(super) async fn keep_renewing(&self) -> JobError {
        loop {
            let lease_ids = self.held.borrow().ids();
            if let Err(error) = self.send_heartbeat(lease_ids, HeartbeatKind::Renew).await {
                return error;
            }
            tokio::time::sleep(RENEW_EVERY).await;
        }
    }

    /// Renews one lease now, and says whether it still holds.
    pub(super) async fn confirm(&self, lease: &Lease) -> Result<bool, JobError> {
        self.send_heartbeat(vec![lease.id.clone()], HeartbeatKind::Renew).await?;
        Ok(!lease.is_lost())
    }

    /// Hands back a lease, with those of its curves that have not been reported.
    pub(super) async fn release(&self, lease_id: &str) -> Result<(), JobError> {
        self.send_heartbeat(vec![lease_id.into()], HeartbeatKind::Release).await?;
        self.held.send_modify(|held| {
            held.leases.remove(lease_id);
        });
        Ok(())
    }

    /// Hands back these leases, and tells the service that the worker is exiting.
    pub(super) async fn leave(&self, lease_ids: Vec<String>) -> Result<(), JobError> {
        self.send_heartbeat(lease_ids, HeartbeatKind::Leave).await
    }

    /// Reports curves as they end, with one call for each lease. It returns only with an error.
    pub(super) async fn keep_reporting(
        &self,
        mut ended_curves: mpsc::UnboundedReceiver<EndedCurve>,
    ) -> JobError {
        loop {
            let mut gathered = Vec::new();
            ended_curves.recv_many(&mut gathered, usize::MAX).await;

            let mut reports = HashMap::<String, LeaseReport>::new();
            for EndedCurve { lease, place, outcome } in gathered {
                reports.entry(lease.id.clone()).or_default().add(place, outcome);
            }
            for (lease_id, report) in reports {
                if let Err(error) = self.send_report(lease_id, report).await {
                    return error;
                }
            }
            tokio::time::sleep(REPORT_EVERY).await;
        }
    }

    /// Sends a report. If all its lease's curves have ended, the lease is handed back or forgotten.
    async fn send_report(&self, lease_id: String, report: LeaseReport) -> Result<(), JobError> {
        let outcomes = Outcomes { lease: lease_id.clone(), ..report.outcomes };
        let done = outcomes.done.len() as u64;
        let failed = outcomes.failed.len() as u64;
        if done + failed > 0 {
            unary_call!(self.link, TasksClient.complete(outcomes))?;
        }

        let mut needs_release = false;
        self.held.send_modify(|held| {
            held.done += done;
            held.failed += failed;
            let Some(entry) = held.leases.get_mut(&lease_id) else { return };
            entry.unreported_curves -= report.ended_curves;
            entry.has_dropped_curves |= report.ended_curves as u64 > done + failed;
            if entry.unreported_curves == 0 {
                needs_release = entry.has_dropped_curves;
                if !needs_release {
                    held.leases.remove(&lease_id);
                }
            }
        });
        if needs_release {
            self.release(&lease_id).await?;
        }
        Ok(())
    }
}
