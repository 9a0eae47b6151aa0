//! One curve, from its file to its stored result.

use std::path::PathBuf;

use acctl_formats::{read_bytes, read_curve};
use acctl_model::Model;
use acctl_posterior::analyse;
use acctl_store::{Input, ModelId, Provenance, Results, Settings, Summary, sha256};
use tracing::debug_span;

use crate::JobError;

pub(crate) struct Task {
    pub(crate) name: String,
    /// As the user wrote it.
    pub(crate) file: PathBuf,
    /// As results record it.
    pub(crate) location: String,
}

impl Task {
    /// The result, and whether it was already there.
    pub(crate) fn run(
        &self,
        model: &Model,
        settings: &Settings,
        results: &Results,
    ) -> Result<(Summary, bool), JobError> {
        let stage = debug_span!("read").entered();
        let (bytes, card) = (read_bytes(&self.file)?, model.card());
        let provenance = Provenance {
            input: Input { path: self.location.clone(), sha256: sha256(&bytes) },
            model: ModelId {
                name: card.name.clone(),
                sha256: model.sha256().into(),
                kernel: card.kernel,
            },
            settings: settings.clone(),
        };
        if let Some(summary) = results.finished(&self.name, &provenance)? {
            return Ok((summary, true));
        }
        let reading = read_curve(&self.file, &bytes, &settings.reading)?;
        drop(stage);

        let analysis = analyse(model, &reading.curve, &settings.request)
            .map_err(|cause| JobError::Posterior { path: self.file.clone(), cause })?;
        let _stage = debug_span!("write").entered();
        Ok((results.write(&self.name, provenance, &reading, &analysis)?, false))
    }
}
