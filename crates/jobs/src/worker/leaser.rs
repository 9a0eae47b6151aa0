//! Asks the service for curves whenever the worker has room, and starts a task for each.

use std::sync::Arc;
use std::time::{Duration, Instant};

use acctl_model::Devices;
use acctl_net::health;
use acctl_objects::{AsyncStore, Credentials, Location};
use acctl_proto::jobs::tasks_client::TasksClient;
use acctl_proto::jobs::{DescribeRequest, Grant, LeaseRequest, StoreName};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::cache::{JobCache, LeasedCurve, LoadedJob};
use super::outcome::CurveOutcome;
use super::runner::{CurveRunner, GIVE_BACK_AFTER, SHOW_STORE_ERROR_FOR};
use super::tracker::{EndedCurve, Lease};
use crate::JobError;
use crate::backoff::Backoff;
use crate::ids::random_id;
use crate::link::unary_call;
use crate::store::{ServiceStore, share_with_group};

/// A job that this worker cannot do is left to other workers for this long.
const SHUN_FOR: Duration = Duration::from_secs(60);
/// After a fault of the store it is left only this long, since that may have been about one file.
const SHUN_AFTER_STORE_FAULT: Duration = Duration::from_secs(10);

/// Opens the store that the service names, and checks that this machine sees the same one there,
/// and may write to it.
async fn open_store(name: &StoreName, credentials: Credentials) -> Result<ServiceStore, JobError> {
    let location: Location = name.url.parse().map_err(JobError::Refused)?;
    let not_shared = || {
        let advice = "use a directory or bucket that all share";
        JobError::Refused(format!(
            "{location} is not the service's store on this machine; {advice}"
        ))
    };
    if location.directory().is_some_and(|directory| matches!(directory.try_exists(), Ok(false))) {
        return Err(not_shared());
    }
    share_with_group(&location);

    let check = async {
        let objects = AsyncStore::open(&location, credentials)?;
        if ServiceStore::new(objects.clone()).id().await?.as_ref() != Some(&name.id) {
            return Err(not_shared());
        }
        let store = ServiceStore::prepared(objects);
        store.check_writing().await?;
        Ok(store)
    };
    check.await.map_err(|error| match error {
        JobError::Store(cause) if !cause.is_outage() => JobError::Refused(format!(
            "{cause}. A worker must be able to write to the store; for a directory that a group \
             shares, see docs/groups.md"
        )),
        other => other,
    })
}

/// Leases curves from the service, and hands them to the [`CurveRunner`].
pub(super) struct CurveLeaser<'a> {
    runner: &'a Arc<CurveRunner>,
    /// The worker computes this many curves at a time.
    slots: u32,
    /// An error that a curve's task sends here ends the worker.
    fatal_errors: &'a mpsc::Sender<JobError>,
    store: ServiceStore,
    cache: JobCache,
    _store_health_check: AbortOnDropHandle<()>,
}

impl<'a> CurveLeaser<'a> {
    /// Asks the service where its store is, opens that, and starts to check its health.
    pub(super) async fn connect(
        runner: &'a Arc<CurveRunner>,
        credentials: Credentials,
        devices: Devices,
        slots: u32,
        fatal_errors: &'a mpsc::Sender<JobError>,
    ) -> Result<Self, JobError> {
        let name = unary_call!(runner.tracker.link, TasksClient.describe(DescribeRequest {}))?;
        let mut backoff = Backoff::new(runner.tracker.link.patience);
        let store = loop {
            match open_store(&name, credentials).await {
                Err(error @ JobError::Store(_)) => backoff.pause_or_give_up(error).await?,
                opened => break opened?,
            }
        };
        tracing::info!("working on {devices}, {slots} curves at a time");

        let checked_store = store.clone();
        let held = runner.tracker.held.subscribe();
        let health_check = tokio::spawn(async move {
            // Storing results shows that writes work, so they are only tried once one has failed.
            let check = || async {
                checked_store.check_id(&name.id).await?;
                if held.borrow().needs_write_check {
                    checked_store.check_writing().await
                } else {
                    Ok(())
                }
            };
            health::keep_checking("store", check).await
        });
        Ok(Self {
            runner,
            slots,
            fatal_errors,
            cache: JobCache::new(store.clone(), devices),
            store,
            _store_health_check: AbortOnDropHandle::new(health_check),
        })
    }

    /// Asks for one lease after another. It returns only with an error.
    pub(super) async fn keep_leasing(&mut self) -> JobError {
        loop {
            if let Err(error) = self.lease_once().await {
                return error;
            }
        }
    }

