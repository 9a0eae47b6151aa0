//! The commands that manage submitted jobs.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, UNIX_EPOCH};

use acctl_jobs::{FetchSummary, JobClient};
use acctl_proto::jobs::Job;
use acctl_proto::jobs::job::State;
use indicatif::HumanDuration;
use serde_json::json;

use crate::links::{AccessFlag, duration};
use crate::terminal::{self, Progress};

const POLL_EVERY: Duration = Duration::from_millis(200);
/// `--json` has up to 100, and the index that `fetch` writes has all.
const SHOWN_FAILURES: usize = 10;

#[derive(clap::Args)]
pub(crate) struct ServiceFlags {
    #[command(flatten)]
    access: AccessFlag,
    /// Give up when the service has been away for this long [default: 20s, and 1h while waiting for
    /// a job]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    patience: Option<Duration>,
}

impl ServiceFlags {
    pub(crate) fn client(&self) -> anyhow::Result<JobClient> {
        self.patient_client(Duration::from_secs(20))
    }

    fn patient_client(&self, usual: Duration) -> anyhow::Result<JobClient> {
        Ok(JobClient::new(self.access.path(), self.patience.unwrap_or(usual))?)
    }
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// A job's id, the start of its id, its name, or `last`
    job: String,
    #[command(flatten)]
    service: ServiceFlags,
}

impl Named {
    fn find(&self) -> anyhow::Result<(Job, JobClient)> {
        let client = self.service.client()?;
        Ok((client.status(&self.job)?, client))
    }
}

#[derive(clap::Subcommand)]
pub(crate) enum Manage {
    /// List the jobs, newest first
    Jobs(ServiceFlags),
    /// Show a job's counts and failures, and why it waits
    Status(Named),
    /// Wait until a job has ended
    Wait(Named),
    /// Stop a job's work, and keep its results
    Cancel(Named),
    /// Queue a job's failed curves again, and let a cancelled job go on
    Retry(Named),
    /// Copy a job's finished results here; run it again for the rest
    Fetch {
        #[command(flatten)]
        named: Named,
        /// Where results go; those already there are skipped
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Delete jobs that have ended, with their inputs and results
    Remove {
        /// Ids, starts of ids, names, or `last`
        #[arg(
            value_name = "JOB",
            required_unless_present = "older_than",
            conflicts_with = "older_than"
        )]
        jobs: Vec<String>,
        /// All that have ended, and were submitted longer ago than this, such as 30d
        #[arg(long, value_name = "TIME", value_parser = duration)]
        older_than: Option<Duration>,
        /// Only show which
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        service: ServiceFlags,
    },
}

impl Manage {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let job = match self {
            Self::Status(named) => named.find()?.0,
            Self::Cancel(named) => {
                named.find().and_then(|(job, client)| Ok(client.cancel(&job)?))?
            }
            Self::Retry(named) => named.find().and_then(|(job, client)| Ok(client.retry(&job)?))?,
            Self::Wait(named) => return wait(&named.service, &named.find()?.0.id, json),
            Self::Fetch { named, out } => return fetch(&named, out, json),
            Self::Jobs(service) => {
                let jobs = service.client()?.jobs()?;
                terminal::outcome(json, &jobs, || listing(&jobs))?;
                return Ok(ExitCode::SUCCESS);
            }
            Self::Remove { jobs, older_than, dry_run, service } => {
                return remove(&service.client()?, &jobs, older_than, dry_run, json);
            }
        };
        terminal::outcome(json, &job, || details(&job))?;
        Ok(ExitCode::SUCCESS)
    }
}

pub(crate) fn wait(service: &ServiceFlags, id: &str, json: bool) -> anyhow::Result<ExitCode> {
    let client = service.patient_client(Duration::from_secs(3600))?;
    let (mut job, settled) = (client.status(id)?, |job: &Job| u64::from(job.done + job.failed));
    let progress = Progress::new("curves", settled(&job), job.curves.into());
    while !job.state().has_ended() {
        let failed = (job.failed > 0).then(|| format!("{} failed", job.failed));
        let notes: Vec<String> =
            failed.into_iter().chain(job.waiting.first().map(|why| line(why))).collect();
        progress.set(
            settled(&job),
            if notes.is_empty() { String::new() } else { format!("({})", notes.join("; ")) },
        );
        std::thread::sleep(POLL_EVERY);
        job = client.status(id)?;
    }
    drop(progress);
    terminal::outcome(json, &job, || details(&job))?;
    Ok(terminal::exit(job.state() == State::Done))
}

