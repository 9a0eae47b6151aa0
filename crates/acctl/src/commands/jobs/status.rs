//! `acctl status` describes one job.

use std::process::ExitCode;

use super::describe::job_details;
use super::selector::JobSelector;
use crate::output::print_result;

/// Show a job's counts and failures, and why it waits
#[derive(clap::Args)]
pub(crate) struct StatusCommand {
    #[command(flatten)]
    selector: JobSelector,
}

impl StatusCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (job, _) = self.selector.find()?;
        print_result(json, &job, || job_details(&job))?;
        Ok(ExitCode::SUCCESS)
    }
}
