//! Turns the queue's counts into the status of a job, and says why the job waits.

use std::collections::{BTreeMap, HashMap};

use acctl_proto::jobs::Job;
use acctl_proto::jobs::job::State;
use serde_json::{Value, json};

use super::queue::{Queue, parse_failures};
use crate::JobError;

/// The status of one job lists this many of its failures.
const SHOWN_FAILURES: usize = 100;
/// A status quotes this many of the workers that are in trouble.
const SHOWN_TROUBLES: usize = 3;

/// What `describe_job` in `queue.lua` returns. [`QueuedJob::from_reply`] names its parts.
type JobReply = (String, HashMap<String, String>, (u32, u32, bool), Vec<String>);

/// The JSON that the queue keeps of each worker's last heartbeat, by the worker's name.
type WorkerHeartbeats = BTreeMap<String, Value>;

/// What the queue knows of a job.
struct QueuedJob {
    id: String,
    /// These are the fields of the job's hash in Redis, which `queue.lua` lists.
    fields: HashMap<String, String>,
    failed: u32,
    /// This counts the jobs of higher priority that may have curves to lease.
    jobs_ahead: u32,
    /// The job has ended, but its index is not yet in the store.
    lacks_index: bool,
    /// These are its first failures, each as JSON.
    failures: Vec<String>,
}

impl QueuedJob {
    fn from_reply(reply: JobReply) -> Self {
        let (id, fields, (failed, jobs_ahead, lacks_index), failures) = reply;
        Self { id, fields, failed, jobs_ahead, lacks_index, failures }
    }

    fn text(&self, field: &str) -> String {
        self.fields.get(field).cloned().unwrap_or_default()
    }

    /// Reads a field as a number. One that was never set is 0.
    fn number(&self, field: &str) -> f64 {
        self.text(field).parse().unwrap_or(0.0)
    }

    fn state(&self, queued: u32, running: u32) -> State {
        let is_cancelled = self.number("cancelled") == 1.0;
        if is_cancelled && queued > 0 {
            State::Cancelled
        } else if running > 0 {
            State::Running
        } else if queued > 0 {
            State::Queued
        } else if self.lacks_index {
            State::Running
        } else if self.failed > 0 {
            State::Failed
        } else {
            State::Done
        }
    }

    /// Says in words what holds the job up, if anything does.
    fn reasons_to_wait(
        &self,
        state: State,
        running: u32,
        workers: &WorkerHeartbeats,
    ) -> Vec<String> {
        let ahead = self.jobs_ahead;
        let mut reasons = match state {
            State::Running if running == 0 => {
                vec!["its index is being written to the store".into()]
            }
            State::Queued | State::Running if workers.is_empty() => {
                vec!["no worker is connected; start `acctl worker`".into()]
            }
            State::Queued if ahead > 0 => {
                vec![format!("jobs of higher priority come first: {ahead}")]
            }
            State::Queued => vec!["it gets its turn when a worker next asks for curves".into()],
            _ => Vec::new(),
        };
        if !state.has_ended() {
            reasons.extend(worker_troubles(workers).take(SHOWN_TROUBLES));
        }
        reasons
    }

    fn into_status(self, workers: &WorkerHeartbeats) -> Job {
        let curves = self.number("curves") as u32;
        let running = self.number("running") as u32;
        let done = self.number("done") as u32;
        let queued = curves.saturating_sub(running + done + self.failed);
        let state = self.state(queued, running);

        let curves_per_second = self.number("rate");
        let eta_seconds = if running > 0 && curves_per_second > 0.0 {
            Some(f64::from(queued + running) / curves_per_second)
        } else {
            None
        };

        Job {
            name: self.text("name"),
            state: state.into(),
            priority: self.number("priority") as i32,
            submitted_ms: self.number("submitted") as u64,
            model: self.text("model"),
            model_sha256: self.text("model_sha256"),
            curves,
            queued,
            running,
            done,
            failed: self.failed,
            eta_seconds,
            workers: workers.len() as u32,
            waiting: self.reasons_to_wait(state, running, workers),
            failures: parse_failures(&self.failures),
            id: self.id,
        }
    }
}

/// Yields a line for each worker that says that something keeps it from working.
fn worker_troubles(workers: &WorkerHeartbeats) -> impl Iterator<Item = String> {
    workers.iter().filter_map(|(name, heartbeat)| match heartbeat["trouble"].as_str() {
        None | Some("") => None,
        Some(trouble) => Some(format!("worker {name}: {trouble}")),
    })
}

impl Queue {
    async fn describe(&self, arguments: Value) -> Result<Vec<Job>, JobError> {
        let (jobs, heartbeats): (Vec<JobReply>, HashMap<String, String>) =
            self.run("describe", arguments).await?;
        let workers: WorkerHeartbeats = heartbeats
            .into_iter()
            .map(|(name, json)| (name, serde_json::from_str(&json).unwrap_or_default()))
            .collect();
        Ok(jobs.into_iter().map(|job| QueuedJob::from_reply(job).into_status(&workers)).collect())
    }

    /// Returns the status of every job, newest first, and without its failures.
    pub(super) async fn all_statuses(&self) -> Result<Vec<Job>, JobError> {
        self.describe(json!({ "failures": 0 })).await
    }

    /// Returns the status of one job, with its first failures.
    pub(super) async fn status(&self, id: &str) -> Result<Job, JobError> {
        let mut found = self.describe(json!({ "job": id, "failures": SHOWN_FAILURES })).await?;
        found.pop().ok_or_else(|| JobError::NotFound(format!("job {id} has been removed")))
    }
}
