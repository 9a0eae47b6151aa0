//! Uploads models to the service, and publishes them under names.

use std::path::Path;

use acctl_model::{Model, builtin_models};
use acctl_objects::{AsyncStore, Credentials, Location, Store};
use acctl_pipeline::at_most;
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{ListRequest, ModelPiece, StoredModel};
use bytes::Bytes;

use super::job_client::JobClient;
use crate::JobError;
use crate::limits::{MAX_MODEL_BYTES, PIECE_BYTES};
use crate::link::unary_call;

/// A training run leaves its model under this name in its output.
const MODEL_FILE: &str = "model.safetensors";

/// When a model's file is sent to the service.
#[derive(Clone, Copy, PartialEq)]
enum UploadPolicy {
    IfMissing,
    Always,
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
    /// Returns the hash of a built-in model, a file or a published model. The first two are
    /// uploaded if the service lacks them.
    pub(super) fn resolve_model(&self, name_or_path: &Path) -> Result<String, JobError> {
        let name = name_or_path.to_string_lossy();
        if builtin_models().contains(&name.as_ref()) || name_or_path.exists() {
            let (model, file) = open_local(name_or_path)?;
            return self.runtime.block_on(self.upload(&model, file, UploadPolicy::IfMissing));
        }

        let wanted = StoredModel { name: name.to_string(), ..StoredModel::default() };
        let call = async { unary_call!(self.link, JobsClient.find_model(wanted)) };
        match self.runtime.block_on(call) {
            Ok(found) => Ok(found.sha256),
            Err(JobError::NotFound(_)) => Err(JobError::NotFound(format!(
                "the model {name:?} is not built in, a file or published; `acctl model list \
                 --published` shows the published ones"
            ))),
            Err(error) => Err(error),
        }
    }

    /// Sends a model's file to the service if `policy` calls for that, and returns its hash.
    async fn upload(
        &self,
        model: &Model,
        file: Bytes,
        policy: UploadPolicy,
    ) -> Result<String, JobError> {
        at_most(file.len(), MAX_MODEL_BYTES, "bytes in the model")?;
        let wanted = StoredModel { sha256: model.sha256().into(), ..StoredModel::default() };
        match unary_call!(self.link, JobsClient.find_model(wanted)) {
            Ok(found) if policy == UploadPolicy::IfMissing => return Ok(found.sha256),
            // A refusal means that the store's card is unusable, which the upload mends.
            Ok(_) | Err(JobError::NotFound(_) | JobError::Refused(_)) => {}
            Err(error) => return Err(error),
        }

        let pieces: Vec<ModelPiece> = file
            .chunks(PIECE_BYTES)
            .map(|chunk| ModelPiece { bytes: file.slice_ref(chunk) })
            .collect();
        let send = |channel| async {
            JobsClient::new(channel).put_model(tokio_stream::iter(pieces.clone())).await
        };
        Ok(self.link.call(send).await?.into_inner().sha256)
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
            let sha256 = self.upload(&model, file, UploadPolicy::Always).await?;
            let request = StoredModel { name, sha256, ..StoredModel::default() };
            unary_call!(self.link, JobsClient.publish_model(request))
        })
    }

    /// Returns the published models, in the order of their names.
    pub fn published(&self) -> Result<Vec<StoredModel>, JobError> {
        let call = async { unary_call!(self.link, JobsClient.list_models(ListRequest::default())) };
        Ok(self.runtime.block_on(call)?.models)
    }
}
