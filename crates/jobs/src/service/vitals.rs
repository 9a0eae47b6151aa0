//! The service's health, and the gauges of its queue.

use acctl_net::health::keep_checking;
use acctl_proto::jobs::job::State;
use metrics::gauge;

use super::Desk;
use crate::JobError;

impl Desk {
    pub(super) async fn keep_checking(&self, is_monitored: bool) {
        let store = keep_checking("store", || self.layout.confirm(&self.store.id));
        tokio::join!(store, keep_checking("redis", || self.measure(is_monitored)));
    }

    async fn measure(&self, is_monitored: bool) -> Result<(), JobError> {
        gauge!("acctl_workers").set(self.queue.run::<u32>("workers", ().into()).await?);
        if !is_monitored {
            return Ok(());
        }
        let jobs = self.queue.jobs().await?;
        for state in [State::Queued, State::Running, State::Done, State::Failed, State::Cancelled] {
            let count = jobs.iter().filter(|job| job.state() == state).count();
            gauge!("acctl_jobs", "state" => state.word()).set(count as f64);
        }
        let open = || jobs.iter().filter(|job| !job.state().has_ended());
        let queued: u64 = open().map(|job| u64::from(job.queued)).sum();
        let running: u64 = open().map(|job| u64::from(job.running)).sum();
        gauge!("acctl_queue_depth").set((queued + running) as f64);
        gauge!("acctl_curves_running").set(running as f64);
        Ok(())
    }
}
