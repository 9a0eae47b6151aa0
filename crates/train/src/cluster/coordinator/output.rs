//! Writes the coordinator's output: the metrics, and the moves that put staged files into place.

use std::path::PathBuf;

use acctl_objects::{Location, Store};
use tempfile::TempDir;

use crate::TrainError;
use crate::checkpoint::{self, SaveKeys};
use crate::cluster::coordinator_lease::TermRecord;
use crate::cluster::staging::{clear_staging, staging_keys};
use crate::metrics_log::{METRICS_FILE, MetricsLog};

/// The store of a run, with its open log of metrics.
pub(super) struct RunOutput {
    pub(super) store: Store,
    pub(super) metrics: MetricsLog,
    /// A bucket cannot be appended to, so its metrics grow in this local directory, and are
    /// uploaded with each checkpoint.
    spool: Option<TempDir>,
}

impl RunOutput {
    /// Opens and locks the log of metrics for the store at `location`.
    pub(super) fn lock(store: Store, location: &Location) -> Result<Self, TrainError> {
        if let Some(directory) = location.directory() {
            return Ok(Self { store, metrics: MetricsLog::lock(directory)?, spool: None });
        }
        let spool = TempDir::new().map_err(TrainError::io(&std::env::temp_dir()))?;
        Ok(Self { store, metrics: MetricsLog::lock(spool.path())?, spool: Some(spool) })
    }

    /// Returns whether another coordinator on this machine would have been locked out.
    pub(super) fn is_exclusive(&self) -> bool {
        self.spool.is_none() && self.metrics.is_locked()
    }

    fn spooled_metrics_path(&self) -> Option<PathBuf> {
        self.spool.as_ref().map(|spool| spool.path().join(METRICS_FILE))
    }

    /// Takes up the log as it is. Rows past the checkpoint stay, because workers may still hold
    /// those steps.
    pub(super) fn resume_metrics(&mut self) -> Result<(), TrainError> {
        if let Some(path) = self.spooled_metrics_path() {
            let earlier = self.store.get(METRICS_FILE)?.unwrap_or_default();
            std::fs::write(&path, earlier).map_err(TrainError::io(&path))?;
        }
        self.metrics.rewind(u64::MAX)
    }

    /// Makes the metrics durable, and collects what is needed to publish the save `task`. The slow
    /// work is left to [`Publication::publish`], which can run beside the rounds.
    pub(super) fn prepare_publication(
        &self,
        term: TermRecord,
        task: u64,
        step: u64,
    ) -> Result<Publication, TrainError> {
        self.metrics.sync()?;
        let spooled_metrics = match self.spooled_metrics_path() {
            Some(path) => Some(std::fs::read(&path).map_err(TrainError::io(&path))?),
            None => None,
        };
        Ok(Publication { store: self.store.clone(), term, task, step, spooled_metrics })
    }
}

/// A staged save that is ready to be moved into place.
pub(super) struct Publication {
    store: Store,
    term: TermRecord,
    task: u64,
    step: u64,
    spooled_metrics: Option<Vec<u8>>,
}

impl Publication {
    /// Puts the metrics, the checkpoint and the model into place, and removes old files.
    ///
    /// The metrics go first, so that a checkpoint is never ahead of them. The lease is checked
    /// before each of the three, so that a coordinator that has been replaced stops there.
    pub(super) fn publish(self) -> Result<(), TrainError> {
        let Self { store, term, task, step, spooled_metrics } = self;
        if let Some(metrics) = spooled_metrics {
            term.check_is_newest(&store)?;
            store.put(METRICS_FILE, metrics)?;
        }

        let staged = staging_keys(term.number, task);
        let published = SaveKeys::for_step(step);
        for (from, to) in
            [(staged.checkpoint, published.checkpoint), (staged.model, published.model)]
        {
            term.check_is_newest(&store)?;
            store.wait(|objects| objects.rename(&from, &to))?;
        }

        let cleared = clear_staging(&store);
        let pruned = checkpoint::prune(&store, step);
        if let Err(cause) = pruned.and(cleared) {
            tracing::warn!("old files are left: {cause}");
        }
        Ok(())
    }
}
