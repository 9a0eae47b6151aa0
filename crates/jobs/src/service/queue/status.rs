//! Turns the queue's counts into the status of a job, and says why the job waits.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::str::FromStr;

use acctl_proto::jobs::job::State;
use acctl_proto::jobs::{Job, JobList, ListRequest};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use super::{JOBS_PER_STEP, Queue, parse_failures};
use crate::JobError;
use crate::service::caller::Caller;

/// The status of one job lists this many of its failures.
const SHOWN_FAILURES: usize = 100;
/// A status quotes this many of the workers that are in trouble.
const SHOWN_TROUBLES: usize = 3;
/// Redis describes the next page of jobs while the last is parsed.
const PAGES_UNDER_WAY: usize = 2;

/// What the queue knows of a job. `keys.lua` explains the fields of the job's hash.
struct QueuedJob {
    id: String,
    failed: u32,
    /// This counts the owner's jobs of higher priority that may have curves to lease.
    jobs_ahead: u32,
    /// The job has ended, but its index is not yet in the store.
    lacks_index: bool,
    /// The owner has filled the room in the store.
    is_out_of_room: bool,
    curves_per_second: f64,
    priority: i32,
    submitted_ms: u64,
    curves: u32,
    is_cancelled: bool,
    loaded: u32,
    running: u32,
    done: u32,
    bytes: u64,
    name: String,
    owner: String,
    model: String,
    model_sha256: String,
    trouble: String,
}

/// The connected workers.
struct Workers {
    count: u32,
    /// There is a line for each of the first few workers that report trouble.
    troubles: Vec<String>,
}

/// The counts from which the gauges are set.
pub(crate) struct QueueCensus {
    pub(crate) workers: u32,
    pub(crate) unfinished_ids: Vec<String>,
    pub(crate) ended: [(State, usize); 3],
}

fn number<T: FromStr>(field: Option<&str>) -> Option<T> {
    field?.parse().ok()
}

/// Reads a JSON string. Most have no escapes, and a long listing spends its time here.
fn text(field: Option<&str>) -> Option<String> {
    let field = field?;
    if field.contains('\\') {
        return serde_json::from_str(field).ok();
    }
    Some(field.get(1..field.len().checked_sub(1)?)?.into())
}

impl Workers {
    /// Takes the JSON of each worker's last heartbeat, by the worker's name.
    fn from_heartbeats(heartbeats: &BTreeMap<String, String>) -> Self {
        let trouble_of = |(name, json): (&String, &String)| {
            let heartbeat: Value = serde_json::from_str(json).ok()?;
            let trouble = heartbeat["trouble"].as_str().filter(|text| !text.is_empty())?;
            Some(format!("worker {name}: {trouble}"))
        };
        let troubles = heartbeats.iter().filter_map(trouble_of).take(SHOWN_TROUBLES).collect();
        Self { count: heartbeats.len() as u32, troubles }
    }
}

