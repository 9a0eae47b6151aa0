//! The top level of the store, with its id, its users, its models and a directory for each job.

use acctl_model::ModelCard;
use acctl_objects::{AsyncStore, StoreError, sha256};
use acctl_proto::jobs::{StoredModel, User};
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::job_files::JobFiles;
use super::records::{encode_record, read_hashed, read_record, unusable};
use crate::JobError;
use crate::ids::{ADMINISTRATOR, is_random_id, is_sha256, random_id};

const IDENTITY_KEY: &str = "store.json";
const JOBS_DIRECTORY: &str = "jobs";
const USERS_DIRECTORY: &str = "users";
const MODEL_NAMES_DIRECTORY: &str = "models/names";

/// The record by which two processes can tell that they see the same store.
#[derive(Serialize, Deserialize)]
struct StoreIdentity {
    id: String,
}

fn job_directory(job_id: &str) -> String {
    format!("{JOBS_DIRECTORY}/{job_id}")
}

fn model_file_key(hash: &str) -> String {
    format!("models/{hash}.safetensors")
}

fn model_card_key(hash: &str) -> String {
    format!("models/{hash}.json")
}

/// Returns the key of a published name. The name is hashed, because it is a user's text.
fn model_name_key(name: &str) -> String {
    format!("{MODEL_NAMES_DIRECTORY}/{}.json", sha256(name.as_bytes()))
}

fn user_key(certificate_hash: &str) -> String {
    format!("{USERS_DIRECTORY}/{certificate_hash}.json")
}

/// Makes the administrator the owner of a name that an older release published without one.
fn with_owner(model: StoredModel) -> StoredModel {
    if model.owner.is_empty() {
        StoredModel { owner: ADMINISTRATOR.into(), ..model }
    } else {
        model
    }
}

/// The directory or bucket that a job service shares with its workers.
#[derive(Clone)]
pub(crate) struct ServiceStore {
    objects: AsyncStore,
}

impl ServiceStore {
    /// Opens a store that may still be empty.
    pub(crate) fn new(objects: AsyncStore) -> Self {
        Self { objects: objects.with_deadlines() }
    }

    /// Opens a store that has its id. Whenever that is missing, the store counts as away.
    pub(crate) fn prepared(objects: AsyncStore) -> Self {
        Self::new(objects.marked_by(IDENTITY_KEY))
    }

    /// Returns the store's id, or `None` if no service has used the store yet.
    pub(crate) async fn id(&self) -> Result<Option<String>, JobError> {
        let identity = read_record::<StoreIdentity>(&self.objects, IDENTITY_KEY).await?;
        Ok(identity.map(|identity| identity.id))
    }

    /// Checks that the store takes writes, and can refuse to overwrite an object.
    pub(crate) async fn check_writing(&self) -> Result<(), JobError> {
        let probe = format!("probe-{}", random_id());
        self.objects.put(&probe, "first".into()).await?;
        // The probe is deleted even if the second write fails.
        let is_overwritten = self.objects.put_new(&probe, "second".into()).await;
        self.objects.delete(&probe).await?;
        if is_overwritten? {
            let cause = "ignores conditional writes, which results rely on";
            return Err(unusable(&self.objects, "", cause));
        }
        Ok(())
    }

    /// Checks that the store answers, and is still the one with this id.
    pub(crate) async fn check_id(&self, id: &str) -> Result<(), JobError> {
        if self.id().await?.as_deref() != Some(id) {
            return Err(unusable(&self.objects, IDENTITY_KEY, "is gone, or is another"));
        }
        Ok(())
    }

    /// Checks that the store can be written, gives it an id if it is new, and returns its id.
    pub(crate) async fn prepare(&self) -> Result<String, JobError> {
        self.check_writing().await?;
        let identity = encode_record(StoreIdentity { id: random_id() });
        self.objects.put_new(IDENTITY_KEY, identity).await?;
        match self.id().await? {
            Some(id) if is_random_id(&id) => Ok(id),
            _ => Err(unusable(&self.objects, IDENTITY_KEY, "is damaged")),
        }
    }

    /// Returns the part of the store that belongs to a job, whether or not that job exists.
    pub(crate) fn job(&self, job_id: &str) -> JobFiles {
        JobFiles::new(self.objects.within(&job_directory(job_id)))
    }

