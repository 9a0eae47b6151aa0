//! One leased curve, to its result in the store.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use acctl_model::ModelError;
use acctl_net::blocking;
use acctl_objects::StoreError;
use acctl_posterior::PosteriorError;
use acctl_proto::jobs::Curve;
use acctl_results::{ResultFiles, ResultTree};
use tokio::sync::Semaphore;

use super::cache::Recipe;
use super::leases::{Ending, Lease, Ledger};
use crate::JobError;
use crate::link::Outage;
use acctl_pipeline::PipelineError;

/// Curves that may be on their way to the store while others are computed.
const IN_TRANSIT: usize = 16;

pub(super) struct Workshop {
    pub(super) ledger: Ledger,
    computing: Semaphore,
    /// Bounds the results in memory, and so stops the computing while the store is away.
    begun: Semaphore,
}

impl Workshop {
    pub(super) fn new(ledger: Ledger, slots: usize) -> Self {
        Self {
            ledger,
            computing: Semaphore::new(slots),
            begun: Semaphore::new(2 * slots + IN_TRANSIT),
        }
    }

    pub(super) async fn endure(
        &self,
        outage: &mut Outage,
        error: StoreError,
    ) -> Result<(), JobError> {
        self.ledger.complain(error.to_string(), Duration::from_secs(5));
        outage.endure(error.into()).await
    }

    /// Repeats a use of the store while that is away. `None` if the lease is lost first.
    async fn with_store<T: Send + 'static>(
        &self,
        lease: &Lease,
        results: &ResultTree,
        call: impl FnOnce(&ResultTree) -> Result<T, StoreError> + Clone + Send + 'static,
    ) -> Result<Option<T>, JobError> {
        let mut outage = Outage::new(self.ledger.link.patience);
        while !lease.is_lost() {
            let (call, results) = (call.clone(), results.clone());
            match blocking(move || call(&results)).await {
                Ok(value) => return Ok(Some(value)),
                Err(error) => self.endure(&mut outage, error).await?,
            }
        }
        Ok(None)
    }

    /// An error ends the worker: it is not the curve's own.
    pub(super) async fn run(
        &self,
        lease: &Arc<Lease>,
        job: &str,
        recipe: Arc<Recipe>,
        curve: Curve,
    ) -> Result<Ending, JobError> {
        let _begun = self.begun.acquire().await;
        let (name, task) = (curve.name.clone(), crate::curve_message::from_message(curve));
        let wanted =
            task.as_ref().ok().map(|task| task.provenance(&recipe.model, &recipe.settings));
        let known = name.clone();
        let is_there = move |results: &ResultTree| match &wanted {
            Some(wanted) => Ok(results.finished(&known, wanted)?.is_some()),
            None => Ok(false),
        };
        let was_there =
            self.with_store(lease, &recipe.results, is_there.clone()).await? == Some(true);

        let computing = self.computing.acquire().await;
        self.ledger.hand.send_modify(|hand| hand.waiting -= 1);
        let task = match task {
            _ if lease.is_lost() => return Ok(Ending::Dropped),
            _ if was_there => return Ok(Ending::Done(0.0)),
            Err(error) => return Ok(Ending::Failed(error.to_string())),
            Ok(task) => task,
        };
        tracing::debug!(curve = name, job, "computing");
        let (held, job, start) = (lease.clone(), recipe.clone(), Instant::now());
        let compute = move || {
            let work = || task.compute(&job.model, &job.settings, &|| held.is_lost());
            acctl_pipeline::threads::compute(job.model.devices(), work)
        };
        let computed = blocking(move || catch_unwind(AssertUnwindSafe(compute))).await;
        let seconds = start.elapsed().as_secs_f64();
        drop(computing);
        let bundle = match computed {
            Ok(Ok(bundle)) => Arc::new(bundle),
            _ if lease.is_lost() => return Ok(Ending::Dropped),
            Ok(Err(PipelineError::Posterior {
                cause: PosteriorError::Model(cause @ ModelError::Device(_)),
                ..
            })) => {
                return Err(cause.into());
            }
            Ok(Err(error)) => return Ok(Ending::Failed(error.to_string())),
            Err(_) => {
                return Ok(Ending::Failed(
                    "acctl crashed on this curve; see the worker's log".into(),
                ));
            }
        };
        let stored = self.store(lease, &recipe.results, bundle, is_there).await?;
        Ok(if stored { Ending::Done(seconds) } else { Ending::Dropped })
    }

    /// Files are only added, so a worker that wakes late damages nothing. Where another kind of
    /// processor left a part of a result, it is replaced, but only under a lease just confirmed.
    async fn store(
        &self,
        lease: &Lease,
        results: &ResultTree,
        bundle: Arc<ResultFiles>,
        is_there: impl FnOnce(&ResultTree) -> Result<bool, StoreError> + Clone + Send + 'static,
    ) -> Result<bool, JobError> {
        let own = bundle.clone();
        let add = move |results: &ResultTree| {
            Ok(results.add(&own.summary.name, &own)? || is_there(results)?)
        };
        match self.with_store(lease, results, add).await? {
            Some(false) if self.ledger.confirm(lease).await? => {
                let replace =
                    move |results: &ResultTree| results.replace(&bundle.summary.name, &bundle);
                Ok(self.with_store(lease, results, replace).await?.is_some())
            }
            added => Ok(added == Some(true)),
        }
    }
}