impl QueuedJob {
    /// Parses a line of `describe_job` in `managing.lua`.
    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split('\t');
        Some(Self {
            id: fields.next()?.into(),
            failed: number(fields.next())?,
            jobs_ahead: number(fields.next())?,
            lacks_index: fields.next()? == "1",
            is_out_of_room: fields.next()? == "1",
            curves_per_second: number(fields.next())?,
            priority: number(fields.next())?,
            submitted_ms: number(fields.next())?,
            curves: number(fields.next())?,
            is_cancelled: fields.next()? == "1",
            loaded: number(fields.next())?,
            running: number(fields.next())?,
            done: number(fields.next())?,
            bytes: number(fields.next())?,
            name: text(fields.next())?,
            owner: text(fields.next())?,
            model: text(fields.next())?,
            model_sha256: text(fields.next())?,
            trouble: text(fields.next())?,
        })
    }

    fn queued(&self) -> u32 {
        self.curves.saturating_sub(self.running + self.done + self.failed)
    }

    fn state(&self) -> State {
        if self.is_cancelled && self.queued() > 0 {
            State::Cancelled
        } else if self.running > 0 {
            State::Running
        } else if self.queued() > 0 {
            State::Queued
        } else if self.lacks_index {
            State::Running
        } else if self.failed > 0 {
            State::Failed
        } else {
            State::Done
        }
    }

    /// Says in words what holds up a job that has not ended, if anything does.
    fn reason_to_wait(&self, workers: &Workers) -> Option<String> {
        let Self { loaded, jobs_ahead, trouble, .. } = self;
        if *loaded < self.curves {
            Some(format!(
                "only {loaded} of its curves are in Redis yet; if that lasts, Redis is full"
            ))
        } else if self.lacks_index && trouble.is_empty() {
            Some("its index is being written to the store".into())
        } else if self.lacks_index {
            Some(format!("its index is not written yet: {trouble}"))
        } else if self.is_out_of_room && self.queued() > 0 {
            let advice = "fetch and remove jobs, or ask the administrator for more";
            Some(format!("{} has no room left in the store for results; {advice}", self.owner))
        } else if workers.count == 0 {
            Some("no worker is connected; start `acctl worker`".into())
        } else if self.running > 0 {
            None
        } else if *jobs_ahead > 0 {
            Some(format!("jobs of higher priority come first: {jobs_ahead}"))
        } else {
            Some("it gets its turn when a worker next asks for curves".into())
        }
    }

    fn into_status(self, workers: &Workers) -> Job {
        let state = self.state();
        let queued = self.queued();
        let mut waiting = Vec::new();
        if !state.has_ended() {
            waiting.extend(self.reason_to_wait(workers));
            waiting.extend(workers.troubles.iter().cloned());
        }
        let has_eta = self.running > 0 && self.curves_per_second > 0.0;

        Job {
            id: self.id,
            name: self.name,
            owner: self.owner,
            state: state.into(),
            priority: self.priority,
            submitted_ms: self.submitted_ms,
            model: self.model,
            model_sha256: self.model_sha256,
            curves: self.curves,
            queued,
            running: self.running,
            done: self.done,
            failed: self.failed,
            eta_seconds: has_eta.then(|| f64::from(queued + self.running) / self.curves_per_second),
            bytes: self.bytes,
            workers: workers.count,
            waiting,
            failures: Vec::new(),
        }
    }
}

impl Queue {
    /// Describes those of the jobs that exist. The first gets up to `max_failures` failures.
    async fn describe(&self, ids: Value, max_failures: usize) -> Result<Vec<Job>, JobError> {
        let (lines, heartbeats, failures): (String, BTreeMap<String, String>, Vec<String>) =
            self.run("describe", json!({ "jobs": ids, "failures": max_failures })).await?;
        let workers = Workers::from_heartbeats(&heartbeats);

        let mut jobs = Vec::new();
        for line in lines.lines() {
            let malformed = || JobError::Redis("it holds a malformed job".into());
            jobs.push(QueuedJob::parse(line).ok_or_else(malformed)?.into_status(&workers));
        }
        if let Some(first) = jobs.first_mut() {
            first.failures = parse_failures(&failures);
        }
        Ok(jobs)
    }

    /// Returns the status of those of the jobs that exist, without their failures.
    pub(crate) async fn statuses(&self, ids: &[String]) -> Result<Vec<Job>, JobError> {
        let pages: Vec<Value> = ids.chunks(JOBS_PER_STEP).map(|page| json!(page)).collect();
        let described = stream::iter(pages).map(|page| self.describe(page, 0));
        described.buffered(PAGES_UNDER_WAY).try_concat().await
    }

    /// Lists the caller's jobs or those of all users, newest first.
    pub(crate) async fn list(
        &self,
        request: ListRequest,
        caller: &Caller,
    ) -> Result<JobList, JobError> {
        let arguments = json!({
            "caller": caller.name(),
            "all_users": request.all_users,
            "accepts_partial": request.accepts_partial,
            "limit": request.limit,
        });
        let (ids, count, is_partial): (String, u32, bool) = self.run("list", arguments).await?;
        let ids: Vec<String> = ids.split_ascii_whitespace().map(String::from).collect();

        let mut jobs = self.statuses(&ids).await?;
        jobs.sort_by_key(|job| Reverse(job.submitted_ms));
        let mut omitted = 0;
        if request.limit > 0 {
            jobs.truncate(request.limit as usize);
            omitted = count.saturating_sub(request.limit);
        }
        Ok(JobList { jobs, is_partial, omitted })
    }

    /// Returns the status of one job, with its first failures.
    pub(crate) async fn status(&self, id: &str) -> Result<Job, JobError> {
        let mut found = self.describe(json!([id]), SHOWN_FAILURES).await?;
        found.pop().ok_or_else(|| JobError::NotFound(format!("job {id} has been removed")))
    }

    pub(crate) async fn census(&self) -> Result<QueueCensus, JobError> {
        let (workers, unfinished_ids, done, failed, cancelled) =
            self.run("census", Value::Null).await?;
        let ended = [(State::Done, done), (State::Failed, failed), (State::Cancelled, cancelled)];
        Ok(QueueCensus { workers, unfinished_ids, ended })
    }
}
