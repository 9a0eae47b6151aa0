//! Brings jobs into the queue, and tells a rebuild what the queue holds.

use std::collections::HashSet;

use acctl_proto::jobs::{Curve, Failure};
use serde_json::{Value, json};

use super::{JOBS_PER_STEP, Queue};
use crate::JobError;
use crate::ids::random_id;
use crate::store::JobManifest;

/// This many curves are loaded in one step, during which Redis serves no one else.
pub(crate) const CURVES_PER_LOAD: usize = 2000;

/// What the store shows of a job as a whole. A new job has only its bytes.
#[derive(Default)]
pub(crate) struct StoredJobState {
    pub(crate) is_cancelled: bool,
    pub(crate) has_index: bool,
    pub(crate) bytes: u64,
}

/// The ids of the jobs in Redis.
#[derive(Default)]
pub(crate) struct QueueSurvey {
    pub(crate) all: HashSet<String>,
    /// These lack some or all of their curves.
    pub(crate) unloaded: HashSet<String>,
    /// These have curves to do, and are not cancelled.
    pub(crate) active: Vec<String>,
}

/// Returns the fields of a job's hash that come from the store, with names and values in turn.
fn stored_fields(manifest: &JobManifest, is_cancelled: bool) -> Value {
    let fields = [
        ["name", &manifest.name],
        ["owner", manifest.owner()],
        ["priority", &manifest.priority.to_string()],
        ["submitted", &manifest.submitted_ms.to_string()],
        ["model", &manifest.model.name],
        ["model_sha256", &manifest.model.sha256],
        ["manifest_sha256", &manifest.sha256()],
        ["curves", &manifest.curve_count().to_string()],
        ["cancelled", if is_cancelled { "1" } else { "0" }],
    ];
    json!(fields.as_flattened())
}

impl Queue {
    /// Adds a job with all its curves, of which some may be done or have failed. If a part of it
    /// is in Redis already, this goes on from there.
    pub(crate) async fn load(
        &self,
        job_id: &str,
        manifest: &JobManifest,
        curves: &[Curve],
        state: StoredJobState,
    ) -> Result<(), JobError> {
        let facts = stored_fields(manifest, state.is_cancelled);
        let mut loaded = 0;
        while loaded < curves.len() {
            let page: Vec<_> = curves[loaded..]
                .iter()
                .take(CURVES_PER_LOAD)
                .map(|curve| (&curve.name, curve.done, &curve.error))
                .collect();
            let arguments = json!({
                "job": job_id,
                "facts": facts,
                "bytes": state.bytes,
                "from": loaded,
                "curves": page,
                "has_index": state.has_index,
            });
            loaded = self.run("load", arguments).await?;
        }
        Ok(())
    }

    /// Adds a job that has its index, and whose curves are all done but for the `failures`. Returns
    /// false, and adds no curve, if Redis has some of them already.
    pub(crate) async fn load_ended(
        &self,
        job_id: &str,
        manifest: &JobManifest,
        failures: &[Failure],
        bytes: u64,
    ) -> Result<bool, JobError> {
        let arguments = json!({
            "job": job_id,
            "facts": stored_fields(manifest, false),
            "failures": failures,
            "bytes": bytes,
        });
        self.run("load_ended", arguments).await
    }

    /// Removes all that Redis holds of a job.
    pub(crate) async fn forget(&self, job_id: &str) -> Result<(), JobError> {
        self.run("forget", json!({ "job": job_id })).await
    }

    /// Lists the jobs in Redis. One that has lost a key is cleared away, and counts as unloaded.
    pub(crate) async fn survey(&self) -> Result<QueueSurvey, JobError> {
        let ids: String = self.run("known_jobs", Value::Null).await?;
        let ids: Vec<&str> = ids.split_ascii_whitespace().collect();

        let mut survey = QueueSurvey::default();
        for page in ids.chunks(JOBS_PER_STEP) {
            let (unloaded, active): (Vec<String>, Vec<String>) =
                self.run("survey", json!({ "jobs": page })).await?;
            survey.unloaded.extend(unloaded);
            survey.active.extend(active);
        }
        survey.all = ids.into_iter().map(String::from).collect();
        Ok(survey)
    }

    /// If the queue needs a rebuild, this starts or joins it, and returns its token.
    pub(crate) async fn begin_rebuild(&self) -> Result<Option<String>, JobError> {
        self.run("begin_rebuild", json!({ "token": random_id() })).await
    }

    /// Makes the queue ready for use, unless Redis has lost its data again since `token` was given.
    /// Unless `is_complete`, the queue refuses any request that a missing job could make wrong.
    pub(crate) async fn end_rebuild(&self, token: &str, is_complete: bool) -> Result<(), JobError> {
        self.run("end_rebuild", json!({ "token": token, "is_complete": is_complete })).await
    }
}
