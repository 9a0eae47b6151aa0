//! Takes one leased curve from its input to its result in the store.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use acctl_model::ModelError;
use acctl_net::blocking;
use acctl_objects::StoreError;
use acctl_pipeline::{CurveTask, PipelineError, threads};
use acctl_posterior::PosteriorError;
use acctl_proto::jobs::Curve;
use acctl_results::{Provenance, ResultFiles, ResultTree};
use tokio::sync::Semaphore;

use super::cache::LoadedJob;
use super::outcome::CurveOutcome;
use super::tracker::{Lease, LeaseTracker};
use crate::JobError;
use crate::backoff::Backoff;
use crate::curve_message::task_from_message;

/// This many more curves may be on their way to the store while others are computed.
const CURVES_IN_TRANSIT: usize = 16;
/// Users see an error of the store in the status of their jobs for this long.
pub(super) const SHOW_STORE_ERROR_FOR: Duration = Duration::from_secs(20);
/// After an outage of the store that lasts this long, the curves go back to the queue. Another
/// worker may well reach the store.
pub(super) const GIVE_BACK_AFTER: Duration = Duration::from_secs(10);

/// Computes and stores leased curves, a limited number at a time.
pub(super) struct CurveRunner {
    pub(super) tracker: LeaseTracker,
    /// A curve holds one of these permits while it is computed.
    compute_slots: Semaphore,
    /// A curve holds one of these permits from start to end. That bounds the results in memory, and
    /// so stops the computing while the store is down.
    curves_in_progress: Semaphore,
    /// A result that is finished here is copied, and not computed again.
    earlier_results: Option<ResultTree>,
}

/// Computes a curve on other threads, and stops early if the lease is lost. The outer error is a
/// panic, which is caught so that it fails this curve only.
async fn compute(
    task: CurveTask,
    job: Arc<LoadedJob>,
    lease: Arc<Lease>,
) -> std::thread::Result<Result<ResultFiles, PipelineError>> {
    let compute_on_devices = move || {
        let work = || task.compute(&job.model, &job.settings, &|| lease.is_lost());
        threads::compute(job.model.devices(), work)
    };
    blocking(move || catch_unwind(AssertUnwindSafe(compute_on_devices))).await
}

impl CurveRunner {
    /// Makes a runner that computes `slots` curves at a time.
    pub(super) fn new(
        tracker: LeaseTracker,
        slots: usize,
        earlier_results: Option<ResultTree>,
    ) -> Self {
        Self {
            tracker,
            compute_slots: Semaphore::new(slots),
            curves_in_progress: Semaphore::new(2 * slots + CURVES_IN_TRANSIT),
            earlier_results,
        }
    }

    /// Shows an error of the store to users, and pauses before the next attempt. It fails at once
    /// if the store has refused, and else once the outage has lasted too long.
    pub(super) async fn wait_for_store(
        &self,
        backoff: &mut Backoff,
        error: StoreError,
    ) -> Result<(), JobError> {
        self.tracker.show_trouble(error.to_string(), SHOW_STORE_ERROR_FOR);
        if !error.is_outage() {
            return Err(error.into());
        }
        backoff.pause_or_give_up(error.into()).await
    }

