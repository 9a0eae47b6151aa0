//! `acctl jobs` lists the jobs that the service holds.

use std::io::IsTerminal;
use std::process::ExitCode;

use acctl_proto::jobs::ListRequest;

use super::describe::job_table;
use crate::flags::JobClientFlags;
use crate::output::print_result;

/// A terminal shows this many jobs, unless `--limit` says otherwise.
const JOBS_ON_TERMINAL: u32 = 50;

/// List your jobs, newest first
#[derive(clap::Args)]
pub(crate) struct ListJobsCommand {
    /// List everyone's, which only the administrator may
    #[arg(long)]
    all_users: bool,
    /// List only the newest N; 0 is all [default: 50 as text on a terminal, and else all]
    #[arg(long, value_name = "N")]
    limit: Option<u32>,
    #[command(flatten)]
    service: JobClientFlags,
}

impl ListJobsCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let is_on_terminal = !json && std::io::stdout().is_terminal();
        let list = self.service.client()?.jobs(ListRequest {
            all_users: self.all_users,
            // A script that reads the JSON could mistake a partial list for the whole.
            accepts_partial: !json,
            limit: self.limit.unwrap_or(if is_on_terminal { JOBS_ON_TERMINAL } else { 0 }),
        })?;

        print_result(json, &list.jobs, || job_table(&list.jobs, self.all_users))?;
        if list.omitted > 0 {
            tracing::info!("{} older jobs are not shown; --limit 0 lists all", list.omitted);
        }
        if list.is_partial {
            tracing::warn!("some jobs may be missing, as they are still being read from the store");
        }
        Ok(ExitCode::SUCCESS)
    }
}
