//! Takes in, publishes and removes models, and deletes those that nothing refers to.

use std::collections::HashMap;
use std::sync::atomic::Ordering;

use acctl_model::{Model, builtin_models, is_default_model};
use acctl_net::blocking;
use acctl_pipeline::at_most;
use acctl_proto::jobs::{ModelList, ModelPiece, RemovedModel, StoredModel};
use tonic::Streaming;

use super::caller::{ADMINISTRATOR, Caller};
use super::handler::JobServiceHandler;
use super::queue::{JobsThatCount, NAMES, Room};
use crate::JobError;
use crate::clock::now_ms;
use crate::limits::{MAX_MODEL_BYTES, MAX_PUBLISHED_NAMES};
use crate::model_names::check_model_name;
use crate::store::ModelRecord;

/// A model that nothing refers to is kept for this long after its upload, for the job that follows.
const UNUSED_KEPT_MS: u64 = 3_600_000;
/// The start of a hash stands for a model if it has at least this many digits.
const MIN_HASH_DIGITS: usize = 4;

impl JobServiceHandler {
    /// Reads a model's file to its end, and stores it. It belongs to whoever uploaded it first.
    pub(super) async fn accept_model(
        &self,
        caller: &Caller,
        mut pieces: Streaming<ModelPiece>,
    ) -> Result<StoredModel, JobError> {
        let mut file = Vec::new();
        while let Some(ModelPiece { bytes }) = pieces.message().await? {
            at_most(file.len() + bytes.len(), MAX_MODEL_BYTES, "bytes in the model")?;
            file.extend_from_slice(&bytes);
        }
        // The file moves to the other thread and back, as it is too large to copy.
        let (model, file) = blocking(move || (Model::from_bytes(&file), file)).await;
        let model = model?;
        let hash = model.sha256();

        let owner = match self.store.models().record(hash).await {
            Ok(earlier) => Some(earlier.owner),
            Err(JobError::NotFound(_) | JobError::Refused(_)) => {
                is_default_model(hash).then(|| ADMINISTRATOR.to_owned())
            }
            Err(error) => return Err(error),
        };
        let bytes = file.len() as u64;
        let room = Room { bytes: if owner.is_none() { bytes } else { 0 }, ..Room::for_model(hash) };
        let record = ModelRecord {
            card: model.card().clone(),
            owner: owner.unwrap_or_else(|| caller.name().into()),
            bytes,
            uploaded_ms: now_ms(),
        };
        let store = async {
            self.store.models().put(hash, &record, file.into()).await?;
            self.queue.count_model(hash, &record.owner, bytes).await
        };
        self.queue.reserve(caller, room).await?.during(store).await?;
        Ok(record.describe(hash))
    }

    /// Points a name at a model that the service has.
    pub(super) async fn publish_name(
        &self,
        caller: &Caller,
        model: StoredModel,
    ) -> Result<StoredModel, JobError> {
        self.queue.claim_names().await?;
        let published = self.check_and_publish(caller, model).await;
        self.queue.end_claim(NAMES).await;
        published
    }

    async fn check_and_publish(
        &self,
        caller: &Caller,
        StoredModel { name, sha256, .. }: StoredModel,
    ) -> Result<StoredModel, JobError> {
        if builtin_models().contains(&name.as_str()) {
            let cause = format!("{name} is a built-in model; give another --name");
            return Err(JobError::Invalid(cause));
        }
        let models = self.store.models();
        let published = models.all_published().await?;
        let earlier = published.iter().find(|model| model.name == name);
        match earlier {
            Some(StoredModel { owner, .. }) if !caller.may_touch(owner) => {
                let cause = format!("{owner} has published that name; give another --name");
                return Err(JobError::Denied(cause));
            }
            Some(_) => {}
            None => {
                let others = published.iter().map(|model| model.name.as_str());
                check_model_name(&name, others.chain(builtin_models()))?;
                let own = published.iter().filter(|model| model.owner == caller.name());
                at_most(
                    own.count() + 1,
                    MAX_PUBLISHED_NAMES,
                    "names that you would have published",
                )?;
            }
        }

        let reservation = self.queue.reserve(caller, Room::for_model(&sha256)).await?;
        let publish = async {
            let bytes = models.record(&sha256).await?.bytes;
            let owner = caller.name().into();
            let model = StoredModel { name, sha256, published_ms: now_ms(), owner, bytes };
            models.publish(&model).await?;
            Ok(model)
        };
        let model = reservation.during(publish).await?;
        if let Some(earlier) = earlier {
            self.delete_model_if_unused(&earlier.sha256).await;
        }
        Ok(model)
    }

    pub(super) async fn models_in_view(&self, caller: &Caller) -> Result<ModelList, JobError> {
        let records = self.store.models().all().await?;
        let own = records.iter().filter(|(_, record)| caller.may_touch(&record.owner));
        let mut uploads: Vec<_> = own.map(|(hash, record)| record.describe(hash)).collect();
        uploads.sort_by_key(|model| model.published_ms);
        Ok(ModelList { models: self.store.models().all_published().await?, uploads })
    }

