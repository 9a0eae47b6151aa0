//! Getting models to the service.

use std::path::Path;

use acctl_model::{Model, builtin_models};
use acctl_objects::{AsyncStore, Credentials, Location, Store};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{ListRequest, ModelPiece, StoredModel};
use bytes::Bytes;

use super::JobClient;
use crate::link::ask;
use crate::{JobError, limits};

/// In the output of a training run.
const MODEL_FILE: &str = "model.safetensors";

fn open(name_or_path: &Path) -> Result<(Model, Bytes), JobError> {
    let (model, file) = Model::open_with_bytes(name_or_path)?;
    Ok((model, file.into_owned().into()))
}

impl JobClient {
    /// The hash of a built-in model, a file or a published model, which the service then has.
    pub(super) fn pin(&self, model: &Path) -> Result<String, JobError> {
        let name = model.to_string_lossy();
        if builtin_models().contains(&&*name) || model.exists() {
            let (model, file) = open(model)?;
            return self.runtime.block_on(self.upload(&model, file, false));
        }
        let wanted = StoredModel { name: name.to_string(), ..StoredModel::default() };
        match self.runtime.block_on(async { ask!(self.link, JobsClient.find_model(wanted)) }) {
            Err(JobError::NotFound(_)) => Err(JobError::NotFound(format!(
                "the model {name:?} is not built in, a file or published; `acctl model list \
                 --published` shows the published ones"
            ))),
            found => Ok(found?.sha256),
        }
    }

    async fn upload(
        &self,
        model: &Model,
        file: Bytes,
        is_forced: bool,
    ) -> Result<String, JobError> {
        limits::at_most(file.len(), limits::MODEL_BYTES, "bytes in the model")?;
        let wanted = StoredModel { sha256: model.sha256().into(), ..StoredModel::default() };
        match ask!(self.link, JobsClient.find_model(wanted)) {
            Ok(found) if !is_forced => return Ok(found.sha256),
            Ok(_) | Err(JobError::NotFound(_) | JobError::Refused(_)) => {}
            Err(error) => return Err(error),
        }
        let pieces =
            file.chunks(limits::PIECE_BYTES).map(|part| ModelPiece { bytes: file.slice_ref(part) });
        let pieces = &pieces.collect::<Vec<_>>();
        let put = |channel| async {
            JobsClient::new(channel).put_model(tokio_stream::iter(pieces.clone())).await
        };
        Ok(self.link.call(put).await?.into_inner().sha256)
    }

    /// `source` is a model file, or the directory or URL of a training run. The file is always
    /// sent, so publishing again mends a copy that the store has lost.
    pub fn publish(
        &self,
        source: &Location,
        name: Option<String>,
        credentials: Credentials,
    ) -> Result<StoredModel, JobError> {
        let (model, file) = match source.directory() {
            Some(run) if run.is_dir() => open(&run.join(MODEL_FILE))?,
            Some(file) => open(file)?,
            None => {
                let file = Store::from(AsyncStore::open(source, credentials)?).get(MODEL_FILE)?;
                let file = file
                    .ok_or_else(|| JobError::NotFound(format!("{source} has no {MODEL_FILE}")))?;
                (Model::from_bytes(&file)?, file.into())
            }
        };
        let name = name.unwrap_or_else(|| model.card().name.clone());
        self.runtime.block_on(async {
            let sha256 = self.upload(&model, file, true).await?;
            ask!(self.link, JobsClient.publish_model(StoredModel { name, sha256, published_ms: 0 }))
        })
    }

    pub fn published(&self) -> Result<Vec<StoredModel>, JobError> {
        let list = async { ask!(self.link, JobsClient.list_models(ListRequest {})) };
        Ok(self.runtime.block_on(list)?.models)
    }
}
