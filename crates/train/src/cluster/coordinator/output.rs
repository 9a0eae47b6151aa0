//! What a coordinator writes: the metrics, and the moves that make staged files the run's own.

use std::path::PathBuf;

use acctl_objects::{Location, Store};
use tempfile::TempDir;

use crate::cluster::claim::Term;
use crate::cluster::{STAGING, staged};
use crate::metrics_log::{METRICS_FILE, MetricsLog};
use crate::{TrainError, checkpoint};

pub(super) struct Output {
    pub(super) store: Store,
    pub(super) metrics: MetricsLog,
    /// A bucket cannot be appended to, so its metrics grow here and go up with each checkpoint.
    spool: Option<TempDir>,
}

impl Output {
    pub(super) fn lock(store: Store, location: &Location) -> Result<Self, TrainError> {
        if let Some(directory) = location.directory() {
            return Ok(Self { store, metrics: MetricsLog::lock(directory)?, spool: None });
        }
        let spool = TempDir::new().map_err(TrainError::io(&std::env::temp_dir()))?;
        Ok(Self { store, metrics: MetricsLog::lock(spool.path())?, spool: Some(spool) })
    }

    /// Whether another coordinator on this machine would have been locked out.
    pub(super) fn is_exclusive(&self) -> bool {
        self.spool.is_none() && self.metrics.is_locked()
    }

    fn spooled(&self) -> Option<PathBuf> {
        self.spool.as_ref().map(|spool| spool.path().join(METRICS_FILE))
    }

    /// Takes up the log as it is. Rows past the checkpoint stay, as workers may still hold them.
    pub(super) fn resume(&mut self) -> Result<(), TrainError> {
        if let Some(path) = self.spooled() {
            let earlier = self.store.get(METRICS_FILE)?.unwrap_or_default();
            std::fs::write(&path, earlier).map_err(TrainError::io(&path))?;
        }
        self.metrics.rewind(u64::MAX)
    }

    /// The slow part of publishing, to be run beside the rounds. Metrics go first, so that a
    /// checkpoint is never ahead of them.
    pub(super) fn publication(
        &self,
        term: Term,
        task: u64,
        step: u64,
    ) -> Result<impl FnOnce() -> Result<(), TrainError> + use<>, TrainError> {
        self.metrics.sync()?;
        let read = |path: PathBuf| std::fs::read(&path).map_err(TrainError::io(&path));
        let (store, metrics) = (self.store.clone(), self.spooled().map(read).transpose()?);
        Ok(move || {
            if let Some(metrics) = metrics {
                term.confirm(&store)?;
                store.put(METRICS_FILE, metrics)?;
            }
            let staged = staged(term.number, task);
            let published = checkpoint::SaveKeys::for_step(step);
            for (from, to) in
                [(&staged.checkpoint, &published.checkpoint), (&staged.model, &published.model)]
            {
                term.confirm(&store)?;
                store.wait(|objects| objects.rename(from, to))?;
            }
            let swept = store.wait(|objects| objects.delete_tree(STAGING));
            if let Err(cause) = checkpoint::prune(&store, step).and(swept.map_err(Into::into)) {
                tracing::warn!("old files are left: {cause}");
            }
            Ok(())
        })
    }
}
