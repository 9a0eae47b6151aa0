//! `acctl submit`.

use std::process::ExitCode;

use acctl_jobs::JobRequest;

use crate::flags::CurveFlags;
use crate::input::InputFlags;
use crate::jobs::{self, ServiceFlags};
use crate::terminal::{self, Progress};

/// Check curves, and queue them as a job
#[derive(clap::Args)]
pub(crate) struct Submit {
    /// The job's name [default: that of the first input]
    #[arg(long)]
    name: Option<String>,
    /// From -100 to 100; higher goes first, and equals take turns
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(i32).range(-100..=100))]
    priority: i32,
    /// Submitting again with the same key gives the same job [default: a random one]
    #[arg(long, value_name = "TEXT")]
    key: Option<String>,
    /// Wait until the job has ended; interrupting the wait leaves it running
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    service: ServiceFlags,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    flags: CurveFlags,
}

impl Submit {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let settings = self.flags.settings(&self.inputs)?;
        let campaign = self.inputs.campaign(&settings)?;
        let name = self.name.unwrap_or_else(|| self.inputs.name());
        let progress = Progress::new("curves checked", 0, campaign.curves().len() as u64);
        let (model, priority, key) =
            (self.flags.sampling.model_name(Some(&settings)), self.priority, self.key);
        let order = JobRequest { campaign, settings, model, name, priority, key };
        let job = self.service.client()?.submit(order, |error| {
            error.into_iter().for_each(terminal::error);
            progress.advance(String::new());
        })?;
        drop(progress);
        if self.wait {
            tracing::info!(
                "submitted job {} with {}",
                job.id,
                terminal::counted(job.curves, "curve")
            );
            return jobs::wait(&self.service, &job.id, json);
        }
        terminal::outcome(json, &job, || {
            let (id, curves) = (&job.id, terminal::counted(job.curves, "curve"));
            let failed = if job.failed > 0 {
                format!(", of which {} failed", job.failed)
            } else {
                String::new()
            };
            let idle = if job.workers == 0 { "\nno worker is connected yet" } else { "" };
            format!("submitted job {id} with {curves}{failed}; see `acctl status {id}`{idle}")
        })?;
        Ok(terminal::exit(job.failed == 0))
    }
}
