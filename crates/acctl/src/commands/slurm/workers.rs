//! `acctl slurm workers` submits a job whose tasks work for a job service that already runs.

use std::process::ExitCode;
use std::time::Duration;

use super::allocation::AllocationFlags;
use super::script::JobScript;
use crate::flags::{AccessFlag, parse};

/// Add workers to a job service, until its queue is empty
#[derive(clap::Args)]
pub(crate) struct SlurmWorkersCommand {
    #[command(flatten)]
    access: AccessFlag,
    /// A worker leaves when it has had nothing to do for this long
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = parse::duration)]
    idle_timeout: Duration,
    /// A worker leaves when the service or the store has been away for this long
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = parse::duration)]
    patience: Duration,
    #[command(flatten)]
    allocation: AllocationFlags,
}

impl SlurmWorkersCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut script = JobScript::new("workers", &self.allocation)?;
        if !self.allocation.dry_run {
            acctl_jobs::checks::service_for_workers(&self.access.path())?;
        }

        script.set("access", self.access.path());
        script.set("idle_timeout", self.idle_timeout.as_secs_f64().to_string());
        script.set("patience", self.patience.as_secs_f64().to_string());
        script.submit(include_str!("workers.sh"), "", json)
    }
}
