//! What the job service keeps in its store. That is enough to rebuild the queue. Keys are made of
//! hashes and of checked names of curves, never of other text from users.

use acctl_model::ModelCard;
use acctl_objects::{AsyncStore, StoreError, sha256};
use acctl_proto::jobs::{Batch, Curve, Failure, StoredModel};
use acctl_results::{ModelId, ResultTree};
use bytes::Bytes;
use prost::Message;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::JobError;

/// Of every record here.
const FORMAT_VERSION: u32 = 1;
const IDENTITY: &str = "store.json";
pub(crate) const JOBS: &str = "jobs";
const MANIFEST: &str = "job.json";
const ENDING: &str = "ending.json";
const NAMES: &str = "models/names";

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format_version: u32,
    #[serde(flatten)]
    record: T,
}

#[derive(Serialize, Deserialize)]
struct Identity {
    id: String,
}

/// A job exists once this does.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) name: String,
    pub(crate) priority: i32,
    pub(crate) submitted_ms: u64,
    pub(crate) settings: serde_json::Value,
    pub(crate) model: ModelId,
    /// The hash of a batch that lists every curve, without its content.
    pub(crate) table: String,
    /// The hash of each batch of inputs, and how many curves it has.
    pub(crate) inputs: Vec<(String, u32)>,
}

#[derive(Default, Serialize, Deserialize)]
struct Ending {
    failures: Vec<Failure>,
}

