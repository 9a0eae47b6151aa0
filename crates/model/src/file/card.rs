//! Defines the card, in which a model file describes itself.

use acctl_physics::{Kernel, Prior};
use serde::{Deserialize, Serialize};

use crate::ModelDesign;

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
        training: TrainingRecord,
    ) -> Self {
        Self {
            name,
            kernel,
            prior,
            design,
            training,
            acctl_version: env!("CARGO_PKG_VERSION").into(),
        }
    }

    /// Tells whether version 1 of the file format can describe this model.
    pub(crate) fn fits_version_1(&self) -> bool {
        let design_fits = match &self.design {
            ModelDesign::Compact(design) => design.fits_version_1(),
            ModelDesign::Paper(_) => true,
        };
        design_fits && matches!(self.prior, Prior::WarpedBumps { .. })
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
