//! Defines the card, in which a model file describes itself.

use acctl_physics::{Kernel, Prior};
use serde::{Deserialize, Serialize};

use crate::{Engine, ModelDesign};

pub(super) const ARCHIVE_KIND: &str = "model";
/// Version 2 added composed priors and the pilot fit, and version 3 the engine and the DiT.
pub(super) const FORMAT_VERSION: u32 = 3;

/// The description in a model file. The ω grid and its weights are tensors beside it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelCard {
    pub name: String,
    pub kernel: Kernel,
    /// The model was trained on spectra drawn from this prior.
    pub prior: Prior,
    #[serde(flatten)]
    pub design: ModelDesign,
    /// Files before version 3 lack this; see [`Self::engine`].
    pub(crate) engine: Option<Engine>,
    pub training: TrainingRecord,
    /// This is the version of the acctl that wrote the file.
    pub acctl_version: String,
}

impl ModelCard {
    /// Makes a card that records the version of this acctl.
    pub fn new(
        name: String,
        kernel: Kernel,
        prior: Prior,
        design: ModelDesign,
        engine: Engine,
        training: TrainingRecord,
    ) -> Self {
        Self {
            name,
            kernel,
            prior,
            design,
            engine: Some(engine),
            training,
            acctl_version: env!("CARGO_PKG_VERSION").into(),
        }
    }

    /// Returns the engine with which the model is sampled unless another is asked for.
    ///
    /// Among the files that state none, the former default models have both engines. Any other has
    /// the network alone, also if it was fine-tuned from one of those.
    pub fn engine(&self) -> Engine {
        let is_fine_tuned = match &self.training {
            TrainingRecord::Acctl { config, .. } => config["start"].is_string(),
            TrainingRecord::Imported { .. } => false,
        };
        self.engine.unwrap_or(match &self.design {
            ModelDesign::Compact(design) if design.is_like_released_default() && !is_fine_tuned => {
                Engine::Both
            }
            _ => Engine::Network,
        })
    }
}

/// Where a model's weights came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "source", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TrainingRecord {
    /// `acctl train` made them. `config` is its whole configuration, with defaults filled in.
    Acctl { steps: u64, examples: u64, config: serde_json::Value },
    /// They were imported from a checkpoint of the code of the paper's authors.
    Imported { steps: Option<u64>, checkpoint_sha256: String },
}
