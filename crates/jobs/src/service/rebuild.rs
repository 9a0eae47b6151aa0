//! Brings the queue in step with the store, which decides what jobs there are.

use std::collections::HashSet;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::Duration;

use acctl_net::blocking;
use acctl_proto::jobs::Curve;
use futures::{StreamExt, TryStreamExt, stream};

use super::handler::JobServiceHandler;
use super::queue::{CURVES_PER_LOAD, StoredJobState};
use crate::JobError;
use crate::clock::now_ms;
use crate::ids::is_job_id;
use crate::store::{JobFiles, JobManifest};

/// An upload that has not become a job within a day never will.
const ABANDONED_AFTER_SECONDS: i64 = 86_400;
/// A rebuild that takes longer than this goes on while the queue is already in use.
pub(super) const IN_SERVICE_AFTER: Duration = Duration::from_secs(2);
/// This many jobs are read from the store at once.
const CONCURRENT_JOBS: usize = 32;

impl JobServiceHandler {
    /// Brings the queue in step with the store. If Redis has lost everything, this rebuilds it.
    pub(super) async fn reconcile(&self) -> Result<(), JobError> {
        let Ok(_only_one) = self.reconciling.try_lock() else { return Ok(()) };
        let Some(token) = self.queue.begin_rebuild().await? else {
            self.compare_with_store().await?;
            self.take_stock().await;
            return Ok(());
        };

        tracing::info!("loading the queue from the store");
        let mut comparison = pin!(async {
            // Otherwise a job could be leased before its owner's limits are known. No model can be
            // deleted until the rebuild has ended.
            self.take_stock().await;
            self.compare_with_store().await
        });
        if let Ok(outcome) = tokio::time::timeout(IN_SERVICE_AFTER, &mut comparison).await {
            outcome?;
        } else {
            tokio::try_join!(self.queue.end_rebuild(&token, false), comparison)?;
            tracing::info!("all old jobs have been read from the store");
        }
        self.queue.end_rebuild(&token, true).await?;
        self.take_stock().await;
        Ok(())
    }

    /// Tells the queue of users' limits and models. A failure is left for the next comparison.
    async fn take_stock(&self) {
        let users = self.users.list().await.map(drop);
        if let Err(error) = users.and(self.sweep_models().await) {
            tracing::warn!("{error}");
        }
    }

    /// Loads the jobs that only the store has, and forgets those that only Redis has.
    async fn compare_with_store(&self) -> Result<(), JobError> {
        // Redis is read first. A job is in the store before it is in Redis, so in this order one
        // that is submitted meanwhile is never forgotten.
        let mut survey = self.queue.survey().await?;
        let mut missing = self.store.job_directories().await?;
        missing
            .retain(|id| is_job_id(id) && (!survey.all.remove(id) || survey.unloaded.contains(id)));

        // The jobs that are left in `survey.all` have no directory in the store.
        for job_id in &survey.all {
            self.queue.forget(job_id).await?;
        }
        let has_read_all = stream::iter(missing)
            .map(|job_id| self.restore_or_leave_out(job_id))
            .buffer_unordered(CONCURRENT_JOBS)
            .try_fold(true, |all, is_read| async move { Ok(all && is_read) })
            .await?;
        self.has_read_all_jobs.store(has_read_all, Ordering::Relaxed);

        // A Redis that has failed over may have missed a cancellation.
        for job_id in &survey.active {
            if self.store.job(job_id).is_cancelled().await.unwrap_or(false) {
                self.queue.cancel(job_id).await?;
            }
        }
        Ok(())
    }

    /// Restores a job, or clears away what never became one. It fails only if Redis or the whole
    /// store does. A job with a fault of its own is left for the next comparison, and this
    /// then returns false.
    async fn restore_or_leave_out(&self, job_id: String) -> Result<bool, JobError> {
        let restore = || async {
            if !self.restore_job(&job_id).await? {
                self.delete_if_abandoned(&job_id).await?;
            }
            Ok(())
        };
        let mut outcome = restore().await;
        if let Err(JobError::Store(_)) = outcome {
            self.check_store().await?;
            outcome = restore().await;
        }
        match outcome {
            Err(error @ (JobError::Refused(_) | JobError::Store(_) | JobError::RedisFull)) => {
                tracing::warn!(job = job_id, "a job is left out: {error}");
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    /// Queues a job as far as the store shows it to have come. Returns false if there is no such
    /// job.
    pub(super) async fn restore_job(&self, job_id: &str) -> Result<bool, JobError> {
        let files = self.store.job(job_id);
        let Some(manifest) = files.manifest().await? else { return Ok(false) };
        let ending = files.ending().await?;
        let state = StoredJobState {
            is_cancelled: files.is_cancelled().await?,
            has_index: files.has_index().await?,
            bytes: match ending.as_ref().and_then(|ending| ending.bytes) {
                Some(bytes) => bytes,
                None => files.counted_bytes().await.unwrap_or(0),
            },
        };

        // Most jobs have run to their end, and for those neither curves nor results need listing.
        if let Some(ending) = &ending
            && state.has_index
            && !state.is_cancelled
            && ending.unsettled == 0
            && ending.failures.len() <= CURVES_PER_LOAD
            && ending.failures.iter().all(|failure| failure.curve < manifest.curve_count())
            && self.queue.load_ended(job_id, &manifest, &ending.failures, state.bytes).await?
        {
            return Ok(true);
        }

        let mut curves = files.curve_list(&manifest).await?;
        let done_names = self.names_with_results(job_id, &files).await?;
        for curve in &mut curves {
            curve.done = done_names.contains(&curve.name);
        }
        for failure in ending.into_iter().flat_map(|ending| ending.failures) {
            if let Some(curve) = curves.get_mut(failure.curve as usize) {
                // This is also how a result that cannot be read stays a failure.
                curve.done = false;
                curve.error = failure.error;
            }
        }
        self.enqueue_job(job_id, &manifest, &curves, state).await?;
        Ok(true)
    }

    /// Lists the curves that have a result. If one result makes that impossible, none is listed,
    /// and the workers find the others one by one.
    async fn names_with_results(
        &self,
        job_id: &str,
        files: &JobFiles,
    ) -> Result<HashSet<String>, JobError> {
        let list = || {
            let results = files.results();
            blocking(move || results.finished_names())
        };
        Ok(self.read_with_retry(list).await?.unwrap_or_else(|error| {
            tracing::warn!(job = job_id, "its curves are all queued again: {error}");
            HashSet::new()
        }))
    }

    /// Loads a job into the queue, and wakes the workers that wait at this replica.
    pub(super) async fn enqueue_job(
        &self,
        job_id: &str,
        manifest: &JobManifest,
        curves: &[Curve],
        state: StoredJobState,
    ) -> Result<(), JobError> {
        let loaded = self.queue.load(job_id, manifest, curves, state).await;
        loaded.inspect_err(|_| self.has_read_all_jobs.store(false, Ordering::Relaxed))?;
        self.has_work.notify_waiters();
        Ok(())
    }

    /// Clears away a job directory that has no manifest. What a worker has written there after the
    /// job's removal goes at once, and inputs once none has come for a day.
    async fn delete_if_abandoned(&self, job_id: &str) -> Result<(), JobError> {
        let files = self.store.job(job_id);
        let now_seconds = now_ms() as i64 / 1000;
        match files.last_upload().await? {
            None => files.delete_late_files().await?,
            Some(time) if time + ABANDONED_AFTER_SECONDS < now_seconds => files.delete().await?,
            Some(_) => {}
        }
        Ok(())
    }
}
