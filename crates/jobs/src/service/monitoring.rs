//! Checks the service's health, and updates the gauges of its queue.

use acctl_net::health::keep_checking;
use acctl_proto::jobs::job::State;
use metrics::gauge;

use super::handler::JobServiceHandler;
use crate::JobError;

impl JobServiceHandler {
    /// Checks the store and Redis for ever. Updating the gauges serves as the check of Redis.
    pub(super) async fn keep_checking_health(&self, is_monitored: bool) {
        tokio::join!(
            keep_checking("store", || self.store.check_id(&self.store_name.id)),
            keep_checking("redis", || self.update_gauges(is_monitored)),
        );
    }

    async fn update_gauges(&self, is_monitored: bool) -> Result<(), JobError> {
        gauge!("acctl_workers").set(self.queue.worker_count().await?);
        if !is_monitored {
            return Ok(());
        }

        let jobs = self.queue.all_statuses().await?;
        for state in [State::Queued, State::Running, State::Done, State::Failed, State::Cancelled] {
            let count = jobs.iter().filter(|job| job.state() == state).count();
            gauge!("acctl_jobs", "state" => state.word()).set(count as f64);
        }

        let mut queued = 0;
        let mut running = 0;
        for job in jobs.iter().filter(|job| !job.state().has_ended()) {
            queued += u64::from(job.queued);
            running += u64::from(job.running);
        }
        gauge!("acctl_queue_depth").set((queued + running) as f64);
        gauge!("acctl_curves_running").set(running as f64);
        Ok(())
    }
}
