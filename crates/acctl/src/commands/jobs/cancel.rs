//! `acctl cancel` stops the work on a job.

use std::process::ExitCode;

use super::describe::job_details;
use super::selector::JobSelector;
use crate::output::print_result;

/// Stop a job's work, and keep its results
#[derive(clap::Args)]
pub(crate) struct CancelCommand {
    #[command(flatten)]
    selector: JobSelector,
}

impl CancelCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (job, client) = self.selector.find()?;
        let job = client.cancel(&job)?;
        print_result(json, &job, || job_details(&job))?;
        Ok(ExitCode::SUCCESS)
    }
}