fn fetch(named: &Named, out: PathBuf, json: bool) -> anyhow::Result<ExitCode> {
    let ((job, client), mut progress) = (named.find()?, None);
    let counts = client.fetch(&job, &out, |done, total| {
        progress
            .get_or_insert_with(|| Progress::new("results", 0, total as u64))
            .set(done as u64, String::new());
    })?;
    drop(progress);
    let (FetchSummary { fetched, skipped, failed, pending, damaged }, out) =
        (counts, out.display().to_string());
    let outcome = json!({
        "id": job.id, "out": out, "fetched": fetched, "skipped": skipped, "failed": failed,
        "pending": pending, "damaged": damaged,
    });
    let counts = [
        (fetched, "fetched"),
        (skipped, "skipped as already here"),
        (failed, "failed"),
        (pending, "not computed yet"),
        (damaged, "damaged in the store and queued again"),
    ];
    terminal::outcome(json, &outcome, || terminal::tally(&counts, &out))?;
    Ok(terminal::exit(failed + damaged == 0))
}

fn remove(
    client: &JobClient,
    named: &[String],
    older_than: Option<Duration>,
    dry_run: bool,
    json: bool,
) -> anyhow::Result<ExitCode> {
    let mut jobs = named.iter().map(|job| client.status(job)).collect::<Result<Vec<_>, _>>()?;
    if let Some(limit) = older_than {
        let is_old = |job: &Job| job.state().has_ended() && age(job.submitted_ms) >= limit;
        jobs.extend(client.jobs()?.into_iter().filter(is_old));
    }
    if let Some(job) = jobs.iter().find(|job| !job.state().has_ended()) {
        anyhow::bail!("job {} has not ended; cancel it first. Nothing was removed", job.id);
    }
    jobs.iter().filter(|_| !dry_run).try_for_each(|job| client.remove(job))?;
    let verb = if dry_run { "would remove" } else { "removed" };
    terminal::outcome(json, &jobs, || match jobs.len() {
        0 => "no job is that old".into(),
        _ => format!("{verb}:\n{}", listing(&jobs)),
    })?;
    Ok(ExitCode::SUCCESS)
}

fn age(since_ms: u64) -> Duration {
    (UNIX_EPOCH + Duration::from_millis(since_ms)).elapsed().unwrap_or_default()
}

pub(crate) fn ago(since_ms: u64) -> String {
    format!("{} ago", HumanDuration(age(since_ms)))
}

/// Others' text, kept to its own line.
pub(crate) fn line(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

fn listing(jobs: &[Job]) -> String {
    if jobs.is_empty() {
        return "there are no jobs".into();
    }
    let heading =
        ["id", "state", "done", "failed", "priority", "submitted", "name"].map(String::from);
    let row = |job: &Job| {
        let (done, failed) = (format!("{}/{}", job.done, job.curves), job.failed.to_string());
        let (priority, submitted) = (job.priority.to_string(), ago(job.submitted_ms));
        vec![job.id.clone(), job.state().word(), done, failed, priority, submitted, line(&job.name)]
    };
    terminal::table(&Vec::from_iter([heading.to_vec()].into_iter().chain(jobs.iter().map(row))))
}

fn details(job: &Job) -> String {
    let Job { id, name, curves, queued, running, done, failed, model, model_sha256, .. } = job;
    let mut rows = vec![
        ("job", format!("{id}: {name}")),
        ("state", job.state().word()),
        (
            "curves",
            format!("{curves}: {done} done, {failed} failed, {running} running, {queued} queued"),
        ),
        ("submitted", format!("{}, with priority {}", ago(job.submitted_ms), job.priority)),
        ("model", format!("{model} ({model_sha256:.12})")),
        ("workers", job.workers.to_string()),
    ];
    let eta = job.eta_seconds.and_then(|eta| Duration::try_from_secs_f64(eta).ok());
    rows.extend(eta.map(|eta| ("ETA", HumanDuration(eta).to_string())));
    rows.extend(job.waiting.iter().map(|why| ("waiting", why.clone())));
    let shown = job.failures.iter().take(SHOWN_FAILURES);
    rows.extend(shown.map(|failure| ("failed", format!("{}: {}", failure.name, failure.error))));
    if let Some(more @ 1..) = (*failed as usize).checked_sub(SHOWN_FAILURES) {
        rows.push(("failed", format!("{more} more; `acctl fetch` lists them in index.csv")));
    }
    terminal::table(&Vec::from_iter(
        rows.iter().map(|(label, text)| vec![label.to_string(), line(text)]),
    ))
}
