//! Work that no one asks for: ending expired leases, closing jobs, and keeping the queue in step
//! with the store. Any number of replicas may do it at once.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use acctl_net::blocking;
use acctl_proto::jobs::Curve;
use serde_json::json;
use tokio_util::task::AbortOnDropHandle;

use super::Desk;
use super::queue::REBUILDING;
use crate::JobError;
use crate::layout::{JOBS, Manifest, is_hex, now_ms, random_id};

const TICK: Duration = Duration::from_millis(500);
const RECONCILE_EVERY: Duration = Duration::from_secs(60);
/// An upload that has not become a job in this time never will.
const ABANDONED: Duration = Duration::from_secs(86_400);
/// Curves loaded in one step, during which Redis serves no one else.
const PAGE: usize = 2000;

impl Desk {
    pub(super) async fn keep_up(self) {
        let mut running = HashMap::<String, AbortOnDropHandle<()>>::new();
        let (mut reconciled, mut last_error) = (Instant::now(), None);
        loop {
            running.retain(|_, task| !task.is_finished());
            let ticked = self.queue.tick().await;
            let error = ticked.as_ref().err().map(|error| match error {
                JobError::Unavailable(cause) => cause.clone(),
                other => other.to_string(),
            });
            let is_wiped = error.as_deref() == Some(REBUILDING);
            // After an outage, Redis may have come back with an older state.
            if is_wiped
                || error.is_none()
                    && (last_error.is_some() || reconciled.elapsed() > RECONCILE_EVERY)
            {
                let desk = self.clone();
                running
                    .entry(String::new())
                    .or_insert_with(|| chore(async move { desk.reconcile().await }));
                reconciled = Instant::now();
            }
            for job in ticked.unwrap_or_default() {
                let desk = self.clone();
                running
                    .entry(job.clone())
                    .or_insert_with(|| chore(async move { desk.close(&job).await }));
            }
            match &error {
                _ if error == last_error => {}
                Some(error) => tracing::warn!("{error}"),
                None => tracing::info!("the queue is in service again"),
            }
            last_error = error;
            let _ = tokio::time::timeout(TICK, self.needs_upkeep.notified()).await;
        }
    }

    /// Loads the jobs that only the store has, and forgets those that only Redis has.
    pub(super) async fn reconcile(&self) -> Result<(), JobError> {
        // Redis is read first: a job is in the store before it is there, so none is forgotten early.
        let (token, loaded): (Option<String>, Vec<(String, bool)>) =
            self.queue.run("begin_rebuild", json!({ "token": random_id() })).await?;
        let mut loaded: HashMap<String, bool> = loaded.into_iter().collect();
        for job in self.layout.0.directories(JOBS).await? {
            if is_hex(&job, 12) && loaded.remove(&job) != Some(true) {
                match self.recall(&job).await {
                    Err(JobError::Refused(cause)) => {
                        tracing::warn!(job, "a job is left out: {cause}")
                    }
                    recalled => recalled?,
                }
            }
        }
        for job in loaded.keys() {
            self.queue.run::<()>("forget", json!({ "job": job })).await?;
        }
        match token {
            Some(token) => self.queue.run("end_rebuild", json!({ "token": token })).await,
            None => Ok(()),
        }
    }

    /// Queues a job as far as the store shows it to have come.
    pub(super) async fn recall(&self, job: &str) -> Result<(), JobError> {
        let files = self.layout.job(job);
        let Some(manifest) = files.manifest().await? else { return self.sweep(job).await };
        let (mut table, results) = (files.batch(&manifest.table).await?, files.results());
        let (done, has_index) = blocking(move || results.survey()).await?;
        table.iter_mut().for_each(|curve| curve.done = done.contains(&curve.name));
        for failure in files.failures().await? {
            table
                .get_mut(failure.curve as usize)
                .into_iter()
                .for_each(|c| c.error = failure.error.clone());
        }
        self.load(job, &manifest, &table, files.is_cancelled().await?, has_index).await
    }

    pub(super) async fn load(
        &self,
        job: &str,
        manifest: &Manifest,
        table: &[Curve],
        is_cancelled: bool,
        has_index: bool,
    ) -> Result<(), JobError> {
        let facts = [
            ["name", &manifest.name],
            ["priority", &manifest.priority.to_string()],
            ["submitted", &manifest.submitted_ms.to_string()],
            ["model", &manifest.model.name],
            ["model_sha256", &manifest.model.sha256],
            ["curves", &table.len().to_string()],
            ["cancelled", if is_cancelled { "1" } else { "0" }],
        ];
        let mut from = 0;
        while from < table.len() {
            let page = table[from..].iter().take(PAGE);
            let curves: Vec<_> =
                page.map(|curve| (&curve.name, curve.done, &curve.error)).collect();
            let given = json!({
                "job": job, "facts": facts.as_flattened(), "from": from, "curves": curves, "has_index": has_index,
            });
            from = self.queue.run("load", given).await?;
        }
        self.has_work.notify_waiters();
        Ok(())
    }

    /// Removes what an abandoned upload or an interrupted removal has left.
    async fn sweep(&self, job: &str) -> Result<(), JobError> {
        let prefix = format!("{JOBS}/{job}");
        let newest = self.layout.0.tree(&prefix).await?.iter().map(|object| object.modified).max();
        if newest.is_some_and(|time| time + (ABANDONED.as_secs() as i64) < now_ms() as i64 / 1000) {
            self.layout.0.delete_tree(&prefix).await?;
        }
        Ok(())
    }
}

/// A failure is logged, and keeps the chore from being tried again at once.
fn chore(
    work: impl Future<Output = Result<(), JobError>> + Send + 'static,
) -> AbortOnDropHandle<()> {
    AbortOnDropHandle::new(tokio::spawn(async {
        if let Err(error) = work.await {
            tracing::warn!("{error}");
            tokio::time::sleep(4 * TICK).await;
        }
    }))
}
