//! Asks the service for curves whenever the worker has room, and starts a task for each.

use std::collections::HashMap;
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
use super::runner::CurveRunner;
use super::tracker::{EndedCurve, Lease};
use crate::JobError;
use crate::backoff::Backoff;
use crate::ids::random_id;
use crate::link::unary_call;
use crate::store::ServiceStore;

/// A job that this worker cannot do is left to other workers for this long.
const SHUN_FOR: Duration = Duration::from_secs(60);

/// Opens the store that the service names, and checks that this machine sees the same one there.
async fn open_store(name: &StoreName, credentials: Credentials) -> Result<ServiceStore, JobError> {
    let location: Location = name.url.parse().map_err(JobError::Refused)?;
    let not_shared = || {
        let advice = "use a directory or bucket that all share";
        JobError::Refused(format!(
            "{location} is not the service's store on this machine; {advice}"
        ))
    };
    if location.directory().is_some_and(|directory| !directory.exists()) {
        return Err(not_shared());
    }
    let store = ServiceStore::new(AsyncStore::open(&location, credentials)?);
    if store.id().await?.as_ref() != Some(&name.id) {
        return Err(not_shared());
    }
    Ok(store)
}

/// Leases curves from the service, and hands them to the [`CurveRunner`].
pub(super) struct CurveLeaser<'a> {
    runner: &'a Arc<CurveRunner>,
    /// The worker computes this many curves at a time.
    slots: u32,
    /// An error that a curve's task sends here ends the worker.
    fatal_errors: &'a mpsc::Sender<JobError>,
    cache: JobCache,
    _store_health_check: AbortOnDropHandle<()>,
    /// For each job that this worker could not do, this is when it may be tried again.
    shunned_until: HashMap<String, Instant>,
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
        let store = open_store(&name, credentials).await?;
        tracing::info!("working on {devices}, {slots} curves at a time");

        let checked_store = store.clone();
        let health_check = tokio::spawn(async move {
            health::keep_checking("store", || checked_store.check_id(&name.id)).await
        });
        Ok(Self {
            runner,
            slots,
            fatal_errors,
            cache: JobCache::new(store, devices),
            _store_health_check: AbortOnDropHandle::new(health_check),
            shunned_until: HashMap::new(),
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
        tracker.wait_for(|held| held.waiting_curves < slots as usize).await;

        tracker.held.send_modify(|held| held.last_requested = Some(lease_id.clone()));
        self.shunned_until.retain(|_, until| Instant::now() < *until);
        let request = LeaseRequest {
            lease: lease_id.clone(),
            slots,
            idle: tracker.held.borrow().leases.is_empty(),
            shunned: self.shunned_until.keys().cloned().collect(),
        };
        let grant = unary_call!(tracker.link, TasksClient.lease(request))?;

        if grant.curves.is_empty() {
            // With `alone`, the service does have work, which this worker is too busy to get.
            tracker.held.send_modify(|held| held.found_no_work = !grant.alone);
        } else {
            let lease = tracker.hold(lease_id, grant.curves.len());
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

    /// Loads a lease's job and curves, and starts their tasks. If they cannot be loaded for any
    /// reason but an outage of the store, the lease is handed back.
    async fn start_lease(&mut self, grant: &Grant, lease: Arc<Lease>) -> Result<(), JobError> {
        let runner = self.runner;
        let mut backoff = Backoff::new(runner.tracker.link.patience);
        let (job, curves) = loop {
            match self.cache.load(grant).await {
                Ok((job, curves)) => break (Arc::new(job), curves),
                Err(_) if lease.is_lost() => return runner.tracker.release(&lease).await,
                Err(JobError::Store(error)) => runner.wait_for_store(&mut backoff, error).await?,
                Err(error) => {
                    self.shun(&grant.job, &error);
                    return runner.tracker.release(&lease).await;
                }
            }
        };

        runner.tracker.held.send_modify(|held| held.waiting_curves += curves.len());
        for curve in curves {
            self.spawn_curve(lease.clone(), grant.job.clone(), job.clone(), curve);
        }
        Ok(())
    }

    /// Leaves a job to other workers for a while, and tells users why.
    fn shun(&mut self, job_id: &str, error: &JobError) {
        let trouble = format!("cannot do job {job_id}: {error}");
        tracing::warn!(job = job_id, "{trouble}");
        self.runner.tracker.show_trouble(trouble, SHUN_FOR);
        self.shunned_until.insert(job_id.to_owned(), Instant::now() + SHUN_FOR);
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
            match runner.run(&lease, &job_id, job, curve).await {
                Ok(outcome) => {
                    outcome.record(&job_id, &name);
                    let _ = runner.tracker.ended_curves.send(EndedCurve { lease, place, outcome });
                }
                Err(error) => {
                    let _ = fatal_errors.try_send(error);
                }
            }
        });
    }
}