    /// Lists the names of the job directories. Some may hold an upload that is not a job.
    pub(crate) async fn job_directories(&self) -> Result<Vec<String>, StoreError> {
        self.objects.directories(JOBS_DIRECTORY).await
    }

    /// Returns when a job's directory was last written, in seconds since 1970, unless it is empty.
    pub(crate) async fn job_last_modified(&self, job_id: &str) -> Result<Option<i64>, StoreError> {
        let objects = self.objects.tree(&job_directory(job_id)).await?;
        Ok(objects.iter().map(|object| object.modified).max())
    }

    pub(crate) async fn delete_job_directory(&self, job_id: &str) -> Result<(), StoreError> {
        self.objects.delete_tree(&job_directory(job_id)).await
    }

    /// Stores a model under its hash. It counts as stored once its card is, so the card goes last.
    pub(crate) async fn put_model(
        &self,
        hash: &str,
        card: &ModelCard,
        file: Bytes,
    ) -> Result<(), StoreError> {
        self.objects.put(&model_file_key(hash), file).await?;
        self.objects.put(&model_card_key(hash), encode_record(card)).await
    }

    pub(crate) async fn model_file(&self, hash: &str) -> Result<Bytes, JobError> {
        read_hashed(&self.objects, &model_file_key(hash), hash).await
    }

    /// Reads the card of a model. `hash` may be any text from a user, so it is checked first.
    pub(crate) async fn model_card(&self, hash: &str) -> Result<ModelCard, JobError> {
        let not_found = || JobError::NotFound("the service has no model with that hash".into());
        if !is_sha256(hash) {
            return Err(not_found());
        }
        read_record(&self.objects, &model_card_key(hash)).await?.ok_or_else(not_found)
    }

    /// Points the model's name at its hash, in place of any model that had this name before.
    pub(crate) async fn publish_model(&self, model: &StoredModel) -> Result<(), StoreError> {
        self.objects.put(&model_name_key(&model.name), encode_record(model)).await
    }

    pub(crate) async fn published_model(
        &self,
        name: &str,
    ) -> Result<Option<StoredModel>, JobError> {
        Ok(read_record(&self.objects, &model_name_key(name)).await?.map(with_owner))
    }

    /// Returns all published models, in the order of their names.
    pub(crate) async fn list_published_models(&self) -> Result<Vec<StoredModel>, JobError> {
        let mut models: Vec<StoredModel> = self.records_in(MODEL_NAMES_DIRECTORY).await?;
        models.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(models.into_iter().map(with_owner).collect())
    }

    /// Returns the user who holds the certificate with this hash.
    pub(crate) async fn user(&self, certificate_hash: &str) -> Result<Option<User>, JobError> {
        read_record(&self.objects, &user_key(certificate_hash)).await
    }

    pub(crate) async fn put_user(&self, user: &User) -> Result<(), StoreError> {
        self.objects.put(&user_key(&user.certificate_sha256), encode_record(user)).await
    }

    pub(crate) async fn delete_user(&self, user: &User) -> Result<(), StoreError> {
        self.objects.delete(&user_key(&user.certificate_sha256)).await
    }

    pub(crate) async fn has_users(&self) -> Result<bool, StoreError> {
        Ok(!self.objects.files(USERS_DIRECTORY).await?.is_empty())
    }

    /// Returns all users, in the order of their names.
    pub(crate) async fn list_users(&self) -> Result<Vec<User>, JobError> {
        let mut users: Vec<User> = self.records_in(USERS_DIRECTORY).await?;
        users.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(users)
    }

    /// Reads all the records of a directory, and passes over those that are damaged.
    async fn records_in<T: DeserializeOwned>(&self, directory: &str) -> Result<Vec<T>, JobError> {
        let mut records = Vec::new();
        for file in self.objects.files(directory).await? {
            match read_record(&self.objects, &format!("{directory}/{file}")).await {
                Ok(record) => records.extend(record),
                Err(JobError::Refused(cause)) => tracing::warn!("{cause}"),
                Err(error) => return Err(error),
            }
        }
        Ok(records)
    }
}
