//! The queue in Redis. Its rules are in the Lua files here, and the methods call their operations.

mod accounts;
mod connection;
mod layouts;
mod loading;
mod status;

use std::sync::LazyLock;
use std::time::Duration;

use acctl_proto::jobs::{Failure, Grant, Heartbeat, LeaseRequest, Outcomes};
use redis::{FromRedisValue, Script};
use serde_json::{Value, json};

pub(super) use self::accounts::{JobsThatCount, NAMES, Reservation, Room};
pub(crate) use self::connection::RedisLink;
pub(super) use self::loading::{CURVES_PER_LOAD, StoredJobState};
use super::caller::Caller;
use crate::JobError;

/// This is the version of the keys and their contents. It is part of every key, so a release with
/// a later one finds an empty queue, and rebuilds it from the store.
const FORMAT_VERSION: u32 = 2;
/// A worker that claims more slots than this is treated as if it had this many.
const MAX_WORKER_SLOTS: u32 = 1024;
/// A report of more bytes than this is false, and would overflow the counts.
const MAX_REPORTED_BYTES: u64 = 1 << 40;
/// This many jobs are checked or described in one step, during which Redis serves no one else.
const JOBS_PER_STEP: usize = 500;

static SCRIPT: LazyLock<Script> = LazyLock::new(|| {
    Script::new(concat!(
        include_str!("keys.lua"),
        include_str!("loading.lua"),
        include_str!("leasing.lua"),
        include_str!("managing.lua"),
        include_str!("accounts.lua"),
        include_str!("dispatch.lua"),
    ))
});

/// The queue of one store.
pub(crate) struct Queue {
    redis: RedisLink,
    key_prefix: String,
    /// A lease lasts for this many milliseconds unless it is renewed. The script calls it `term`.
    lease_ms: u64,
}

/// The maintenance that a tick has found to be due.
#[derive(Default)]
pub(super) struct DueMaintenance {
    /// These are the ids of the ended jobs that wait for their index.
    pub(super) ended_jobs: Vec<String>,
    /// The queue has not yet been given every job of the store.
    pub(super) needs_rebuild: bool,
}

/// What has become of a job's curves so far.
pub(super) struct JobOutcomes {
    /// This rises whenever the job may have ended or been reopened.
    pub(super) revision: u64,
    /// This is a Redis bitmap, in which the highest bit of the first byte stands for curve 0.
    done_bits: Vec<u8>,
    pub(super) failures: Vec<Failure>,
}

impl JobOutcomes {
    pub(super) fn is_done(&self, place: usize) -> bool {
        let mask = 0x80 >> (place % 8);
        self.done_bits.get(place / 8).is_some_and(|byte| byte & mask != 0)
    }
}

/// Parses failures from the JSON in which the script keeps them, and skips any that are malformed.
fn parse_failures(texts: &[String]) -> Vec<Failure> {
    texts.iter().filter_map(|text| serde_json::from_str(text).ok()).collect()
}

/// The store's id is in every key, so services with different stores can share a server.
fn key_prefix(version: u32, store_id: &str) -> String {
    format!("acctl:v{version}:{store_id}:")
}

impl Queue {
    pub(super) fn new(redis: RedisLink, store_id: &str, lease: Duration) -> Self {
        let key_prefix = key_prefix(FORMAT_VERSION, store_id);
        Self { redis, key_prefix, lease_ms: lease.as_millis() as u64 }
    }

    /// Runs one operation of the script, as one atomic step.
    async fn run<T: FromRedisValue>(
        &self,
        operation: &str,
        arguments: Value,
    ) -> Result<T, JobError> {
        let mut invocation = SCRIPT.arg(&self.key_prefix);
        invocation.arg(operation).arg(arguments.to_string());
        self.redis
            .request(|mut redis| async move { invocation.invoke_async(&mut redis).await })
            .await
    }

    /// Ends expired leases, and says what else is due.
    pub(super) async fn tick(&self) -> Result<DueMaintenance, JobError> {
        let (ended_jobs, needs_rebuild) =
            self.run("tick", json!({ "term": self.lease_ms })).await?;
        Ok(DueMaintenance { ended_jobs, needs_rebuild })
    }

    /// Fails with [`JobError::RedisFull`] if Redis would take no new job.
    pub(super) async fn check_room(&self) -> Result<(), JobError> {
        self.run("probe", Value::Null).await
    }

