//! Takes one leased curve from its input to its result in the store.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use acctl_model::ModelError;
use acctl_net::blocking;
use acctl_objects::StoreError;
use acctl_pipeline::{CurveTask, PipelineError, threads};
use acctl_posterior::PosteriorError;
use acctl_proto::jobs::Curve;
use acctl_results::{Provenance, ResultFiles, ResultTree};
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::cache::LoadedJob;
use super::load::WorkerLoad;
use super::outcome::CurveOutcome;
use super::tracker::{Lease, LeaseTracker};
use crate::JobError;
use crate::backoff::Backoff;
use crate::curve_message::task_from_message;

/// This many more curves may be on their way to the store while others are computed.
const CURVES_IN_TRANSIT: usize = 16;
/// A curve is slow once it has been computed for this long, and others may then overtake it.
const SLOW_AFTER: Duration = Duration::from_secs(2);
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
    /// A curve that overtakes slow ones holds one of these instead, and runs in the pool below.
    overtaking_slots: Semaphore,
    overtaking_pool: OnceLock<Option<Arc<ThreadPool>>>,
    /// A computed result holds one of these permits until it is stored. That bounds the results in
    /// memory, and so stops the computing while the store is down.
    results_in_transit: Semaphore,
    /// This bounds how many curves ask the store at once whether it has their result.
    lookups: Semaphore,
    /// A result that is finished here is copied, and not computed again.
    earlier_results: Option<ResultTree>,
}

/// The right to compute one curve.
struct ComputeSlot<'a> {
    _permit: SemaphorePermit<'a>,
    is_overtaking: bool,
}

impl CurveRunner {
    /// Makes a runner that computes `slots` curves at a time.
    pub(super) fn new(
        tracker: LeaseTracker,
        slots: usize,
        earlier_results: Option<ResultTree>,
    ) -> Self {
        tracker.held.send_modify(|held| held.load = WorkerLoad::new(slots));
        Self {
            tracker,
            compute_slots: Semaphore::new(slots),
            overtaking_slots: Semaphore::new(slots),
            overtaking_pool: OnceLock::new(),
            results_in_transit: Semaphore::new(slots + CURVES_IN_TRANSIT),
            lookups: Semaphore::new(slots + CURVES_IN_TRANSIT),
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

    /// Waits until a curve of this `owner` may be computed.
    async fn compute_slot(&self, owner: &str) -> ComputeSlot<'_> {
        let overtake = async {
            self.tracker.wait_for(|held| held.load.may_overtake(owner)).await;
            self.overtaking_slots.acquire().await
        };
        let (permit, is_overtaking) = tokio::select! {
            biased;
            permit = self.compute_slots.acquire() => (permit, false),
            permit = overtake => (permit, true),
        };
        self.tracker.held.send_modify(|held| held.load.remove_waiting(owner));
        ComputeSlot { _permit: permit.expect("the semaphores stay open"), is_overtaking }
    }

    /// Computes a curve on other threads, and stops early if the lease is lost or the curve's time
    /// is up. The outer error is a panic, which is caught so that it fails this curve only.
    async fn compute(
        &self,
        task: CurveTask,
        job: Arc<LoadedJob>,
        lease: &Arc<Lease>,
        slot: &ComputeSlot<'_>,
    ) -> std::thread::Result<Result<ResultFiles, PipelineError>> {
        let new_pool = || {
            let threads = rayon::current_num_threads();
            ThreadPoolBuilder::new().num_threads(threads).build().ok().map(Arc::new)
        };
        let pool = slot.is_overtaking.then(|| self.overtaking_pool.get_or_init(new_pool).clone());
        let start = Instant::now();
        let watched = lease.clone();
        let compute_on_devices = move || {
            let is_stopped = || watched.is_lost() || watched.is_overdue(start);
            let work = || task.compute(&job.model, &job.settings, &is_stopped);
            threads::compute(pool.flatten().as_deref(), job.model.devices(), work)
        };

        let mut computing =
            pin!(blocking(move || catch_unwind(AssertUnwindSafe(compute_on_devices))));
        if slot.is_overtaking {
            return computing.await;
        }
        if let Ok(computed) = tokio::time::timeout(SLOW_AFTER, &mut computing).await {
            return computed;
        }
        self.tracker.held.send_modify(|held| held.load.add_slow(&lease.owner));
        let computed = computing.await;
        self.tracker.held.send_modify(|held| held.load.remove_slow(&lease.owner));
        computed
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
        let lookup = self.lookups.acquire().await;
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
            Some(provenance) => results.is_finished(&result_name, provenance),
            None => Ok(false),
        };
        let was_stored = self.call_store(lease, &job.results, is_stored.clone()).await;
        drop(lookup);

        let compute_slot = self.compute_slot(&lease.owner).await;
        if lease.is_lost() {
            return Ok(CurveOutcome::Dropped);
        }
        if was_stored? == Some(true) {
            return Ok(CurveOutcome::Done { seconds: 0.0, bytes: 0 });
        }
        let task = match task {
            Ok(task) => task,
            Err(error) => {
                return Ok(CurveOutcome::Failed { error: error.to_string(), seconds: 0.0 });
            }
        };

        if let Some(files) = self.earlier_result(&name, wanted).await {
            let _in_transit = self.results_in_transit.acquire().await;
            drop(compute_slot);
            return self.store_result(lease, &job.results, files, is_stored, 0.0).await;
        }

        tracing::debug!(curve = name, job = job_id, "computing");
        let start = Instant::now();
        let computed = self.compute(task, job.clone(), lease, &compute_slot).await;
        let seconds = start.elapsed().as_secs_f64();
        let is_overdue = lease.is_overdue(start);
        let _in_transit = self.results_in_transit.acquire().await;
        drop(compute_slot);

        let files = match computed {
            Ok(Ok(files)) => files,
            // Losing the lease interrupts the computation, which is no fault of the curve.
            Ok(Err(_)) | Err(_) if lease.is_lost() => return Ok(CurveOutcome::Dropped),
            Ok(Err(PipelineError::Posterior {
                cause: PosteriorError::Model(cause @ ModelError::Device(_)),
                ..
            })) => return Err(cause.into()),
            Ok(Err(_)) if is_overdue => {
                let limit = humantime::format_duration(lease.time_limit.unwrap_or_default());
                let error = format!(
                    "it was stopped after {limit}, the limit for one curve of {0}; ask for less, \
                     or have the administrator run `acctl user set {0} --max-curve-time`",
                    lease.owner
                );
                return Ok(CurveOutcome::Failed { error, seconds });
            }
            Ok(Err(error)) => {
                return Ok(CurveOutcome::Failed { error: error.to_string(), seconds });
            }
            Err(_panic) => {
                let error = "acctl crashed on this curve; see the worker's log".into();
                return Ok(CurveOutcome::Failed { error, seconds });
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
            let files = results.bundle(&name).ok()??;
            let wanted = wanted.filter(|wanted| files.summary.is_up_to_date_with(wanted))?;
            // Its input may have been moved since, or its directory renamed.
            Some(files.relabelled(&name, wanted))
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
        let bytes = files.files.iter().map(|file| file.len() as u64).sum();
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
        Ok(if is_whole { CurveOutcome::Done { seconds, bytes } } else { CurveOutcome::Dropped })
    }
}