    /// Returns the hash of the model that the caller means, and whether `wanted` is a published
    /// name.
    async fn find_to_remove(
        &self,
        caller: &Caller,
        wanted: &str,
    ) -> Result<(String, bool), JobError> {
        let ModelList { models, uploads } = self.models_in_view(caller).await?;
        if let Some(model) = models.into_iter().find(|model| model.name == wanted) {
            if !caller.may_touch(&model.owner) {
                return Err(JobError::Denied(format!("{} has published that name", model.owner)));
            }
            return Ok((model.sha256, true));
        }

        let is_meant = |model: &&StoredModel| {
            model.name == wanted
                || wanted.len() >= MIN_HASH_DIGITS && model.sha256.starts_with(wanted)
        };
        let hashes: Vec<&str> =
            uploads.iter().filter(is_meant).map(|model| &*model.sha256).collect();
        match hashes[..] {
            [hash] => Ok((hash.into(), false)),
            [] => Err(JobError::NotFound(format!(
                "you have no model {wanted:?}; `acctl model list --published` and `--uploaded` \
                 show them"
            ))),
            _ => Err(JobError::Refused(format!("{wanted:?} could be {}", hashes.join(" or ")))),
        }
    }

    /// Withdraws a published name, or all the caller's names of an upload. If the model is the
    /// caller's and no name remains, it is deleted.
    pub(super) async fn remove_named_model(
        &self,
        caller: &Caller,
        wanted: &str,
    ) -> Result<RemovedModel, JobError> {
        let (hash, is_name) = self.find_to_remove(caller, wanted).await?;
        let obstacle = self.queue.claim_model(&hash, JobsThatCount::Unfinished).await?;
        let remove = async {
            let mut names = self.store.models().all_published().await?;
            names.retain(|model| model.sha256 == hash);
            let (withdrawn, remaining): (Vec<_>, Vec<_>) = names.into_iter().partition(|model| {
                if is_name { model.name == wanted } else { caller.may_touch(&model.owner) }
            });
            let is_own = match self.store.models().record(&hash).await {
                Ok(record) => caller.may_touch(&record.owner),
                Err(JobError::NotFound(_) | JobError::Refused(_)) => caller.is_administrator(),
                Err(error) => return Err(error),
            };
            let deleted = is_own && remaining.is_empty();
            if let Some(obstacle) = obstacle.as_ref().filter(|_| deleted) {
                let cause = format!("{obstacle} needs that model; wait for it, or cancel it");
                return Err(JobError::Refused(cause));
            }

            for model in &withdrawn {
                self.store.models().withdraw(&model.name).await?;
            }
            if deleted {
                self.delete_model(&hash).await?;
            } else if is_own {
                self.pass_model_on(&hash, &remaining).await?;
            }
            let [withdrawn, remaining] = [withdrawn, remaining]
                .map(|models| models.into_iter().map(|model| model.name).collect());
            Ok(RemovedModel { sha256: hash.clone(), withdrawn, remaining, deleted })
        };
        let outcome = remove.await;
        if obstacle.is_none() {
            self.queue.end_claim(&hash).await;
        }
        outcome
    }

    /// Makes a model count for one of those who still have a name for it.
    async fn pass_model_on(&self, hash: &str, names: &[StoredModel]) -> Result<(), JobError> {
        let mut record = self.store.models().record(hash).await?;
        if names.iter().all(|model| model.owner != record.owner) {
            record.owner = names[0].owner.clone();
            self.store.models().put_record(hash, &record).await?;
        }
        self.queue.count_model(hash, &record.owner, record.bytes).await
    }

    /// Fails if the model that a job was submitted with is gone.
    pub(super) async fn check_model_of_job(&self, hash: &str) -> Result<(), JobError> {
        if let Err(JobError::NotFound(_)) = self.store.models().record(hash).await {
            let cause = "the job's model has been removed; publish it again, or submit anew";
            return Err(JobError::Refused(cause.into()));
        }
        Ok(())
    }

    async fn delete_model(&self, hash: &str) -> Result<(), JobError> {
        self.store.models().delete(hash).await?;
        tracing::info!(model = hash, "a model has been deleted");
        self.queue.count_model(hash, ADMINISTRATOR, 0).await
    }

    /// Deletes a model if no job and no name refers to it. If that fails, a later sweep does it.
    pub(super) async fn delete_model_if_unused(&self, hash: &str) {
        // The queue does not know which model a job needs that could not be read.
        if !self.has_read_all_jobs.load(Ordering::Relaxed) {
            return;
        }
        let Ok(None) = self.queue.claim_model(hash, JobsThatCount::All).await else { return };
        let delete = async {
            if !self.store.models().has_name(hash).await? {
                self.delete_model(hash).await?;
            }
            Ok::<_, JobError>(())
        };
        if let Err(error) = delete.await {
            tracing::warn!(model = hash, "an unused model is left for now: {error}");
        }
        self.queue.end_claim(hash).await;
    }

    /// Tells the queue whose the models are, and deletes the unused ones.
    pub(super) async fn sweep_models(&self) -> Result<(), JobError> {
        let names = self.store.models().all_published().await?;
        let records: HashMap<_, _> = self.store.models().all().await?.into_iter().collect();
        for (hash, _) in self.store.models().files().await? {
            let record = records.get(&hash);
            if let Some(record) = record {
                self.queue.count_model(&hash, &record.owner, record.bytes).await?;
            }
            let is_new =
                record.is_some_and(|record| now_ms() < record.uploaded_ms + UNUSED_KEPT_MS);
            if !is_new && names.iter().all(|model| model.sha256 != hash) {
                self.delete_model_if_unused(&hash).await;
            }
        }
        Ok(())
    }
}