    /// Waits until there is room for more curves, asks for a lease, and starts on its curves.
    async fn lease_once(&mut self) -> Result<(), JobError> {
        let tracker = &self.runner.tracker;
        let slots = self.slots;
        let lease_id = random_id();
        tracker.wait_for(|held| held.load.wanted().is_some()).await;

        if tracker.held.borrow().needs_write_check {
            self.wait_until_store_takes_writes().await?;
        }

        tracker.held.send_modify(|held| {
            held.last_requested = Some(lease_id.clone());
            held.shunned_until.retain(|_, until| Instant::now() < *until);
        });
        // A second borrow within the first would wait for ever, once a writer has queued between.
        let request = {
            let held = tracker.held.borrow();
            LeaseRequest {
                lease: lease_id.clone(),
                slots,
                idle: held.leases.is_empty(),
                shunned: held.shunned_until.keys().cloned().collect(),
                passed_over: held.load.wanted().unwrap_or_default(),
            }
        };
        let grant = unary_call!(tracker.link, TasksClient.lease(request))?;

        if grant.curves.is_empty() {
            // With `alone`, the service does have work, which this worker is too busy to get.
            let has_no_work = !grant.alone && request.passed_over.is_empty();
            tracker.held.send_modify(|held| held.found_no_work = has_no_work);
        } else {
            let lease = tracker.hold(lease_id, &grant);
            tracker.held.send_modify(|held| held.found_no_work = false);
            self.start_lease(&grant, lease).await?;
        }

        // A curve that may have killed a worker runs with nothing beside it, so that a second death
        // counts against no other curve.
        if grant.alone {
            tracker.wait_for(|held| held.leases.is_empty()).await;
        }
        Ok(())
    }

    /// Takes no curves while their results could not be stored. It fails once patience runs out.
    async fn wait_until_store_takes_writes(&self) -> Result<(), JobError> {
        let tracker = &self.runner.tracker;
        let mut backoff = Backoff::new(tracker.link.patience);
        while let Err(error) = self.store.check_writing().await {
            tracker.show_trouble(format!("it takes no curves: {error}"), SHOW_STORE_ERROR_FOR);
            backoff.pause_or_give_up(error).await?;
        }
        tracker.held.send_modify(|held| held.needs_write_check = false);
        Ok(())
    }

    /// Loads a lease's job and curves, through a short outage of the store.
    async fn load(&mut self, grant: &Grant) -> Result<(LoadedJob, Vec<LeasedCurve>), JobError> {
        let mut backoff = Backoff::new(GIVE_BACK_AFTER);
        loop {
            match self.cache.load(grant).await {
                Err(JobError::Store(error)) => {
                    self.runner.wait_for_store(&mut backoff, error).await?
                }
                loaded => return loaded,
            }
        }
    }

    /// Starts the tasks of a lease's curves. If they cannot be loaded, the lease is handed back.
    async fn start_lease(&mut self, grant: &Grant, lease: Arc<Lease>) -> Result<(), JobError> {
        let runner = self.runner;
        let (job, curves) = match self.load(grant).await {
            Ok((job, curves)) => (Arc::new(job), curves),
            Err(error) => {
                if !lease.is_lost() {
                    let is_of_store = matches!(error, JobError::Store(_));
                    let duration = if is_of_store { SHUN_AFTER_STORE_FAULT } else { SHUN_FOR };
                    runner.tracker.shun(&grant.job, &error, duration);
                }
                return runner.tracker.release(&lease.id).await;
            }
        };

        runner.tracker.held.send_modify(|held| held.load.add_waiting(&lease.owner, curves.len()));
        for curve in curves {
            self.spawn_curve(lease.clone(), grant.job.clone(), job.clone(), curve);
        }
        Ok(())
    }

    /// Starts the task that runs one curve, and passes on its outcome.
    fn spawn_curve(
        &self,
        lease: Arc<Lease>,
        job_id: String,
        job: Arc<LoadedJob>,
        LeasedCurve { place, curve }: LeasedCurve,
    ) {
        let runner = self.runner.clone();
        let fatal_errors = self.fatal_errors.clone();
        let name = curve.name.clone();
        tokio::spawn(async move {
            // Sending fails only when the worker is already on its way out.
            let outcome = match runner.run(&lease, &job_id, job, curve).await {
                Ok(outcome) => outcome,
                Err(JobError::Store(cause)) => {
                    // A refusal may be about this curve alone, but an outage stops them all.
                    if cause.is_outage() {
                        lease.mark_lost();
                    }
                    runner.tracker.shun(&job_id, &cause.into(), SHUN_AFTER_STORE_FAULT);
                    CurveOutcome::Dropped
                }
                Err(error) => {
                    let _ = fatal_errors.try_send(error);
                    return;
                }
            };
            outcome.record(&job_id, &name);
            let _ = runner.tracker.ended_curves.send(EndedCurve { lease, place, outcome });
        });
    }
}
