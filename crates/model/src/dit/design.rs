//! The settings of the DiT. Each struct is a table of the configuration, and `expecting` is what an
//! error message calls the table.

use acctl_physics::{Kernel, MeasurementRanges, OmegaGrid};
use serde::{Deserialize, Serialize};

use super::network::CELLS;
use super::nodes::grid_of;
use crate::ModelError;
use crate::error::{in_table, require};
use crate::sampler::SamplingSettings;

/// The settings of a transformer encoder with a DiT that draws samples.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DitDesign {
    pub(crate) examples: DitExamples,
    pub(crate) measurements: MeasurementRanges,
    pub(crate) network: DitArchitecture,
    pub(crate) sampling: SamplingSettings,
}

impl DitDesign {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        let repeats = require((1..=64).contains(&self.examples.repeats), "repeats must be 1 to 64");
        in_table("examples", repeats)?;
        in_table("measurements", self.measurements.check().map_err(ModelError::Invalid))?;
        in_table("network", self.network.check())?;
        in_table("sampling", self.sampling.check())
    }

    pub(crate) fn check_grid(kernel: Kernel, grid: &OmegaGrid) -> Result<(), ModelError> {
        let own = grid_of(kernel);
        let mut pairs = own.omega().iter().zip(grid.omega());
        require(
            pairs.all(|(own, given)| (own - given).abs() < 1e-9 * own.abs().max(1.0)),
            "method = \"dit\" needs omega_max = 800 and omega_knee = 3",
        )
    }
}

/// Says which part of the network learns. The other keeps its weights, if there is no weight decay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Learner {
    Both,
    Encoder,
    Denoiser,
}

/// What the network is trained on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Examples")]
pub(crate) struct DitExamples {
    /// If this is set, half of the examples have the other kernel, and the model serves both.
    pub(crate) both_kernels: bool,
    /// The denoiser sees each example at this many diffusion times.
    pub(crate) repeats: usize,
    pub(crate) learner: Learner,
}

impl Default for DitExamples {
    fn default() -> Self {
        Self { both_kernels: false, repeats: 8, learner: Learner::Both }
    }
}

/// The sizes of the encoder, which runs once for a curve, and of the denoiser.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Architecture")]
pub(crate) struct DitArchitecture {
    pub(crate) encoder_blocks: usize,
    pub(crate) encoder_width: usize,
    pub(crate) blocks: usize,
    pub(crate) width: usize,
    /// This is the inner width of the feed-forward part of each of the denoiser's blocks.
    pub(crate) hidden: usize,
    /// Each sample is this many tokens.
    pub(crate) tokens: usize,
    pub(crate) heads: usize,
}

impl Default for DitArchitecture {
    fn default() -> Self {
        Self {
            encoder_blocks: 6,
            encoder_width: 256,
            blocks: 3,
            width: 96,
            hidden: 192,
            tokens: 4,
            heads: 2,
        }
    }
}

impl DitArchitecture {
    /// Each of the encoder's heads of attention has this width.
    pub(super) const ENCODER_HEAD_WIDTH: usize = 32;

    fn check(&self) -> Result<(), ModelError> {
        let widths = [self.width, self.hidden, self.encoder_width];
        require(
            widths.iter().all(|width| (1..=8192).contains(width)),
            "width, hidden and encoder_width must be 1 to 8192",
        )?;
        require(
            [self.blocks, self.encoder_blocks].iter().all(|count| (1..=64).contains(count)),
            "blocks and encoder_blocks must be 1 to 64",
        )?;
        require(
            self.encoder_width.is_multiple_of(Self::ENCODER_HEAD_WIDTH),
            "encoder_width must be a multiple of 32",
        )?;
        require(
            self.tokens >= 2 && (CELLS / 2).is_multiple_of(self.tokens),
            "tokens must be 2, 4, 8, 16 or 32",
        )?;
        require(self.heads > 0 && self.width.is_multiple_of(self.heads), "heads must divide width")
    }
}
