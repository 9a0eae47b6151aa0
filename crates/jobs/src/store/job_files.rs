//! One job's directory in the store, with its manifest, its inputs, its results and how it ended.

use acctl_net::blocking;
use acctl_objects::{ListedObject, StoreError, sha256};
use acctl_proto::jobs::{Batch, Curve, Failure};
use acctl_results::{INDEX, ModelId, REPORT, ResultTree};
use prost::Message;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::records::Records;
use crate::JobError;
use crate::ids::ADMINISTRATOR;

const BATCH_FORMAT_VERSION: u32 = 1;
const INPUTS_DIRECTORY: &str = "inputs";
const MANIFEST_KEY: &str = "job.json";
const RESULTS_DIRECTORY: &str = "results";
const END_RECORD_KEY: &str = "ending.json";
/// This record has no fields. It exists while the job is cancelled.
const CANCELLED_KEY: &str = "cancelled";

/// The description of a job, which never changes. A job exists once its manifest is in the store.
#[derive(Clone, Serialize, Deserialize)]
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
    /// The batches are in this directory among the inputs, which only one attempt at the submission
    /// has used. Jobs of version 1 have none.
    #[serde(default)]
    pub(crate) upload: Option<String>,
    /// A fetch may replace the results of other curves.
    #[serde(default)]
    pub(crate) overwrite: bool,
}

impl JobManifest {
    pub(crate) fn owner(&self) -> &str {
        self.user.as_deref().unwrap_or(ADMINISTRATOR)
    }

    pub(crate) fn curve_count(&self) -> u32 {
        self.inputs.iter().map(|(_, count)| count).sum()
    }

    /// Returns a hash of all that the manifest says, by which a worker knows that it is genuine.
    pub(crate) fn sha256(&self) -> String {
        let mut fields = json!(self);
        fields.sort_all_objects();
        sha256(fields.to_string().as_bytes())
    }

    fn upload_directory(&self) -> String {
        match &self.upload {
            Some(upload) => format!("{INPUTS_DIRECTORY}/{upload}"),
            None => INPUTS_DIRECTORY.into(),
        }
    }
}

/// What is recorded when a job ends, so that a rebuilt queue knows which curves have failed.
#[derive(Serialize, Deserialize)]
pub(crate) struct JobEndRecord {
    pub(crate) failures: Vec<Failure>,
    /// This counts the curves that were neither done nor failed, as after a cancellation.
    #[serde(default)]
    pub(crate) unsettled: u32,
    /// The job takes this much of the store.
    #[serde(default)]
    pub(crate) bytes: Option<u64>,
}

/// One job's part of the store.
#[derive(Clone)]
pub(crate) struct JobFiles {
    records: Records,
}

impl JobFiles {
    pub(super) fn new(records: Records) -> Self {
        Self { records }
    }

    /// Reads the manifest. Returns `None` if the job does not exist.
    pub(crate) async fn manifest(&self) -> Result<Option<JobManifest>, JobError> {
        self.records.read(MANIFEST_KEY).await
    }

    /// Reads the manifest of a job that ought to exist.
    pub(crate) async fn existing_manifest(&self) -> Result<JobManifest, JobError> {
        self.manifest().await?.ok_or_else(|| self.records.unusable(MANIFEST_KEY, "is missing"))
    }

    /// Reads the manifest, which must have this hash.
    pub(crate) async fn manifest_with_hash(&self, hash: &str) -> Result<JobManifest, JobError> {
        let manifest = self.existing_manifest().await?;
        if manifest.sha256() != hash {
            return Err(self.records.unusable(MANIFEST_KEY, "is not as the service wrote it"));
        }
        Ok(manifest)
    }

    /// Returns whether the job has a manifest, even one that cannot be used.
    pub(crate) async fn exists(&self) -> Result<bool, StoreError> {
        self.records.objects.exists(MANIFEST_KEY).await
    }

    /// Makes the job exist. Returns false, and changes nothing, if it has another manifest already.
    pub(crate) async fn create_manifest(&self, manifest: &JobManifest) -> Result<bool, StoreError> {
        self.records.put_new(MANIFEST_KEY, manifest).await
    }

    /// Deletes all that is here. The manifest goes first, so that an interruption leaves no job
    /// with missing files.
    pub(crate) async fn delete(&self) -> Result<(), StoreError> {
        self.records.objects.delete(MANIFEST_KEY).await?;
        self.records.objects.delete_tree("").await
    }

    /// Deletes the batches of a submission that has not become the job.
    pub(crate) async fn delete_upload(&self, manifest: &JobManifest) -> Result<(), StoreError> {
        self.records.objects.delete_tree(&manifest.upload_directory()).await?;
        self.delete_empty_directories().await
    }

