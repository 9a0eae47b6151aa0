//! The background work of the service: it ends expired leases, closes jobs that have ended, and
//! keeps the queue in step with the store. Any number of replicas may do this at once.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use tokio_util::task::AbortOnDropHandle;

use super::handler::JobServiceHandler;
use super::queue::DueMaintenance;
use crate::JobError;

const TICK_EVERY: Duration = Duration::from_millis(500);
const RECONCILE_EVERY: Duration = Duration::from_secs(60);
/// This many jobs are closed at once, each with its whole index in memory.
const CONCURRENT_CLOSES: usize = 4;
/// A task that has failed is not started again for this long.
const PAUSE_AFTER_FAILURE: Duration = TICK_EVERY.saturating_mul(4);

/// Names a piece of maintenance that may take longer than a tick.
#[derive(PartialEq, Eq, Hash)]
enum MaintenanceTask {
    Reconcile,
    CloseJob { job_id: String },
}

/// The maintenance that runs at this replica, with at most one task of each name.
#[derive(Default)]
struct RunningTasks {
    handles: HashMap<MaintenanceTask, AbortOnDropHandle<()>>,
}

impl RunningTasks {
    fn forget_finished(&mut self) {
        self.handles.retain(|_, handle| !handle.is_finished());
    }

    /// Starts `work`, unless this task is running already. A failure is only logged.
    fn start(
        &mut self,
        task: MaintenanceTask,
        work: impl Future<Output = Result<(), JobError>> + Send + 'static,
    ) {
        let logged_work = async {
            if let Err(error) = work.await {
                tracing::warn!("{error}");
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            }
        };
        self.handles
            .entry(task)
            .or_insert_with(|| AbortOnDropHandle::new(tokio::spawn(logged_work)));
    }
}

impl JobServiceHandler {
    /// Ticks the queue for ever, and starts whatever maintenance is due.
    pub(super) async fn keep_maintaining(&self) {
        let mut running = RunningTasks::default();
        let mut last_reconciled = Instant::now();
        let mut last_error = None;
        let closes = Arc::new(Semaphore::new(CONCURRENT_CLOSES));
        loop {
            running.forget_finished();
            let (due, error) = match self.queue.tick().await {
                Ok(due) => (due, None),
                Err(error) => {
                    let needs_rebuild = matches!(error, JobError::Rebuilding);
                    (
                        DueMaintenance { ended_jobs: Vec::new(), needs_rebuild },
                        Some(error.to_string()),
                    )
                }
            };

            // After an outage, Redis may have come back with an older state.
            let is_check_due = last_error.is_some() || last_reconciled.elapsed() > RECONCILE_EVERY;
            if due.needs_rebuild || (error.is_none() && is_check_due) {
                let handler = self.clone();
                running.start(MaintenanceTask::Reconcile, async move { handler.reconcile().await });
                last_reconciled = Instant::now();
            }

            for job_id in due.ended_jobs {
                let handler = self.clone();
                let closes = closes.clone();
                let task = MaintenanceTask::CloseJob { job_id: job_id.clone() };
                running.start(task, async move {
                    let _permit = closes.acquire().await;
                    handler.close_job(&job_id).await
                });
            }

            if error != last_error {
                match &error {
                    Some(error) => tracing::warn!("{error}"),
                    None => tracing::info!("the queue is in service again"),
                }
            }
            last_error = error;
            let _ = tokio::time::timeout(TICK_EVERY, self.needs_maintenance.notified()).await;
        }
    }
}
