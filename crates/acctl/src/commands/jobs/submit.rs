//! `acctl submit` checks curves on this machine, and sends them to the job service.

use std::process::ExitCode;

use acctl_jobs::JobRequest;
use acctl_proto::jobs::Job;

use super::wait::wait_for_job;
use crate::flags::{CurveFlags, InputFlags, JobClientFlags};
use crate::output::{ProgressDisplay, print_error, print_result, text};
use crate::process::exit_code;

/// Check curves, and queue them as a job
#[derive(clap::Args)]
pub(crate) struct SubmitCommand {
    /// The job's name [default: that of the first input]
    #[arg(long)]
    name: Option<String>,
    /// From -100 to 100; among your jobs a higher one goes first, and equals take turns
    #[arg(long, value_name = "N", default_value_t = 0,
        value_parser = clap::value_parser!(i32).range(-100..=100))]
    priority: i32,
    /// Submitting again with the same key gives the same job [default: a random one]
    #[arg(long, value_name = "TEXT")]
    key: Option<String>,
    /// Wait until the job has ended; interrupting the wait leaves it running
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    service: JobClientFlags,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    analysis: CurveFlags,
}

impl SubmitCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let settings = self.analysis.settings(&self.inputs)?;
        let campaign = self.inputs.campaign(&settings)?;
        let name = self.name.unwrap_or_else(|| self.inputs.default_job_name());
        let model = self.analysis.sampling.model_name(Some(&settings));

        let progress = ProgressDisplay::new("curves checked", 0, campaign.curves().len() as u64);
        let request = JobRequest {
            campaign,
            settings,
            model,
            name,
            priority: self.priority,
            key: self.key,
            overwrite: self.inputs.overwrite,
        };
        let job = self.service.client()?.submit(request, |error| {
            if let Some(error) = error {
                print_error(error);
            }
            progress.advance();
        })?;
        drop(progress);

        if self.wait {
            tracing::info!("submitted job {} with {}", job.id, text::counted(job.curves, "curve"));
            return wait_for_job(&self.service, &job.id, json);
        }
        print_result(json, &job, || describe_submission(&job))?;
        Ok(exit_code(job.failed == 0))
    }
}

fn describe_submission(job: &Job) -> String {
    let id = &job.id;
    let mut description = format!("submitted job {id} with {}", text::counted(job.curves, "curve"));
    if job.failed > 0 {
        description += &format!(", of which {} failed", job.failed);
    }
    description += &format!("; see `acctl status {id}`");
    if job.workers == 0 {
        description += "\nno worker is connected yet";
    }
    description
}