    /// Deletes what was written after the job had been removed. A new upload under its id stays.
    pub(crate) async fn delete_late_files(&self) -> Result<(), StoreError> {
        let objects = &self.records.objects;
        objects.delete_tree(RESULTS_DIRECTORY).await?;
        objects.delete(END_RECORD_KEY).await?;
        objects.delete(CANCELLED_KEY).await?;
        self.delete_empty_directories().await
    }

    async fn delete_empty_directories(&self) -> Result<(), StoreError> {
        self.records.objects.delete_if_empty(INPUTS_DIRECTORY).await?;
        self.records.objects.delete_if_empty("").await
    }

    /// Returns when an input was last written, in seconds since 1970, unless there are none.
    pub(crate) async fn last_upload(&self) -> Result<Option<i64>, StoreError> {
        let objects = self.records.objects.tree(INPUTS_DIRECTORY).await?;
        Ok(objects.iter().map(|object| object.modified).max())
    }

    /// Returns how much of the store the job takes without its report, unless it cannot be listed.
    pub(crate) async fn counted_bytes(&self) -> Option<u64> {
        let report_key = format!("{RESULTS_DIRECTORY}/{REPORT}");
        let size = |object: &ListedObject| if object.key == report_key { 0 } else { object.bytes };
        Some(self.records.objects.tree("").await.ok()?.iter().map(size).sum())
    }

    /// Stores curves as one batch of a job, and returns the hash by which it is read again.
    pub(crate) async fn put_batch(
        &self,
        manifest: &JobManifest,
        curves: Vec<Curve>,
    ) -> Result<String, StoreError> {
        let bytes = Batch { curves, format_version: BATCH_FORMAT_VERSION }.encode_to_vec();
        let hash = sha256(&bytes);
        let key = format!("{}/{hash}", manifest.upload_directory());
        self.records.objects.put(&key, bytes.into()).await?;
        Ok(hash)
    }

    pub(crate) async fn batch(
        &self,
        manifest: &JobManifest,
        hash: &str,
    ) -> Result<Vec<Curve>, JobError> {
        let key = format!("{}/{hash}", manifest.upload_directory());
        let bytes = self.records.read_hashed(&key, hash).await?;
        let batch = Batch::decode(bytes).map_err(|cause| self.records.unusable(&key, cause))?;
        self.records.check_version(
            &key,
            batch.format_version.into(),
            BATCH_FORMAT_VERSION.into(),
        )?;
        Ok(batch.curves)
    }

    /// Reads the list of all the job's curves, which lacks their contents.
    pub(crate) async fn curve_list(&self, manifest: &JobManifest) -> Result<Vec<Curve>, JobError> {
        self.batch(manifest, &manifest.curve_list_hash).await
    }

    /// Returns the job's results. Their methods block, so async code calls them in [`blocking`].
    pub(crate) fn results(&self) -> ResultTree {
        ResultTree::new(self.records.objects.within(RESULTS_DIRECTORY).into())
    }

    pub(crate) async fn has_index(&self) -> Result<bool, StoreError> {
        self.records.objects.within(RESULTS_DIRECTORY).exists(INDEX).await
    }

    pub(crate) async fn is_cancelled(&self) -> Result<bool, JobError> {
        Ok(self.records.read_if_usable::<serde_json::Value>(CANCELLED_KEY).await?.is_some())
    }

    pub(crate) async fn mark_cancelled(&self) -> Result<(), StoreError> {
        self.records.put(CANCELLED_KEY, json!({})).await
    }

    /// Returns what was recorded when the job ended. A record that cannot be used counts as none,
    /// and its failed curves are simply tried again.
    pub(crate) async fn ending(&self) -> Result<Option<JobEndRecord>, JobError> {
        self.records.read_if_usable(END_RECORD_KEY).await
    }

    pub(crate) async fn record_ending(&self, ending: JobEndRecord) -> Result<(), StoreError> {
        self.records.put(END_RECORD_KEY, ending).await
    }

    /// Removes all signs that the job has ended.
    pub(crate) async fn reopen(&self) -> Result<(), StoreError> {
        let results = self.results();
        blocking(move || results.withdraw_index()).await?;
        self.records.objects.delete(END_RECORD_KEY).await?;
        self.records.objects.delete(CANCELLED_KEY).await
    }

    /// Signs the job's records as they are, and returns its manifest if it has one.
    pub(super) async fn adopt(&self) -> Result<Option<JobManifest>, JobError> {
        let unverified = Self::new(self.records.without_key());
        let Some(manifest) = unverified.manifest().await? else { return Ok(None) };
        self.records.put(MANIFEST_KEY, &manifest).await?;
        if self.records.objects.exists(CANCELLED_KEY).await? {
            self.mark_cancelled().await?;
        }
        if let Some(mut ending) = unverified.ending().await? {
            if ending.bytes.is_none() {
                ending.bytes = self.counted_bytes().await;
            }
            self.record_ending(ending).await?;
        }
        Ok(Some(manifest))
    }
}
