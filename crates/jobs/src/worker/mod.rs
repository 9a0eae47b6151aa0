//! A sampling worker. It leases curves a little ahead of need, so that reading, computing and
//! storing overlap.

mod cache;
mod curve;
mod leases;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use acctl_model::Devices;
use acctl_net::{ServerConnector, ServerRole, health, hostname};
use acctl_objects::{AsyncStore, Credentials, Location};
use acctl_proto::jobs::tasks_client::TasksClient;
use acctl_proto::jobs::{DescribeRequest, Grant, LeaseRequest, StoreName};
use serde::Serialize;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use self::cache::Cache;
use self::curve::Workshop;
use self::leases::{Hand, Lease, Ledger};
use crate::JobError;
use crate::layout::{Layout, random_id};
use crate::link::{Link, Outage, ask};

/// A job that this worker cannot do is left to others for this long.
const SHUN_FOR: Duration = Duration::from_secs(60);
/// On the way out: for finished curves to be reported, and then for the rest to be handed back.
const LEAVE_WITHIN: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(10)];

/// How to work for a job service.
pub struct WorkerOptions {
    pub access: PathBuf,
    pub credentials: Credentials,
    /// How long to wait for the service or the store.
    pub patience: Duration,
    pub idle_timeout: Option<Duration>,
}

/// The curves that a worker dealt with.
#[derive(Serialize)]
pub struct WorkerSummary {
    pub done: u64,
    pub failed: u64,
}

/// Works until `should_stop`, or until it has been idle for too long.
pub fn work(
    options: &WorkerOptions,
    devices: Devices,
    should_stop: impl Fn() -> bool,
) -> Result<WorkerSummary, JobError> {
    let (slots, (endings, ended)) =
        (acctl_pipeline::threads::slots(&devices), mpsc::unbounded_channel());
    let link = Link::new(
        ServerConnector::early(options.access.clone(), ServerRole::JobService),
        options.patience,
    );
    let name = format!("{}/{}", hostname(), std::process::id());
    let ledger = Ledger { link, name, hand: Default::default(), endings };
    let shop = Arc::new(Workshop::new(ledger, slots));
    let runtime = acctl_net::runtime(1)?;
    let outcome = runtime.block_on(async {
        let (faults, mut fault) = mpsc::channel(1);
        let (reporter, failures) = (shop.clone(), faults.clone());
        let _reporting = AbortOnDropHandle::new(tokio::spawn(async move {
            failures.try_send(reporter.ledger.keep_reporting(ended).await)
        }));
        let outcome = tokio::select! {
            error = serve(&shop, options, devices, slots as u32, &faults) => Err(error),
            Some(error) = fault.recv() => Err(error),
            () = acctl_net::until(should_stop) => Ok(()),
            () = idle(&shop.ledger, options.idle_timeout) => Ok(()),
        };
        // A curve may have broken the device, so those leases are left to run out against it.
        if !matches!(outcome, Err(JobError::Model(_) | JobError::Net(_))) {
            leave(&shop.ledger).await;
        }
        outcome
    });
    runtime.shutdown_background();
    let Hand { done, failed, .. } = *shop.ledger.hand.borrow();
    outcome.map(|()| WorkerSummary { done, failed })
}

async fn idle(ledger: &Ledger, limit: Option<Duration>) {
    let Some(limit) = limit else { return std::future::pending().await };
    let is_idle = |hand: &Hand| hand.is_starved && hand.leases.is_empty();
    ledger.wait_for(is_idle).await;
    while timeout(limit, ledger.wait_for(|hand| !is_idle(hand))).await.is_ok() {
        ledger.wait_for(is_idle).await;
    }
    tracing::info!("there has been nothing to do for {} s", limit.as_secs());
}

async fn leave(ledger: &Ledger) {
    let (mut leases, asking): (Vec<String>, _) = {
        let hand = ledger.hand.borrow();
        hand.leases.values().for_each(|held| held.0.drop_work());
        (hand.leases.keys().cloned().collect(), hand.asking.clone())
    };
    // One that has never asked is not known to the service.
    let (Some(asking), was_busy) = (asking, !leases.is_empty()) else { return };
    leases.push(asking);
    let _ = timeout(LEAVE_WITHIN[0], ledger.wait_for(|hand| hand.leases.is_empty())).await;
    let left = timeout(LEAVE_WITHIN[usize::from(was_busy)], ledger.leave(leases)).await;
    if was_busy && !matches!(left, Ok(Ok(()))) {
        tracing::warn!("the curves in hand go to other workers when their leases run out");
    }
}

