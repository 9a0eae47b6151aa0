//! `acctl wait` follows a job until it has ended, as `acctl submit --wait` does too.

use std::process::ExitCode;
use std::time::Duration;

use acctl_proto::jobs::Job;
use acctl_proto::jobs::job::State;

use super::describe::job_details;
use super::selector::JobSelector;
use crate::flags::JobClientFlags;
use crate::output::{ProgressDisplay, print_result, text};
use crate::process::exit_code;

const POLL_EVERY: Duration = Duration::from_millis(200);

/// Wait until a job has ended
#[derive(clap::Args)]
pub(crate) struct WaitCommand {
    #[command(flatten)]
    selector: JobSelector,
}

impl WaitCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        // The job is followed by its id, since a name or `last` may come to mean another job.
        let (job, _client) = self.selector.find()?;
        wait_for_job(&self.selector.service, &job.id, json)
    }
}

/// Shows a job's progress until it ends, and then describes it. Only the state "done" is a success.
pub(super) fn wait_for_job(
    service: &JobClientFlags,
    id: &str,
    json: bool,
) -> anyhow::Result<ExitCode> {
    let client = service.waiting_client()?;
    let mut job = client.status(id)?;

    let progress = ProgressDisplay::new("curves", ended_curves(&job), job.curves.into());
    while !job.state().has_ended() {
        progress.set(ended_curves(&job), progress_message(&job));
        std::thread::sleep(POLL_EVERY);
        job = client.status(id)?;
    }
    drop(progress);

    print_result(json, &job, || job_details(&job))?;
    Ok(exit_code(job.state() == State::Done))
}

fn ended_curves(job: &Job) -> u64 {
    u64::from(job.done + job.failed)
}

/// Says how many curves have failed and why the job waits, if either applies.
fn progress_message(job: &Job) -> String {
    let mut notes = Vec::new();
    if job.failed > 0 {
        notes.push(format!("{} failed", job.failed));
    }
    if let Some(reason) = job.waiting.first() {
        notes.push(text::single_line(reason));
    }
    if notes.is_empty() { String::new() } else { format!("({})", notes.join("; ")) }
}
