//! The top level of the store, with its id, its users, its models and a directory for each job.

use acctl_objects::{AsyncStore, StoreError};
use acctl_proto::jobs::User;
use serde::{Deserialize, Serialize};

use super::job_files::JobFiles;
use super::models::ModelFiles;
use super::records::Records;
use crate::JobError;
use crate::ids::{is_random_id, random_id};
use crate::limits::with_default_limits;

const IDENTITY_KEY: &str = "store.json";
const JOBS_DIRECTORY: &str = "jobs";
const USERS_DIRECTORY: &str = "users";

/// The record by which two processes can tell that they see the same store.
#[derive(Serialize, Deserialize)]
struct StoreIdentity {
    id: String,
}

fn job_directory(job_id: &str) -> String {
    format!("{JOBS_DIRECTORY}/{job_id}")
}

fn user_key(certificate_hash: &str) -> String {
    format!("{USERS_DIRECTORY}/{certificate_hash}.json")
}

/// The directory or bucket that a job service shares with its workers.
#[derive(Clone)]
pub(crate) struct ServiceStore {
    records: Records,
}

impl ServiceStore {
    /// Opens a store that may still be empty. Its records are not checked for signatures.
    pub(crate) fn new(objects: AsyncStore) -> Self {
        Self { records: Records::unverified(objects.with_deadlines()) }
    }

    /// Opens a store that has its id. Whenever that is missing, the store counts as away.
    pub(crate) fn prepared(objects: AsyncStore) -> Self {
        Self::new(objects.marked_by(IDENTITY_KEY))
    }

    /// Returns the store as the service with this `secret` uses it, with signed records only.
    pub(crate) fn signed(self, secret: &[u8], id: &str) -> Self {
        Self { records: self.records.signed(secret, id) }
    }

    pub(super) fn unverified(&self) -> Self {
        Self { records: self.records.without_key() }
    }

    /// Returns the store's id, or `None` if no service has used the store yet.
    pub(crate) async fn id(&self) -> Result<Option<String>, JobError> {
        let identity = self.records.without_key().read::<StoreIdentity>(IDENTITY_KEY).await?;
        Ok(identity.map(|identity| identity.id))
    }

    /// Returns whether the store's id has this service's signature, which it gets after all else.
    pub(crate) async fn is_signed(&self) -> Result<bool, JobError> {
        match self.records.read::<StoreIdentity>(IDENTITY_KEY).await {
            Err(JobError::Refused(_)) => Ok(false),
            outcome => Ok(outcome?.is_some()),
        }
    }

    pub(crate) async fn sign_id(&self, id: &str) -> Result<(), StoreError> {
        self.records.put(IDENTITY_KEY, StoreIdentity { id: id.into() }).await
    }

    /// Returns whether the store has no job, user or model.
    pub(crate) async fn is_empty(&self) -> Result<bool, StoreError> {
        Ok(self.job_directories().await?.is_empty()
            && !self.has_users().await?
            && self.models().files().await?.is_empty())
    }

    /// Checks that the store takes writes, and can refuse to overwrite an object.
    pub(crate) async fn check_writing(&self) -> Result<(), JobError> {
        Ok(self.records.objects.check_conditional_writes().await?)
    }

    /// Checks that the store answers, and is still the one with this id.
    pub(crate) async fn check_id(&self, id: &str) -> Result<(), JobError> {
        if self.id().await?.as_deref() != Some(id) {
            return Err(self.records.unusable(IDENTITY_KEY, "is gone, or is another"));
        }
        Ok(())
    }

    /// Checks that the store can be written, gives it an id if it is new, and returns its id.
    pub(crate) async fn prepare(&self) -> Result<String, JobError> {
        self.check_writing().await?;
        self.records.put_new(IDENTITY_KEY, StoreIdentity { id: random_id() }).await?;
        match self.id().await? {
            Some(id) if is_random_id(&id) => Ok(id),
            _ => Err(self.records.unusable(IDENTITY_KEY, "is damaged")),
        }
    }

    pub(crate) fn models(&self) -> ModelFiles<'_> {
        ModelFiles { records: &self.records }
    }

    /// Returns the part of the store that belongs to a job, whether or not that job exists.
    pub(crate) fn job(&self, job_id: &str) -> JobFiles {
        JobFiles::new(self.records.within(&job_directory(job_id)))
    }

    /// Lists the names of the job directories. Some may hold an upload that is not a job.
    pub(crate) async fn job_directories(&self) -> Result<Vec<String>, StoreError> {
        self.records.objects.directories(JOBS_DIRECTORY).await
    }

    /// Returns the user who holds the certificate with this hash.
    pub(crate) async fn user(&self, certificate_hash: &str) -> Result<Option<User>, JobError> {
        Ok(self.records.read(&user_key(certificate_hash)).await?.map(with_default_limits))
    }

    pub(crate) async fn put_user(&self, user: &User) -> Result<(), StoreError> {
        self.records.put(&user_key(&user.certificate_sha256), user).await
    }

    pub(crate) async fn delete_user(&self, user: &User) -> Result<(), StoreError> {
        self.records.objects.delete(&user_key(&user.certificate_sha256)).await
    }

    pub(crate) async fn has_users(&self) -> Result<bool, StoreError> {
        Ok(!self.records.objects.files(USERS_DIRECTORY).await?.is_empty())
    }

    /// Returns all users, in the order of their names.
    pub(crate) async fn list_users(&self) -> Result<Vec<User>, JobError> {
        let records = self.records.read_all(USERS_DIRECTORY).await?;
        let mut users: Vec<User> =
            records.into_iter().map(|(_, user)| with_default_limits(user)).collect();
        users.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(users)
    }
}
