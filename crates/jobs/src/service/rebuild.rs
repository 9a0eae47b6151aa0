//! Brings the queue in step with the store, which decides what jobs there are.

use acctl_net::blocking;
use acctl_proto::jobs::Curve;

use super::handler::{JobServiceHandler, now_ms};
use super::queue::{RebuildStart, StoredJobState};
use crate::JobError;
use crate::ids::is_job_id;
use crate::store::JobManifest;

/// An upload that has not become a job within a day never will.
const ABANDONED_AFTER_SECONDS: i64 = 86_400;

impl JobServiceHandler {
    /// Loads the jobs that only the store has, and forgets those that only Redis has. If Redis has
    /// lost everything, this rebuilds the whole queue.
    pub(super) async fn reconcile(&self) -> Result<(), JobError> {
        // Redis is read first. A job is in the store before it is in Redis, so in this order one
        // that is submitted meanwhile is never forgotten.
        let RebuildStart { token, mut is_loaded } = self.queue.begin_rebuild().await?;

        for job_id in self.store.job_directories().await? {
            if !is_job_id(&job_id) || is_loaded.remove(&job_id) == Some(true) {
                continue;
            }
            match self.restore_job(&job_id).await {
                Ok(()) => {}
                Err(JobError::Refused(cause)) => {
                    tracing::warn!(job = job_id, "a job is left out: {cause}");
                }
                Err(error) => return Err(error),
            }
        }

        // The jobs that remain have no directory in the store.
        for job_id in is_loaded.keys() {
            self.queue.forget(job_id).await?;
        }
        if let Some(token) = token {
            self.queue.end_rebuild(&token).await?;
        }
        Ok(())
    }

    /// Queues a job as far as the store shows it to have come.
    pub(super) async fn restore_job(&self, job_id: &str) -> Result<(), JobError> {
        let files = self.store.job(job_id);
        let Some(manifest) = files.manifest().await? else {
            return self.delete_if_abandoned(job_id).await;
        };
        let mut curves = files.batch(&manifest.curve_list_hash).await?;

        let results = files.results();
        let (done_names, has_index) = blocking(move || results.survey()).await?;
        for curve in &mut curves {
            curve.done = done_names.contains(&curve.name);
        }
        for failure in files.recorded_failures().await? {
            if let Some(curve) = curves.get_mut(failure.curve as usize) {
                curve.error = failure.error;
            }
        }

        let state = StoredJobState { is_cancelled: files.is_cancelled().await?, has_index };
        self.enqueue_job(job_id, &manifest, &curves, state).await
    }

    /// Loads a job into the queue, and wakes the workers that wait at this replica.
    pub(super) async fn enqueue_job(
        &self,
        job_id: &str,
        manifest: &JobManifest,
        curves: &[Curve],
        state: StoredJobState,
    ) -> Result<(), JobError> {
        self.queue.load(job_id, manifest, curves, state).await?;
        self.has_work.notify_waiters();
        Ok(())
    }

    /// Deletes a job directory that has no manifest, once nothing has been written there for a day.
    /// An abandoned upload or an interrupted removal leaves such a directory.
    async fn delete_if_abandoned(&self, job_id: &str) -> Result<(), JobError> {
        let last_modified = self.store.job_last_modified(job_id).await?;
        let now_seconds = now_ms() as i64 / 1000;
        if last_modified.is_some_and(|time| time + ABANDONED_AFTER_SECONDS < now_seconds) {
            self.store.delete_job_directory(job_id).await?;
        }
        Ok(())
    }
}
