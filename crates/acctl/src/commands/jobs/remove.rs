//! `acctl remove` deletes jobs that have ended.

use std::process::ExitCode;
use std::time::Duration;

use acctl_jobs::JobClient;
use acctl_proto::jobs::{Job, ListRequest};

use super::describe::job_table;
use crate::flags::{JobClientFlags, parse};
use crate::output::{print_result, text};

/// Delete jobs that have ended, with their inputs and results
#[derive(clap::Args)]
pub(crate) struct RemoveCommand {
    /// Ids, starts of ids, names, or `last`
    #[arg(
        value_name = "JOB",
        required_unless_present = "older_than",
        conflicts_with = "older_than"
    )]
    jobs: Vec<String>,
    /// All of yours that have ended, and were submitted longer ago than this, such as 30d
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    older_than: Option<Duration>,
    /// Let --older-than take everyone's, which only the administrator may
    #[arg(long, requires = "older_than")]
    all_users: bool,
    /// Only show which
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    service: JobClientFlags,
}

impl RemoveCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.service.client()?;
        let jobs = self.chosen_jobs(&client)?;
        if let Some(job) = jobs.iter().find(|job| !job.may_be_removed()) {
            anyhow::bail!("job {} has not ended; cancel it first. Nothing was removed", job.id);
        }

        if !self.dry_run {
            for job in &jobs {
                client.remove(job)?;
            }
        }

        let verb = if self.dry_run { "would remove" } else { "removed" };
        print_result(json, &jobs, || {
            if jobs.is_empty() {
                "no job is that old".into()
            } else {
                format!("{verb}:\n{}", job_table(&jobs, self.all_users))
            }
        })?;
        Ok(ExitCode::SUCCESS)
    }

    /// Returns the jobs that were named, or those that `--older-than` selects.
    fn chosen_jobs(&self, client: &JobClient) -> anyhow::Result<Vec<Job>> {
        let mut jobs = Vec::new();
        for name in &self.jobs {
            jobs.push(client.status(name)?);
        }
        if let Some(least_age) = self.older_than {
            let request = ListRequest { all_users: self.all_users, ..ListRequest::default() };
            for job in client.jobs(request)?.jobs {
                if job.may_be_removed() && text::age(job.submitted_ms) >= least_age {
                    jobs.push(job);
                }
            }
        }
        Ok(jobs)
    }
}
