//! The models in the store: each one's file and record under its hash, and the published names.

use acctl_model::ModelCard;
use acctl_objects::{StoreError, sha256};
use acctl_proto::jobs::StoredModel;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::records::Records;
use crate::JobError;
use crate::ids::is_sha256;

const DIRECTORY: &str = "models";
const NAMES_DIRECTORY: &str = "models/names";

/// What is known of a model without reading its file. The model is stored once this is.
#[derive(Serialize, Deserialize)]
pub(crate) struct ModelRecord {
    #[serde(flatten)]
    pub(crate) card: ModelCard,
    // Records of version 1 have only the card, until their store is adopted.
    /// The file counts towards this user's limit.
    #[serde(default)]
    pub(crate) owner: String,
    #[serde(default)]
    pub(crate) bytes: u64,
    /// This is the time of the last upload, in milliseconds since 1970.
    #[serde(default)]
    pub(crate) uploaded_ms: u64,
}

impl ModelRecord {
    /// Describes the model with this `hash` under the name in its card.
    pub(crate) fn describe(&self, hash: &str) -> StoredModel {
        StoredModel {
            name: self.card.name.clone(),
            sha256: hash.into(),
            published_ms: self.uploaded_ms,
            owner: self.owner.clone(),
            bytes: self.bytes,
        }
    }
}

fn file_key(hash: &str) -> String {
    format!("{DIRECTORY}/{hash}.safetensors")
}

fn record_key(hash: &str) -> String {
    format!("{DIRECTORY}/{hash}.json")
}

/// Returns the key of a published name. The name is hashed, because it is a user's text.
fn name_key(name: &str) -> String {
    format!("{NAMES_DIRECTORY}/{}.json", sha256(name.as_bytes()))
}

/// The part of the store that holds models.
pub(crate) struct ModelFiles<'a> {
    pub(super) records: &'a Records,
}

impl ModelFiles<'_> {
    /// Stores a model under its hash. The record goes last.
    pub(crate) async fn put(
        &self,
        hash: &str,
        record: &ModelRecord,
        file: Bytes,
    ) -> Result<(), StoreError> {
        self.records.objects.put(&file_key(hash), file).await?;
        self.put_record(hash, record).await
    }

    pub(crate) async fn put_record(
        &self,
        hash: &str,
        record: &ModelRecord,
    ) -> Result<(), StoreError> {
        self.records.put(&record_key(hash), record).await
    }

    /// Deletes a model. The record goes first, so that no job is taken whose file is gone.
    pub(crate) async fn delete(&self, hash: &str) -> Result<(), StoreError> {
        self.records.objects.delete(&record_key(hash)).await?;
        self.records.objects.delete(&file_key(hash)).await
    }

    pub(crate) async fn file(&self, hash: &str) -> Result<Bytes, JobError> {
        self.records.read_hashed(&file_key(hash), hash).await
    }

    /// Lists the models' files, with or without a record, as each one's hash and size.
    pub(crate) async fn files(&self) -> Result<Vec<(String, u64)>, StoreError> {
        let objects = self.records.objects.tree(DIRECTORY).await?;
        let files = objects.iter().filter_map(|object| {
            let hash = object.key.strip_suffix(".safetensors").filter(|hash| is_sha256(hash))?;
            Some((hash.to_owned(), object.bytes))
        });
        Ok(files.collect())
    }

    /// Reads the record of a model. `hash` may be any text from a user, so it is checked first.
    pub(crate) async fn record(&self, hash: &str) -> Result<ModelRecord, JobError> {
        let not_found = || JobError::NotFound("the service has no model with that hash".into());
        if !is_sha256(hash) {
            return Err(not_found());
        }
        self.records.read(&record_key(hash)).await?.ok_or_else(not_found)
    }

    /// Returns each model's hash and record.
    pub(crate) async fn all(&self) -> Result<Vec<(String, ModelRecord)>, JobError> {
        self.records.read_all(DIRECTORY).await
    }

    /// Points the model's name at its hash, in place of any model that had this name before.
    pub(crate) async fn publish(&self, model: &StoredModel) -> Result<(), StoreError> {
        self.records.put(&name_key(&model.name), model).await
    }

    pub(crate) async fn withdraw(&self, name: &str) -> Result<(), StoreError> {
        self.records.objects.delete(&name_key(name)).await
    }

    pub(crate) async fn published(&self, name: &str) -> Result<Option<StoredModel>, JobError> {
        self.records.read(&name_key(name)).await
    }

    /// Returns whether a name points at this model. It fails if some name's record is unusable.
    pub(crate) async fn has_name(&self, hash: &str) -> Result<bool, JobError> {
        for file in self.records.objects.files(NAMES_DIRECTORY).await? {
            if file.ends_with(".json")
                && let Some(StoredModel { sha256, .. }) =
                    self.records.read(&format!("{NAMES_DIRECTORY}/{file}")).await?
                && sha256 == hash
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns all published models, in the order of their names.
    pub(crate) async fn all_published(&self) -> Result<Vec<StoredModel>, JobError> {
        let records = self.records.read_all(NAMES_DIRECTORY).await?;
        let mut models: Vec<StoredModel> = records.into_iter().map(|(_, model)| model).collect();
        models.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(models)
    }
}
