//! What a model file says about itself.

use acctl_physics::random::Stream;
use acctl_physics::{Kernel, KernelSpan, Measurement, MeasurementRanges, OmegaGrid, Prior};
use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::{CompactDesign, ModelError, PaperDesign, SamplerOptions, SamplingPlan};

/// The description in a model file. The ω grid and its weights are tensors beside it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelCard {
    pub name: String,
    pub kernel: Kernel,
    pub prior: Prior,
    #[serde(flatten)]
    pub design: ModelDesign,
    pub training: TrainingRecord,
    /// Of the acctl that wrote the file.
    pub acctl_version: String,
}

impl ModelCard {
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

    pub(crate) fn fits_version_1(&self) -> bool {
        let is_plain = match &self.design {
            ModelDesign::Compact(design) => design.fits_version_1(),
            ModelDesign::Paper(_) => true,
        };
        is_plain && matches!(self.prior, Prior::WarpedBumps { .. })
    }
}

/// Where a model's weights came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "source", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TrainingRecord {
    /// `acctl train`. `config` is whole, with defaults filled in.
    Acctl { steps: u64, examples: u64, config: serde_json::Value },
    /// A checkpoint of the code of the paper's authors.
    Imported { steps: Option<u64>, checkpoint_sha256: String },
}

/// A method, with the settings of its conditioning, network and sampler.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ModelDesign {
    Compact(CompactDesign),
    Paper(PaperDesign),
}

impl ModelDesign {
    /// Names the first setting that is out of range.
    pub fn check(&self) -> Result<(), ModelError> {
        match self {
            Self::Compact(design) => design.check(),
            Self::Paper(design) => design.check(),
        }
    }

    pub fn frequencies(&self) -> usize {
        match self {
            Self::Compact(design) => design.representation.frequencies,
            Self::Paper(design) => design.representation.frequencies,
        }
    }

    /// The grids and noise that it is trained on; `None` for exact curves on the paper's grid.
    pub fn measurements(&self) -> Option<&MeasurementRanges> {
        match self {
            Self::Compact(design) => Some(&design.measurements),
            Self::Paper(_) => None,
        }
    }

    /// Refuses a kernel or a grid that it cannot serve.
    #[doc(hidden)]
    pub fn check_window(&self, kernel: Kernel, grid: &OmegaGrid) -> Result<(), ModelError> {
        let steps = grid.steps();
        let is_even = steps.iter().all(|step| (step / steps[0] - 1.0).abs() < 1e-3);
        require(
            self.is_wide() || kernel == Kernel::Symmetric && is_even,
            "the fermionic kernel and omega_knee need the compact method, with \
             conditioning = \"pilot\" in [representation]",
        )
    }

    /// The settings that the shapes and the meaning of its weights depend on.
    pub(crate) fn structure(&self) -> serde_json::Value {
        let mut all = serde_json::json!(self);
        if let Some(sizes) = all["representation"].as_object_mut() {
            sizes.retain(|key, _| key != "draws" && key != "repeats");
        }
        ["method", "representation", "network"].map(|key| all[key].take()).into()
    }

    /// Whether it takes any grid and either kernel. Its spectra then have a total of 1.
    pub(crate) fn is_wide(&self) -> bool {
        matches!(self, Self::Compact(design) if design.representation.has_pilot())
    }

    /// A way of measuring this spectrum, as in training.
    #[doc(hidden)]
    pub fn measure(
        &self,
        span: &KernelSpan,
        spectrum: &[f64],
        rng: &mut Stream,
    ) -> Option<Measurement> {
        match self {
            Self::Compact(design) => Some(design.measure(span, spectrum, rng)),
            Self::Paper(_) => None,
        }
    }

    /// Refuses options that are out of range, or that this design cannot honour.
    pub fn plan(&self, options: &SamplerOptions) -> Result<SamplingPlan, ModelError> {
        options.steps.map_or(Ok(()), SamplingPlan::check_steps)?;
        match self {
            Self::Compact(design) => design.plan(options),
            Self::Paper(design) => design.plan(options),
        }
    }
}