pub(crate) fn is_hex(text: &str, length: usize) -> bool {
    text.len() == length && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

pub(crate) fn random_id() -> String {
    format!("{:016x}", rand::random::<u64>())
}

pub(crate) fn now_ms() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

fn encode(record: impl Serialize) -> Bytes {
    let record = Versioned { format_version: FORMAT_VERSION, record };
    serde_json::to_vec_pretty(&record).expect("records have plain fields").into()
}

/// Unlike an outage of the store, this does not pass.
fn unusable(objects: &AsyncStore, key: &str, cause: impl std::fmt::Display) -> JobError {
    JobError::Refused(format!("{} {cause}", objects.place(key)))
}

fn check_version(objects: &AsyncStore, key: &str, found: u32) -> Result<(), JobError> {
    let newer = || unusable(objects, key, format!("has format version {found}; upgrade acctl"));
    if found <= FORMAT_VERSION { Ok(()) } else { Err(newer()) }
}

async fn read<T: DeserializeOwned>(objects: &AsyncStore, key: &str) -> Result<Option<T>, JobError> {
    #[derive(Deserialize)]
    struct Any {}
    let Some(bytes) = objects.get(key).await? else { return Ok(None) };
    let damaged = |cause| unusable(objects, key, format!("is damaged: {cause}"));
    let head: Versioned<Any> = serde_json::from_slice(&bytes).map_err(damaged)?;
    check_version(objects, key, head.format_version)?;
    Ok(Some(serde_json::from_slice(&bytes).map_err(damaged)?))
}

async fn read_hashed(objects: &AsyncStore, key: &str, hash: &str) -> Result<Bytes, JobError> {
    let bytes = objects.get(key).await?.ok_or_else(|| unusable(objects, key, "is missing"))?;
    if sha256(&bytes) == hash { Ok(bytes) } else { Err(unusable(objects, key, "is damaged")) }
}

/// A job service's store.
#[derive(Clone)]
pub(crate) struct Layout(pub(crate) AsyncStore);

impl Layout {
    pub(crate) async fn id(&self) -> Result<Option<String>, JobError> {
        let identity = read::<Identity>(&self.0, IDENTITY).await?;
        Ok(identity.map(|identity| identity.id))
    }

    /// Checks that the store takes writes and can refuse a second one.
    pub(crate) async fn try_writing(&self) -> Result<(), JobError> {
        let probe = format!("probe-{}", random_id());
        self.0.put(&probe, "first".into()).await?;
        let is_overwritten = self.0.put_new(&probe, "second".into()).await;
        self.0.delete(&probe).await?;
        if is_overwritten? {
            return Err(unusable(&self.0, "", "ignores conditional writes, which results rely on"));
        }
        Ok(())
    }

    /// Checks that the store answers, and is still the one with this id.
    pub(crate) async fn confirm(&self, id: &str) -> Result<(), JobError> {
        let is_same = self.id().await?.is_some_and(|found| found == id);
        is_same.then_some(()).ok_or_else(|| unusable(&self.0, IDENTITY, "is gone, or is another"))
    }

    /// Gives the id of the store, which gets one if it is new.
    pub(crate) async fn prepare(&self) -> Result<String, JobError> {
        self.try_writing().await?;
        self.0.put_new(IDENTITY, encode(Identity { id: random_id() })).await?;
        let id = self.id().await?.filter(|id| is_hex(id, 16));
        id.ok_or_else(|| unusable(&self.0, IDENTITY, "is damaged"))
    }

    pub(crate) fn job(&self, id: &str) -> JobFiles {
        JobFiles(self.0.within(&format!("{JOBS}/{id}")))
    }

    /// The card goes last: a model is stored once that is.
    pub(crate) async fn put_model(
        &self,
        hash: &str,
        card: &ModelCard,
        file: Bytes,
    ) -> Result<(), StoreError> {
        self.0.put(&format!("models/{hash}.safetensors"), file).await?;
        self.0.put(&format!("models/{hash}.json"), encode(card)).await
    }

    pub(crate) async fn model(&self, hash: &str) -> Result<Bytes, JobError> {
        read_hashed(&self.0, &format!("models/{hash}.safetensors"), hash).await
    }

    pub(crate) async fn card(&self, hash: &str) -> Result<ModelCard, JobError> {
        let card = match is_hex(hash, 64) {
            true => read(&self.0, &format!("models/{hash}.json")).await?,
            false => None,
        };
        card.ok_or_else(|| JobError::NotFound("the service has no model with that hash".into()))
    }

    fn name_key(name: &str) -> String {
        format!("{NAMES}/{}.json", sha256(name.as_bytes()))
    }

    pub(crate) async fn publish(&self, model: &StoredModel) -> Result<(), StoreError> {
        self.0.put(&Self::name_key(&model.name), encode(model)).await
    }

    pub(crate) async fn published(&self, name: &str) -> Result<Option<StoredModel>, JobError> {
        read(&self.0, &Self::name_key(name)).await
    }

    pub(crate) async fn all_published(&self) -> Result<Vec<StoredModel>, JobError> {
        let mut models: Vec<StoredModel> = Vec::new();
        for file in self.0.files(NAMES).await? {
            models.extend(read(&self.0, &format!("{NAMES}/{file}")).await?);
        }
        models.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(models)
    }
}

/// One job's part of the store.
#[derive(Clone)]
pub(crate) struct JobFiles(AsyncStore);

impl JobFiles {
    const CANCELLED: &str = "cancelled";

    pub(crate) async fn manifest(&self) -> Result<Option<Manifest>, JobError> {
        read(&self.0, MANIFEST).await
    }

    pub(crate) async fn existing_manifest(&self) -> Result<Manifest, JobError> {
        self.manifest().await?.ok_or_else(|| unusable(&self.0, MANIFEST, "is missing"))
    }

    /// False if the job exists already.
    pub(crate) async fn create(&self, manifest: &Manifest) -> Result<bool, StoreError> {
        self.0.put_new(MANIFEST, encode(manifest)).await
    }

    pub(crate) async fn delete_manifest(&self) -> Result<(), StoreError> {
        self.0.delete(MANIFEST).await
    }

    /// Returns its hash, which is its name.
    pub(crate) async fn put_batch(&self, curves: Vec<Curve>) -> Result<String, StoreError> {
        let bytes = Batch { curves, format_version: FORMAT_VERSION }.encode_to_vec();
        let hash = sha256(&bytes);
        self.0.put(&format!("inputs/{hash}"), bytes.into()).await.map(|()| hash)
    }

    pub(crate) async fn batch(&self, hash: &str) -> Result<Vec<Curve>, JobError> {
        let key = format!("inputs/{hash}");
        let batch = Batch::decode(read_hashed(&self.0, &key, hash).await?);
        let batch = batch.map_err(|cause| unusable(&self.0, &key, cause))?;
        check_version(&self.0, &key, batch.format_version).map(|()| batch.curves)
    }

    pub(crate) fn results(&self) -> ResultTree {
        ResultTree::new(self.0.within("results").into())
    }

    pub(crate) async fn is_cancelled(&self) -> Result<bool, StoreError> {
        self.0.exists(Self::CANCELLED).await
    }

    pub(crate) async fn cancel(&self) -> Result<(), StoreError> {
        self.0.put(Self::CANCELLED, Bytes::new()).await
    }

    /// As of the job's end. If the record is damaged, those curves are simply tried again.
    pub(crate) async fn failures(&self) -> Result<Vec<Failure>, JobError> {
        match read::<Ending>(&self.0, ENDING).await {
            Err(JobError::Refused(_)) => Ok(Vec::new()),
            ending => Ok(ending?.unwrap_or_default().failures),
        }
    }

    pub(crate) async fn end(&self, failures: Vec<Failure>) -> Result<(), StoreError> {
        self.0.put(ENDING, encode(Ending { failures })).await
    }

    /// Removes all signs that the job has ended.
    pub(crate) async fn reopen(&self) -> Result<(), StoreError> {
        let results = self.results();
        acctl_net::blocking(move || results.withdraw_index()).await?;
        self.0.delete(ENDING).await?;
        self.0.delete(Self::CANCELLED).await
    }
}
