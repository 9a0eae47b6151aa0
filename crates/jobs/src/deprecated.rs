//! Released items that have moved to `acctl-pipeline`. Nothing in acctl uses them.
//!
//! Those that can fail are wrappers and not re-exports, because they were released with
//! [`JobError`] as their error.

#![allow(deprecated, reason = "the deprecated items are defined here")]

use std::path::{Path, PathBuf};

use acctl_model::Model;
#[deprecated(note = "use `acctl_pipeline::FinishedCurve`")]
pub use acctl_pipeline::FinishedCurve as Finished;
use acctl_results::JobSettings;

use crate::JobError;

/// Lists the files that patterns and directories stand for.
#[deprecated(note = "use `acctl_pipeline::expand`")]
pub fn expand(inputs: &[PathBuf]) -> Result<Vec<PathBuf>, JobError> {
    Ok(acctl_pipeline::expand(inputs)?)
}

/// A job on this machine, with no server.
#[deprecated(note = "use `acctl_pipeline::LocalJob`")]
pub struct LocalJob(acctl_pipeline::LocalJob);

impl LocalJob {
    /// See [`acctl_pipeline::LocalJob::plan`].
    pub fn plan(files: Vec<PathBuf>, out: &Path) -> Result<Self, JobError> {
        Ok(Self(acctl_pipeline::LocalJob::plan(files, out)?))
    }

    /// See [`acctl_pipeline::LocalJob::run`].
    pub fn run(
        self,
        model: &Model,
        settings: &JobSettings,
        stop: impl Fn() -> bool + Sync,
        report: impl FnMut(Finished),
    ) -> Result<(), JobError> {
        Ok(self.0.run(model, settings, stop, report)?)
    }
}
