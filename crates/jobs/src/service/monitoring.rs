//! Checks the service's health, and updates the gauges of its queue.

use acctl_net::health::keep_checking;
use acctl_proto::jobs::job::State;
use metrics::gauge;

use super::handler::JobServiceHandler;
use crate::JobError;

/// This health check passes while Redis has room for a new job. The rest of the service works even
/// if it fails.
pub(super) const ROOM_PART: &str = "redis_room";

impl JobServiceHandler {
    /// Checks the store and Redis for ever. Updating the gauges serves as the check of Redis, since
    /// every operation of the queue needs a server that takes writes.
    pub(super) async fn keep_checking_health(&self, is_monitored: bool) {
        let check_store = || async {
            self.check_store().await?;
            self.store.check_writing().await
        };
        tokio::join!(
            keep_checking("store", check_store),
            keep_checking("redis", || self.update_gauges(is_monitored)),
            keep_checking(ROOM_PART, || self.queue.check_room()),
        );
    }

    async fn update_gauges(&self, is_monitored: bool) -> Result<(), JobError> {
        let census = self.queue.census().await?;
        gauge!("acctl_workers").set(census.workers);
        if !is_monitored {
            return Ok(());
        }

        let unfinished = self.queue.statuses(&census.unfinished_ids).await?;
        let count_in =
            |state| (state, unfinished.iter().filter(|job| job.state() == state).count());
        for (state, count) in
            [State::Queued, State::Running].map(count_in).into_iter().chain(census.ended)
        {
            gauge!("acctl_jobs", "state" => state.word()).set(count as f64);
        }

        let mut queued = 0;
        let mut running = 0;
        for job in unfinished.iter().filter(|job| !job.state().has_ended()) {
            queued += u64::from(job.queued);
            running += u64::from(job.running);
        }
        gauge!("acctl_queue_depth").set((queued + running) as f64);
        gauge!("acctl_curves_running").set(running as f64);
        Ok(())
    }
}
