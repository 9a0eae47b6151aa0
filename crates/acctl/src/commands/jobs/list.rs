//! `acctl jobs` lists the jobs that the service holds.

use std::process::ExitCode;

use super::describe::job_table;
use crate::flags::JobClientFlags;
use crate::output::print_result;

/// List the jobs, newest first
#[derive(clap::Args)]
pub(crate) struct ListJobsCommand {
    #[command(flatten)]
    service: JobClientFlags,
}

impl ListJobsCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let jobs = self.service.client()?.jobs()?;
        print_result(json, &jobs, || job_table(&jobs))?;
        Ok(ExitCode::SUCCESS)
    }
}