    /// Grants curves of the job whose turn it is. The grant has none if there is no work.
    pub(super) async fn lease(&self, request: &LeaseRequest) -> Result<Grant, JobError> {
        let arguments = json!({
            "lease": request.lease,
            "slots": request.slots.clamp(1, MAX_WORKER_SLOTS),
            "idle": request.idle,
            "shunned": request.shunned,
            "passed_over": request.passed_over,
            "term": self.lease_ms,
        });
        let (job, curves, alone, manifest_sha256, owner, max_curve_seconds) =
            self.run("lease", arguments).await?;
        Ok(Grant { job, curves, alone, manifest_sha256, owner, max_curve_seconds })
    }

    /// Renews or releases a worker's leases, and returns those of them that it no longer holds.
    pub(super) async fn renew(&self, heartbeat: Heartbeat) -> Result<Vec<String>, JobError> {
        let arguments = json!({
            "worker": heartbeat.worker,
            "leases": heartbeat.leases,
            "trouble": heartbeat.trouble,
            "release": heartbeat.release,
            "last": heartbeat.last,
            "term": self.lease_ms,
        });
        self.run("renew", arguments).await
    }

    /// Records the outcomes of leased curves, and says whether that ended their job.
    pub(super) async fn complete(&self, outcomes: Outcomes) -> Result<bool, JobError> {
        // JSON has no way to write a number that is not finite.
        let seconds = if outcomes.seconds.is_finite() { outcomes.seconds.max(0.0) } else { 0.0 };
        let arguments = json!({
            "lease": outcomes.lease,
            "done": outcomes.done,
            "failed": outcomes.failed,
            "seconds": seconds,
            "bytes": outcomes.bytes.min(MAX_REPORTED_BYTES),
        });
        self.run("complete", arguments).await
    }

    /// Returns the id of the job that a caller means by an id, the start of one, a name or `last`.
    /// A whole id is found whoever owns the job.
    pub(super) async fn find(&self, job: &str, caller: &Caller) -> Result<String, JobError> {
        let arguments =
            json!({ "job": job, "caller": caller.name(), "all_users": caller.is_administrator() });
        let ids: Vec<String> = self.run("find", arguments).await?;
        match ids.as_slice() {
            [id] => Ok(id.clone()),
            [] if job == "last" => Err(JobError::NotFound("there are no jobs of yours".into())),
            [] => {
                Err(JobError::NotFound(format!("there is no job {job:?}; `acctl jobs` lists them")))
            }
            _ => Err(JobError::Refused(format!("{job:?} could be {}", ids.join(" or ")))),
        }
    }

    /// Reads what has become of each curve of a job. The failures come a page at a time.
    pub(super) async fn outcomes(&self, job_id: &str) -> Result<JobOutcomes, JobError> {
        let read_page = |from: u32| {
            let arguments = json!({ "job": job_id, "from": from });
            self.run::<(u64, Vec<u8>, Vec<String>)>("outcomes", arguments)
        };
        let (revision, done_bits, texts) = read_page(0).await?;

        let mut failures = Vec::new();
        let mut page = parse_failures(&texts);
        while let Some(last) = page.last() {
            let next_place = last.curve + 1;
            failures.extend(page);
            let (_, _, texts) = read_page(next_place).await?;
            page = parse_failures(&texts);
        }
        Ok(JobOutcomes { revision, done_bits, failures })
    }

    /// Notes that a job's index is in the store, and any new count of its `bytes`, unless the job
    /// has changed since `revision`.
    pub(super) async fn close(
        &self,
        job_id: &str,
        revision: u64,
        bytes: Option<u64>,
    ) -> Result<(), JobError> {
        self.run("close", json!({ "job": job_id, "revision": revision, "bytes": bytes })).await
    }

    /// Ends a job's leases, and grants no more.
    pub(super) async fn cancel(&self, job_id: &str) -> Result<(), JobError> {
        self.run("cancel", json!({ "job": job_id })).await
    }

    /// Queues a job's failed curves again, a page at a time, and lets a cancelled job go on.
    pub(super) async fn retry(&self, job_id: &str) -> Result<(), JobError> {
        let mut next_place = Some(0_u32);
        while let Some(from) = next_place {
            next_place = self.run("retry", json!({ "job": job_id, "from": from })).await?;
        }
        Ok(())
    }

    /// Takes back a curve that was counted as done. With a `failure` it fails, and else it is
    /// queued.
    pub(super) async fn undo(
        &self,
        job_id: &str,
        place: usize,
        name: &str,
        failure: Option<String>,
    ) -> Result<(), JobError> {
        let reason = failure.unwrap_or_default();
        self.run("undo", json!({ "job": job_id, "curve": place, "name": name, "reason": reason }))
            .await
    }

    /// Records why a job's index cannot be written, for its status.
    pub(super) async fn note_trouble(&self, job_id: &str, trouble: &str) -> Result<(), JobError> {
        self.run("note_trouble", json!({ "job": job_id, "trouble": trouble })).await
    }
}