    /// Makes a blocking call to the store, and repeats it while the store is down. Returns `None`
    /// if the lease is lost first.
    async fn call_store<T: Send + 'static>(
        &self,
        lease: &Lease,
        results: &ResultTree,
        call: impl FnOnce(&ResultTree) -> Result<T, StoreError> + Clone + Send + 'static,
    ) -> Result<Option<T>, JobError> {
        let mut backoff = Backoff::new(GIVE_BACK_AFTER);
        while !lease.is_lost() {
            let call = call.clone();
            let results = results.clone();
            match blocking(move || call(&results)).await {
                Ok(value) => return Ok(Some(value)),
                Err(error) => self.wait_for_store(&mut backoff, error).await?,
            }
        }
        Ok(None)
    }

    /// Computes a curve and stores its result, unless the store has that already.
    ///
    /// A fault of the curve itself is an outcome. An error is a fault of the device, the store or
    /// the service.
    pub(super) async fn run(
        &self,
        lease: &Arc<Lease>,
        job_id: &str,
        job: Arc<LoadedJob>,
        curve: Curve,
    ) -> Result<CurveOutcome, JobError> {
        let _in_progress = self.curves_in_progress.acquire().await;
        let name = curve.name.clone();
        let job_for_thread = job.clone();
        let (task, provenance) = blocking(move || {
            let task = task_from_message(curve);
            let LoadedJob { model, settings, .. } = &*job_for_thread;
            let provenance = task.as_ref().ok().map(|task| task.provenance(model, settings));
            (task, provenance)
        })
        .await;

        // An earlier worker may have stored the result, and died before it could report that.
        let result_name = name.clone();
        let wanted = provenance.clone();
        let is_stored = move |results: &ResultTree| match &provenance {
            Some(provenance) => Ok(results.finished(&result_name, provenance)?.is_some()),
            None => Ok(false),
        };
        let was_stored = self.call_store(lease, &job.results, is_stored.clone()).await;

        let compute_slot = self.compute_slots.acquire().await;
        self.tracker.held.send_modify(|held| held.waiting_curves -= 1);
        if lease.is_lost() {
            return Ok(CurveOutcome::Dropped);
        }
        if was_stored? == Some(true) {
            return Ok(CurveOutcome::Done { seconds: 0.0 });
        }
        let task = match task {
            Ok(task) => task,
            Err(error) => return Ok(CurveOutcome::Failed { error: error.to_string() }),
        };

        if let Some(files) = self.earlier_result(&name, wanted).await {
            drop(compute_slot);
            return self.store_result(lease, &job.results, files, is_stored, 0.0).await;
        }

        tracing::debug!(curve = name, job = job_id, "computing");
        let start = Instant::now();
        let computed = compute(task, job.clone(), lease.clone()).await;
        let seconds = start.elapsed().as_secs_f64();
        drop(compute_slot);

        let files = match computed {
            Ok(Ok(files)) => files,
            // Losing the lease interrupts the computation, which is no fault of the curve.
            Ok(Err(_)) | Err(_) if lease.is_lost() => return Ok(CurveOutcome::Dropped),
            Ok(Err(PipelineError::Posterior {
                cause: PosteriorError::Model(cause @ ModelError::Device(_)),
                ..
            })) => return Err(cause.into()),
            Ok(Err(error)) => return Ok(CurveOutcome::Failed { error: error.to_string() }),
            Err(_panic) => {
                let error = "acctl crashed on this curve; see the worker's log".into();
                return Ok(CurveOutcome::Failed { error });
            }
        };
        self.store_result(lease, &job.results, files, is_stored, seconds).await
    }

    /// Returns a result from `--reuse`, if that is whole and of the same input, model and settings.
    async fn earlier_result(&self, name: &str, wanted: Option<Provenance>) -> Option<ResultFiles> {
        let results = self.earlier_results.clone()?;
        let name = name.to_owned();
        // An earlier result that cannot be read counts as none, so the curve is computed.
        blocking(move || {
            results.finished(&name, &wanted?).ok()??;
            // A result is stored under the name that it states, so a renamed one is of no use.
            results.bundle(&name).ok()?.filter(|files| files.summary.name == name)
        })
        .await
    }

    /// Stores a result that took `seconds` to compute, unless the lease is lost first.
    ///
    /// Files are only added, so a worker that wakes after its lease has run out damages nothing.
    /// If another kind of processor, whose bytes differ, has left a part of a result, that is
    /// replaced, but only under a lease that the service has just confirmed.
    async fn store_result(
        &self,
        lease: &Lease,
        results: &ResultTree,
        files: ResultFiles,
        is_stored: impl FnOnce(&ResultTree) -> Result<bool, StoreError> + Clone + Send + 'static,
        seconds: f64,
    ) -> Result<CurveOutcome, JobError> {
        let files = Arc::new(files);
        let files_to_add = files.clone();
        let add = move |results: &ResultTree| {
            Ok(results.add(&files_to_add.summary.name, &files_to_add)? || is_stored(results)?)
        };
        let mut is_whole = self.call_store(lease, results, add).await? == Some(true);

        if !is_whole && !lease.is_lost() && self.tracker.confirm(lease).await? {
            let replace = move |results: &ResultTree| results.replace(&files.summary.name, &files);
            is_whole = self.call_store(lease, results, replace).await?.is_some();
        }
        Ok(if is_whole { CurveOutcome::Done { seconds } } else { CurveOutcome::Dropped })
    }
}
