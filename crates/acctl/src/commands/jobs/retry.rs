//! `acctl retry` puts a job's failed or cancelled curves back in the queue.

use std::process::ExitCode;

use super::describe::job_details;
use super::selector::JobSelector;
use crate::output::print_result;

/// Queue a job's failed curves again, and let a cancelled job go on
#[derive(clap::Args)]
pub(crate) struct RetryCommand {
    #[command(flatten)]
    selector: JobSelector,
}

impl RetryCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (job, client) = self.selector.find()?;
        let job = client.retry(&job)?;
        print_result(json, &job, || job_details(&job))?;
        Ok(ExitCode::SUCCESS)
    }
}
