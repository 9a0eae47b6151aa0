//! The queue in Redis. Its rules are in `queue.lua`, and the methods here call its operations.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::Duration;

use acctl_proto::jobs::{Curve, Failure, Grant, Heartbeat, LeaseRequest, Outcomes};
use redis::aio::{ConnectionManager, ConnectionManagerConfig};
use redis::{FromRedisValue, RedisError, Script};
use serde_json::{Value, json};

use crate::JobError;
use crate::ids::random_id;
use crate::store::JobManifest;

/// This is the version of the keys and their contents. It is part of every key, so a release with
/// a later one finds an empty queue, and rebuilds it from the store.
const FORMAT_VERSION: u32 = 1;
const ANSWER_WITHIN: Duration = Duration::from_secs(5);
/// A worker that claims more slots than this is treated as if it had this many.
const MAX_WORKER_SLOTS: u32 = 1024;
/// This many curves are loaded in one step, during which Redis serves no one else.
const CURVES_PER_LOAD: usize = 2000;
/// With these settings and values, Redis neither loses nor evicts what it has acknowledged.
const DURABLE_SETTINGS: [(&str, &str); 3] =
    [("appendonly", "yes"), ("appendfsync", "always"), ("maxmemory-policy", "noeviction")];
/// This is the cause in the [`JobError::Unavailable`] of a queue that is not ready for use.
pub(super) const REBUILDING: &str = "the queue is being rebuilt from the store";

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("queue.lua")));

/// A connection to the queue of one store.
pub(crate) struct Queue {
    redis: ConnectionManager,
    key_prefix: String,
    /// A lease lasts for this many milliseconds unless it is renewed. The script calls it `term`.
    lease_ms: u64,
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

/// What Redis holds as the queue begins to be compared with the store.
pub(super) struct RebuildStart {
    /// If the queue is not ready for use, [`Queue::end_rebuild`] with this token makes it so.
    pub(super) token: Option<String>,
    /// For the id of each job in Redis, this says whether all its curves have been loaded.
    pub(super) is_loaded: HashMap<String, bool>,
}

/// What the store shows of a job as a whole. For a new job, both are false.
#[derive(Default)]
pub(super) struct StoredJobState {
    pub(super) is_cancelled: bool,
    pub(super) has_index: bool,
}

fn to_job_error(error: RedisError) -> JobError {
    match error.code() {
        Some("REBUILDING") => JobError::Unavailable(REBUILDING.into()),
        _ => JobError::Redis(error.to_string()),
    }
}

/// Parses failures from the JSON in which the script keeps them, and skips any that are malformed.
pub(super) fn parse_failures(texts: &[String]) -> Vec<Failure> {
    texts.iter().filter_map(|text| serde_json::from_str(text).ok()).collect()
}

impl Queue {
    /// Connects to Redis. The store's id is in every key, so services with different stores can
    /// share a server.
    pub(crate) async fn connect(
        url: &str,
        store_id: &str,
        lease: Duration,
    ) -> Result<Self, JobError> {
        // The URL may hold a password, and so stays out of messages.
        let client = redis::Client::open(url).map_err(|_| {
            JobError::Invalid("--redis must be a redis://, rediss:// or unix:// URL".into())
        })?;
        let address = client.get_connection_info().addr().to_string();
        let config = ConnectionManagerConfig::new()
            .set_response_timeout(Some(ANSWER_WITHIN))
            .set_connection_timeout(Some(ANSWER_WITHIN))
            .set_number_of_retries(0);
        let redis = ConnectionManager::new_with_config(client, config)
            .await
            .map_err(|cause| JobError::Redis(format!("cannot use {address}: {cause}")))?;

        let key_prefix = format!("acctl:v{FORMAT_VERSION}:{store_id}:");
        Ok(Self { redis, key_prefix, lease_ms: lease.as_millis() as u64 })
    }

    /// Describes the settings under which Redis could lose or evict what it has acknowledged.
    pub(crate) async fn durability_warnings(&self) -> Result<Vec<String>, JobError> {
        let mut redis = self.redis.clone();
        redis::cmd("PING").exec_async(&mut redis).await.map_err(to_job_error)?;

        let mut warnings = Vec::new();
        for (name, safe) in DURABLE_SETTINGS {
            // A server may forbid CONFIG, and still be fit for use.
            let reply = redis::cmd("CONFIG").arg("GET").arg(name).query_async(&mut redis).await;
            let values: HashMap<String, String> = reply.unwrap_or_default();
            match values.get(name) {
                Some(value) if value == safe => {}
                Some(value) => warnings.push(format!("{name} is {value}, not {safe}")),
                None => warnings.push(format!("it does not tell whether {name} is {safe}")),
            }
        }
        Ok(warnings)
    }