async fn open_store(name: &StoreName, credentials: Credentials) -> Result<Layout, JobError> {
    let location: Location = name.url.parse().map_err(JobError::Refused)?;
    let elsewhere = || {
        let cure = "use a directory or bucket that all share";
        JobError::Refused(format!("{location} is not the service's store on this machine; {cure}"))
    };
    if location.directory().is_some_and(|directory| !directory.exists()) {
        return Err(elsewhere());
    }
    let layout = Layout(AsyncStore::open(&location, credentials)?);
    if layout.id().await?.as_ref() == Some(&name.id) { Ok(layout) } else { Err(elsewhere()) }
}

async fn serve(
    shop: &Arc<Workshop>,
    options: &WorkerOptions,
    devices: Devices,
    slots: u32,
    faults: &mpsc::Sender<JobError>,
) -> JobError {
    let start = async {
        let store = ask!(shop.ledger.link, TasksClient.describe(DescribeRequest {}))?;
        let layout = open_store(&store, options.credentials).await?;
        tracing::info!("working on {devices}, {slots} curves at a time");
        let (checked, id) = (layout.clone(), store.id);
        let check = async move { health::keep_checking("store", || checked.confirm(&id)).await };
        Ok(Leaser {
            _checking: AbortOnDropHandle::new(tokio::spawn(check)),
            shop,
            slots,
            faults,
            cache: Cache::new(layout, devices),
            shunned: HashMap::new(),
        })
    };
    let mut leaser = match start.await {
        Ok(leaser) => leaser,
        Err(error) => return error,
    };
    let keep_leasing = async {
        loop {
            if let Err(error) = leaser.lease().await {
                return error;
            }
        }
    };
    tokio::select! {
        biased;
        error = shop.ledger.keep_renewing() => error,
        error = keep_leasing => error,
    }
}

struct Leaser<'a> {
    shop: &'a Arc<Workshop>,
    slots: u32,
    faults: &'a mpsc::Sender<JobError>,
    cache: Cache,
    _checking: AbortOnDropHandle<()>,
    /// Jobs, each until a time.
    shunned: HashMap<String, Instant>,
}

impl Leaser<'_> {
    async fn lease(&mut self) -> Result<(), JobError> {
        let (ledger, slots, id) = (&self.shop.ledger, self.slots, random_id());
        ledger.wait_for(|hand| hand.waiting < slots as usize).await;
        ledger.hand.send_modify(|hand| hand.asking = Some(id.clone()));
        self.shunned.retain(|_, until| Instant::now() < *until);
        let (idle, shunned) =
            (ledger.hand.borrow().leases.is_empty(), self.shunned.keys().cloned().collect());
        let request = LeaseRequest { lease: id.clone(), slots, idle, shunned };
        let grant = ask!(ledger.link, TasksClient.lease(request))?;
        let lease = (!grant.curves.is_empty()).then(|| ledger.hold(id, grant.curves.len()));
        ledger.hand.send_modify(|hand| hand.is_starved = lease.is_none() && !grant.alone);
        if let Some(lease) = lease {
            self.begin(&grant, lease).await?;
        }
        if grant.alone {
            ledger.wait_for(|hand| hand.leases.is_empty()).await;
        }
        Ok(())
    }

    async fn begin(&mut self, grant: &Grant, lease: Arc<Lease>) -> Result<(), JobError> {
        let (shop, mut outage) = (self.shop, Outage::new(self.shop.ledger.link.patience));
        let (recipe, curves) = loop {
            match self.cache.open(grant).await {
                Ok((recipe, curves)) => break (Arc::new(recipe), curves),
                Err(_) if lease.is_lost() => return shop.ledger.release(&lease).await,
                Err(JobError::Store(error)) => shop.endure(&mut outage, error).await?,
                Err(error) => {
                    let trouble = format!("cannot do job {}: {error}", grant.job);
                    tracing::warn!(job = grant.job, "{trouble}");
                    shop.ledger.complain(trouble, SHUN_FOR);
                    self.shunned.insert(grant.job.clone(), Instant::now() + SHUN_FOR);
                    return shop.ledger.release(&lease).await;
                }
            }
        };
        shop.ledger.hand.send_modify(|hand| hand.waiting += curves.len());
        for (place, curve) in curves {
            let (shop, lease, recipe, faults) =
                (shop.clone(), lease.clone(), recipe.clone(), self.faults.clone());
            let (job, name) = (grant.job.clone(), curve.name.clone());
            // Sending fails only when the worker is already on its way out.
            tokio::spawn(async move {
                match shop.run(&lease, &job, recipe, curve).await {
                    Ok(ending) => {
                        ending.record(&job, &name);
                        shop.ledger.endings.send((lease, place, ending)).is_ok()
                    }
                    Err(error) => faults.try_send(error).is_ok(),
                }
            });
        }
        Ok(())
    }
}
