//! One job's directory in the store, with its manifest, its inputs, its results and how it ended.

use acctl_net::blocking;
use acctl_objects::{AsyncStore, StoreError, sha256};
use acctl_proto::jobs::{Batch, Curve, Failure};
use acctl_results::{INDEX, ModelId, ResultTree};
use bytes::Bytes;
use prost::Message;
use serde::{Deserialize, Serialize};

use super::records::{
    FORMAT_VERSION, check_version, encode_record, read_hashed, read_record, unusable,
};
use crate::JobError;
use crate::ids::ADMINISTRATOR;

const MANIFEST_KEY: &str = "job.json";
const RESULTS_DIRECTORY: &str = "results";
const END_RECORD_KEY: &str = "ending.json";
/// This object is empty. It exists while the job is cancelled.
const CANCELLED_KEY: &str = "cancelled";

/// The description of a job, which never changes. A job exists once its manifest is in the store.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct JobManifest {
    pub(crate) name: String,
    /// This is who submitted it, unless that was the administrator.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) user: Option<String>,
    pub(crate) priority: i32,
    /// This is the time of submission, in milliseconds since 1970.
    pub(crate) submitted_ms: u64,
    pub(crate) settings: serde_json::Value,
    pub(crate) model: ModelId,
    /// This is the hash of a batch that lists every curve, without its content.
    #[serde(rename = "table")]
    pub(crate) curve_list_hash: String,
    /// These are the hash of each batch of inputs and its number of curves, in the job's order.
    pub(crate) inputs: Vec<(String, u32)>,
}

impl JobManifest {
    pub(crate) fn owner(&self) -> &str {
        self.user.as_deref().unwrap_or(ADMINISTRATOR)
    }

    pub(crate) fn curve_count(&self) -> u32 {
        self.inputs.iter().map(|(_, count)| count).sum()
    }
}

/// What is recorded when a job ends, so that a rebuilt queue knows which curves have failed.
#[derive(Serialize, Deserialize)]
pub(crate) struct JobEndRecord {
    pub(crate) failures: Vec<Failure>,
    /// This counts the curves that were neither done nor failed, as after a cancellation.
    #[serde(default)]
    pub(crate) unsettled: u32,
}

fn batch_key(hash: &str) -> String {
    format!("inputs/{hash}")
}

/// One job's part of the store.
#[derive(Clone)]
pub(crate) struct JobFiles {
    objects: AsyncStore,
}

impl JobFiles {
    pub(super) fn new(objects: AsyncStore) -> Self {
        Self { objects }
    }

    /// Reads the manifest. Returns `None` if the job does not exist.
    pub(crate) async fn manifest(&self) -> Result<Option<JobManifest>, JobError> {
        read_record(&self.objects, MANIFEST_KEY).await
    }

    /// Reads the manifest of a job that ought to exist.
    pub(crate) async fn existing_manifest(&self) -> Result<JobManifest, JobError> {
        self.manifest().await?.ok_or_else(|| unusable(&self.objects, MANIFEST_KEY, "is missing"))
    }

    /// Makes the job exist. Returns false, and changes nothing, if it has another manifest already.
    pub(crate) async fn create_manifest(&self, manifest: &JobManifest) -> Result<bool, StoreError> {
        self.objects.put_new(MANIFEST_KEY, encode_record(manifest)).await
    }

    pub(crate) async fn delete_manifest(&self) -> Result<(), StoreError> {
        self.objects.delete(MANIFEST_KEY).await
    }

    /// Stores curves as one batch, and returns the hash by which it is read again.
    pub(crate) async fn put_batch(&self, curves: Vec<Curve>) -> Result<String, StoreError> {
        let bytes = Batch { curves, format_version: FORMAT_VERSION }.encode_to_vec();
        let hash = sha256(&bytes);
        self.objects.put(&batch_key(&hash), bytes.into()).await?;
        Ok(hash)
    }

    pub(crate) async fn batch(&self, hash: &str) -> Result<Vec<Curve>, JobError> {
        let key = batch_key(hash);
        let bytes = read_hashed(&self.objects, &key, hash).await?;
        let batch = Batch::decode(bytes).map_err(|cause| unusable(&self.objects, &key, cause))?;
        check_version(&self.objects, &key, batch.format_version)?;
        Ok(batch.curves)
    }

    /// Returns the job's results. Their methods block, so async code calls them in [`blocking`].
    pub(crate) fn results(&self) -> ResultTree {
        ResultTree::new(self.objects.within(RESULTS_DIRECTORY).into())
    }

    pub(crate) async fn has_index(&self) -> Result<bool, StoreError> {
        self.objects.within(RESULTS_DIRECTORY).exists(INDEX).await
    }

    pub(crate) async fn is_cancelled(&self) -> Result<bool, StoreError> {
        self.objects.exists(CANCELLED_KEY).await
    }

    pub(crate) async fn mark_cancelled(&self) -> Result<(), StoreError> {
        self.objects.put(CANCELLED_KEY, Bytes::new()).await
    }

    /// Returns what was recorded when the job ended. A damaged record counts as none, and its
    /// failed curves are simply tried again.
    pub(crate) async fn ending(&self) -> Result<Option<JobEndRecord>, JobError> {
        match read_record(&self.objects, END_RECORD_KEY).await {
            Err(JobError::Refused(_)) => Ok(None),
            outcome => outcome,
        }
    }

    pub(crate) async fn record_ending(&self, ending: JobEndRecord) -> Result<(), StoreError> {
        self.objects.put(END_RECORD_KEY, encode_record(ending)).await
    }

    /// Removes all signs that the job has ended.
    pub(crate) async fn reopen(&self) -> Result<(), StoreError> {
        let results = self.results();
        blocking(move || results.withdraw_index()).await?;
        self.objects.delete(END_RECORD_KEY).await?;
        self.objects.delete(CANCELLED_KEY).await
    }
}
