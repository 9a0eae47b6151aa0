//! Uploads models to the service, publishes them under names, and removes them.

use std::path::Path;

use acctl_model::{Model, builtin_models};
use acctl_objects::{AsyncStore, Credentials, Location, Store};
use acctl_pipeline::at_most;
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{ListRequest, ModelList, ModelPiece, RemovedModel, StoredModel};
use bytes::Bytes;

use super::job_client::JobClient;
use crate::JobError;
use crate::limits::{MAX_MODEL_BYTES, PIECE_BYTES};
use crate::link::unary_call;

/// A training run leaves its model under this name in its output.
const MODEL_FILE: &str = "model.safetensors";

/// A model that a job is to use.
pub(super) struct JobModel {
    pub(super) sha256: String,
    /// A published model has no file on this machine.
    file: Option<Bytes>,
}

/// Opens a built-in model or a file, and returns the model with the bytes of its file.
fn open_local(name_or_path: &Path) -> Result<(Model, Bytes), JobError> {
    let (model, file) = Model::open_with_bytes(name_or_path)?;
    Ok((model, file.into_owned().into()))
}

/// Opens the model of a training run whose output is at a URL.
fn open_remote(source: &Location, credentials: Credentials) -> Result<(Model, Bytes), JobError> {
    let store = Store::from(AsyncStore::open(source, credentials)?);
    let Some(file) = store.get(MODEL_FILE)? else {
        return Err(JobError::NotFound(format!("{source} has no {MODEL_FILE}")));
    };
    Ok((Model::from_bytes(&file)?, file.into()))
}

impl JobClient {
    /// Finds a built-in model, a file or a published model.
    pub(super) fn find_model(&self, name_or_path: &Path) -> Result<JobModel, JobError> {
        let name = name_or_path.to_string_lossy();
        if builtin_models().contains(&name.as_ref()) || name_or_path.exists() {
            let (model, file) = open_local(name_or_path)?;
            return Ok(JobModel { sha256: model.sha256().into(), file: Some(file) });
        }

        let wanted = StoredModel { name: name.to_string(), ..StoredModel::default() };
        let call = async { unary_call!(self.link, JobsClient.find_model(wanted)) };
        match self.runtime.block_on(call) {
            Ok(found) => Ok(JobModel { sha256: found.sha256, file: None }),
            Err(JobError::NotFound(_)) => Err(JobError::NotFound(format!(
                "the model {name:?} is not built in, a file or published; `acctl model list \
                 --published` shows the published ones"
            ))),
            Err(error) => Err(error),
        }
    }

    /// Uploads a model's file if the service lacks it.
    pub(super) async fn provide(&self, model: &JobModel) -> Result<(), JobError> {
        let Some(file) = &model.file else { return Ok(()) };
        let wanted = StoredModel { sha256: model.sha256.clone(), ..StoredModel::default() };
        match unary_call!(self.link, JobsClient.find_model(wanted)) {
            // A refusal means that the store's record is unusable, which the upload mends.
            Err(JobError::NotFound(_) | JobError::Refused(_)) => self.upload(file).await,
            found => found.map(drop),
        }
    }

    async fn upload(&self, file: &Bytes) -> Result<(), JobError> {
        at_most(file.len(), MAX_MODEL_BYTES, "bytes in the model")?;
        let pieces: Vec<ModelPiece> = file
            .chunks(PIECE_BYTES)
            .map(|chunk| ModelPiece { bytes: file.slice_ref(chunk) })
            .collect();
        let send = |channel| async {
            JobsClient::new(channel).put_model(tokio_stream::iter(pieces.clone())).await
        };
        self.link.call(send).await.map(drop)
    }

    /// Publishes a model under `name`, or else under the name in its card.
    ///
    /// `source` is a model file, or the directory or URL of a training run. The file is always
    /// sent, so publishing again mends a copy that the store has lost.
    pub fn publish(
        &self,
        source: &Location,
        name: Option<String>,
        credentials: Credentials,
    ) -> Result<StoredModel, JobError> {
        let (model, file) = match source.directory() {
            Some(run) if run.is_dir() => open_local(&run.join(MODEL_FILE))?,
            Some(file) => open_local(file)?,
            None => open_remote(source, credentials)?,
        };
        let name = name.unwrap_or_else(|| model.card().name.clone());
        self.runtime.block_on(async {
            self.upload(&file).await?;
            let sha256 = model.sha256().into();
            let request = StoredModel { name, sha256, ..StoredModel::default() };
            unary_call!(self.link, JobsClient.publish_model(request))
        })
    }

    /// Returns the published models, and those that the caller has uploaded.
    pub fn models(&self) -> Result<ModelList, JobError> {
        let call = async { unary_call!(self.link, JobsClient.list_models(ListRequest::default())) };
        self.runtime.block_on(call)
    }

    /// Removes a model by its published name, or an upload by the start of its hash or its own
    /// name.
    pub fn remove_model(&self, name: &str) -> Result<RemovedModel, JobError> {
        let wanted = StoredModel { name: name.into(), ..StoredModel::default() };
        self.runtime.block_on(async { unary_call!(self.link, JobsClient.remove_model(wanted)) })
    }
}
