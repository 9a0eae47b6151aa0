//! Starts a worker, decides when it stops, and hands its leases back on the way out.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use acctl_model::Devices;
use acctl_net::{ServerConnector, ServerRole, hostname};
use acctl_objects::{Credentials, Store};
use acctl_pipeline::threads;
use acctl_results::ResultTree;
use serde::Serialize;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::leaser::CurveLeaser;
use super::runner::CurveRunner;
use super::tracker::{HeldLeases, LeaseTracker};
use crate::JobError;
use crate::link::ServiceLink;

/// On the way out, a worker waits this long for its finished curves to be reported.
const REPORT_WITHIN: Duration = Duration::from_secs(2);
/// It then waits this long for the service to take back its other curves.
const HAND_BACK_WITHIN: Duration = Duration::from_secs(10);
/// If it held no curves, it only waits this long for the service to note that it has gone.
const SIGN_OFF_WITHIN: Duration = Duration::from_secs(2);

/// How to work for a job service.
pub struct WorkerOptions {
    /// This is the path of the access file that names the service.
    pub access: PathBuf,
    /// The worker opens the service's store with these.
    pub credentials: Credentials,
    /// The worker fails once the service or the store has been down for this long.
    pub patience: Duration,
    /// The worker stops once it has had nothing to do for this long.
    pub idle_timeout: Option<Duration>,
    /// Results that are finished in this directory are copied, and not computed again.
    pub reuse: Option<PathBuf>,
}

/// How many curves a worker reported as done, and how many as failed.
#[derive(Serialize)]
pub struct WorkerSummary {
    pub done: u64,
    pub failed: u64,
}

/// Computes curves for a job service, until `should_stop` returns true or the worker has been idle
/// for too long.
pub fn work(
    options: &WorkerOptions,
    devices: Devices,
    should_stop: impl Fn() -> bool,
) -> Result<WorkerSummary, JobError> {
    let slots = threads::slots(&devices);
    let connector = ServerConnector::early(options.access.clone(), ServerRole::JobService);
    let link = ServiceLink::new(connector, options.patience);
    let worker_name = format!("{}/{}", hostname(), std::process::id());
    let (ended_sender, ended_receiver) = mpsc::unbounded_channel();
    let tracker = LeaseTracker::new(link, worker_name, ended_sender);
    let earlier_results = options.reuse.as_deref().map(Store::directory).transpose()?;
    let runner = Arc::new(CurveRunner::new(tracker, slots, earlier_results.map(ResultTree::new)));

    let runtime = acctl_net::runtime(1)?;
    let stopped = runtime.block_on(async {
        let (fatal_errors, mut first_fatal_error) = mpsc::channel(1);

        // Reporting is a task of its own, so that it goes on while the worker leaves.
        let reporter = runner.clone();
        let reporter_errors = fatal_errors.clone();
        let _reporting = AbortOnDropHandle::new(tokio::spawn(async move {
            let error = reporter.tracker.keep_reporting(ended_receiver).await;
            reporter_errors.try_send(error)
        }));

        let stopped = tokio::select! {
            error = lease_and_renew(&runner, options, devices, slots, &fatal_errors) => Err(error),
            Some(error) = first_fatal_error.recv() => Err(error),
            () = acctl_net::until(should_stop) => Ok(()),
            () = idle_for(&runner.tracker, options.idle_timeout) => Ok(()),
        };

        // After an error of the model, a curve may have broken the device, so the leases are left
        // to run out, which counts against their curves. Without a link, nothing can be sent.
        if !matches!(stopped, Err(JobError::Model(_) | JobError::Net(_))) {
            leave(&runner.tracker).await;
        }
        stopped
    });
    runtime.shutdown_background();

    stopped?;
    let HeldLeases { done, failed, .. } = *runner.tracker.held.borrow();
    Ok(WorkerSummary { done, failed })
}

/// Takes leases and keeps them alive. It returns only with an error.
async fn lease_and_renew(
    runner: &Arc<CurveRunner>,
    options: &WorkerOptions,
    devices: Devices,
    slots: usize,
    fatal_errors: &mpsc::Sender<JobError>,
) -> JobError {
    let connecting =
        CurveLeaser::connect(runner, options.credentials, devices, slots as u32, fatal_errors);
    let mut leaser = match connecting.await {
        Ok(leaser) => leaser,
        Err(error) => return error,
    };
    tokio::select! {
        biased;
        error = runner.tracker.keep_renewing() => error,
        error = leaser.keep_leasing() => error,
    }
}

/// Completes once the worker has been idle for `limit` without a break. With no limit, it never
/// does.
async fn idle_for(tracker: &LeaseTracker, limit: Option<Duration>) {
    let Some(limit) = limit else { return std::future::pending().await };
    loop {
        tracker.wait_for(HeldLeases::is_idle).await;
        let busy_again = tracker.wait_for(|held| !held.is_idle());
        if timeout(limit, busy_again).await.is_err() {
            break;
        }
    }
    tracing::info!("there has been nothing to do for {} s", limit.as_secs());
}

/// Stops the work on all curves, lets the finished ones be reported, and hands back the rest.
async fn leave(tracker: &LeaseTracker) {
    let (mut lease_ids, last_requested) = {
        let held = tracker.held.borrow();
        for entry in held.leases.values() {
            entry.lease.mark_lost();
        }
        (held.ids(), held.last_requested.clone())
    };
    // A worker that has never asked for a lease is not known to the service.
    let Some(last_requested) = last_requested else { return };
    let was_busy = !lease_ids.is_empty();
    // The last request may have been granted, with its answer still on the way.
    lease_ids.push(last_requested);

    let _ = timeout(REPORT_WITHIN, tracker.wait_for(|held| held.leases.is_empty())).await;

    let limit = if was_busy { HAND_BACK_WITHIN } else { SIGN_OFF_WITHIN };
    let handed_back = timeout(limit, tracker.leave(lease_ids)).await;
    if was_busy && !matches!(handed_back, Ok(Ok(()))) {
        tracing::warn!("the curves in hand go to other workers when their leases run out");
    }
}