    /// Runs one operation of the script, as one atomic step.
    pub(super) async fn run<T: FromRedisValue>(
        &self,
        operation: &str,
        arguments: Value,
    ) -> Result<T, JobError> {
        let mut invocation = SCRIPT.arg(&self.key_prefix);
        invocation.arg(operation).arg(arguments.to_string());
        invocation.invoke_async(&mut self.redis.clone()).await.map_err(to_job_error)
    }

    /// Ends expired leases, and returns the ids of the ended jobs that wait for their index.
    pub(super) async fn tick(&self) -> Result<Vec<String>, JobError> {
        self.run("tick", json!({ "term": self.lease_ms })).await
    }

    /// Grants curves of the job whose turn it is. The grant has none if there is no work.
    pub(super) async fn lease(&self, request: &LeaseRequest) -> Result<Grant, JobError> {
        let arguments = json!({
            "lease": request.lease,
            "slots": request.slots.clamp(1, MAX_WORKER_SLOTS),
            "idle": request.idle,
            "shunned": request.shunned,
            "term": self.lease_ms,
        });
        let (job, submitted_ms, curves, alone) = self.run("lease", arguments).await?;
        Ok(Grant { job, submitted_ms, curves, alone })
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
        let seconds = if outcomes.seconds.is_finite() { outcomes.seconds } else { 0.0 };
        let arguments = json!({
            "lease": outcomes.lease,
            "done": outcomes.done,
            "failed": outcomes.failed,
            "seconds": seconds,
        });
        self.run("complete", arguments).await
    }

    pub(super) async fn worker_count(&self) -> Result<u32, JobError> {
        self.run("workers", Value::Null).await
    }

    /// Returns the id of the job that a user means by an id, the start of one, a name or `last`.
    pub(super) async fn find(&self, job: &str) -> Result<String, JobError> {
        let ids: Vec<String> = self.run("find", json!({ "job": job })).await?;
        match ids.as_slice() {
            [id] => Ok(id.clone()),
            [] if job == "last" => Err(JobError::NotFound("there are no jobs".into())),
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

    /// Notes that a job's index is in the store, unless the job has changed since `revision`.
    pub(super) async fn close(&self, job_id: &str, revision: u64) -> Result<(), JobError> {
        self.run("close", json!({ "job": job_id, "revision": revision })).await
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

    /// Queues a curve again that was counted as done.
    pub(super) async fn redo(
        &self,
        job_id: &str,
        place: usize,
        name: &str,
    ) -> Result<(), JobError> {
        self.run("redo", json!({ "job": job_id, "curve": place, "name": name })).await
    }

    /// Adds a job with all its curves, of which some may be done or have failed. If a part of it
    /// is in Redis already, this goes on from there.
    pub(super) async fn load(
        &self,
        job_id: &str,
        manifest: &JobManifest,
        curves: &[Curve],
        state: StoredJobState,
    ) -> Result<(), JobError> {
        let fields = [
            ["name", &manifest.name],
            ["priority", &manifest.priority.to_string()],
            ["submitted", &manifest.submitted_ms.to_string()],
            ["model", &manifest.model.name],
            ["model_sha256", &manifest.model.sha256],
            ["curves", &curves.len().to_string()],
            ["cancelled", if state.is_cancelled { "1" } else { "0" }],
        ];
        let mut loaded = 0;
        while loaded < curves.len() {
            let page: Vec<_> = curves[loaded..]
                .iter()
                .take(CURVES_PER_LOAD)
                .map(|curve| (&curve.name, curve.done, &curve.error))
                .collect();
            let arguments = json!({
                "job": job_id,
                "facts": fields.as_flattened(),
                "from": loaded,
                "curves": page,
                "has_index": state.has_index,
            });
            loaded = self.run("load", arguments).await?;
        }
        Ok(())
    }

    /// Removes all that Redis holds of a job.
    pub(super) async fn forget(&self, job_id: &str) -> Result<(), JobError> {
        self.run("forget", json!({ "job": job_id })).await
    }

    /// Lists the jobs in Redis. If the queue is not ready for use, this also starts or joins its
    /// rebuild.
    pub(super) async fn begin_rebuild(&self) -> Result<RebuildStart, JobError> {
        let (token, jobs): (Option<String>, Vec<(String, bool)>) =
            self.run("begin_rebuild", json!({ "token": random_id() })).await?;
        Ok(RebuildStart { token, is_loaded: jobs.into_iter().collect() })
    }

    /// Makes the queue ready for use, unless Redis has lost its data again since `token` was given.
    pub(super) async fn end_rebuild(&self, token: &str) -> Result<(), JobError> {
        self.run("end_rebuild", json!({ "token": token })).await
    }
}
