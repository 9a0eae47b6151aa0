//! The settings of the compact model. Each struct is a table of the configuration, and
//! `expecting` is what an error message calls the table.

use acctl_physics::random::Stream;
use acctl_physics::{KernelSpan, Measurement, MeasurementRanges};
use serde::{Deserialize, Serialize};

use crate::ModelError;
use crate::error::{in_table, require};
use crate::sampler::SamplingSettings;

/// The settings of a compact model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CompactDesign {
    pub(crate) representation: CompactRepresentation,
    pub(crate) measurements: MeasurementRanges,
    pub(crate) network: CompactArchitecture,
    pub(crate) sampling: SamplingSettings,
}

impl CompactDesign {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        in_table("representation", self.representation.check())?;
        in_table("measurements", self.measurements.check().map_err(ModelError::Invalid))?;
        in_table("network", self.network.check())?;
        in_table("sampling", self.sampling.check())
    }

    /// Tells whether the bases and the network are those of the compact `bosonic` or `fermionic`.
    pub(crate) fn is_like_released_default(&self) -> bool {
        let CompactRepresentation { frequencies, modes, components, .. } = self.representation;
        let network = CompactArchitecture { hidden: 384, context: 96, ..Default::default() };
        self.representation.has_pilot()
            && matches!((frequencies, modes, components), (512, 14 | 24, 128))
            && self.network == network
    }

    /// Draws times and a noise level for this spectrum's curve. Over a wide window, the times are
    /// chosen to resolve the curve's decay.
    pub(crate) fn draw_measurement(
        &self,
        span: &KernelSpan,
        spectrum: &[f64],
        rng: &mut Stream,
    ) -> Measurement {
        if self.representation.has_pilot() {
            self.measurements.draw_resolving(span.kernel(), span.grid(), spectrum, rng)
        } else {
            self.measurements.draw(rng)
        }
    }
}

/// How curves and spectra are reduced to the numbers that the network handles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Representation")]
pub(crate) struct CompactRepresentation {
    pub(crate) conditioning: Conditioning,
    /// The frequency grid has this many points.
    pub(crate) frequencies: usize,
    /// The network is shown the coefficients of this many modes, besides the prior's mean.
    pub(crate) modes: usize,
    /// This many principal components of √C are diffused.
    pub(crate) components: usize,
    /// The modes and the components are found from this many draws of the prior.
    pub(crate) draws: usize,
    /// This many successive examples share a spectrum and its measured curve. Each has its own
    /// diffusion time and noise ε.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) repeats: Option<usize>,
}

/// What the network is shown of a curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Conditioning {
    /// It is shown the Gaussian posterior of the curve's area and leading modes.
    GaussianModes,
    /// It is also shown a quick positive fit to those. This is for wide windows, uneven frequency
    /// grids and fermions.
    Pilot,
}

impl Default for CompactRepresentation {
    fn default() -> Self {
        Self {
            conditioning: Conditioning::GaussianModes,
            frequencies: 1024,
            modes: 10,
            components: 64,
            draws: 100_000,
            repeats: None,
        }
    }
}

impl CompactRepresentation {
    pub(crate) fn has_pilot(&self) -> bool {
        self.conditioning == Conditioning::Pilot
    }

    fn check(&self) -> Result<(), ModelError> {
        require((32..=4096).contains(&self.frequencies), "frequencies must be 32 to 4096")?;
        require(
            self.repeats.is_none_or(|count| (1..=64).contains(&count)),
            "repeats must be 1 to 64",
        )?;
        require((1..=40).contains(&self.modes), "modes must be 1 to 40")?;
        require(
            (1..=self.frequencies / 2).contains(&self.components),
            "components must be 1 to half of frequencies",
        )?;
        require(
            (self.frequencies.max(1000)..=10_000_000).contains(&self.draws),
            "draws must be 1000 to 10,000,000, and no fewer than frequencies",
        )
    }
}

/// Whether the blocks have attention.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum CompactNetworkKind {
    /// Residual feed-forward blocks act on one vector.
    Mlp,
    /// In this diffusion transformer, each block also attends among a few tokens.
    Dit,
}

/// The kind and the sizes of the compact network.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Architecture")]
pub(crate) struct CompactArchitecture {
    pub(crate) kind: CompactNetworkKind,
    pub(crate) blocks: usize,
    pub(crate) width: usize,
    /// This is the inner width of each block's feed-forward part.
    pub(crate) hidden: usize,
    /// Each sample is this many tokens. Only `dit` has this setting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tokens: Option<usize>,
    /// Attention has this many heads. Only `dit` has this setting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) heads: Option<usize>,
    /// The encoder runs once for a curve, so its size costs nothing at sampling time.
    pub(crate) encoder_blocks: usize,
    pub(crate) encoder_width: usize,
    /// This is the width of the vector, made from curve and time, that modulates each norm.
    pub(crate) context: usize,
}

impl Default for CompactArchitecture {
    fn default() -> Self {
        Self {
            kind: CompactNetworkKind::Mlp,
            blocks: 4,
            width: 256,
            hidden: 512,
            tokens: None,
            heads: None,
            encoder_blocks: 3,
            encoder_width: 256,
            context: 128,
        }
    }
}

impl CompactArchitecture {
    fn check(&self) -> Result<(), ModelError> {
        let widths = [self.width, self.hidden, self.encoder_width, self.context];
        require(
            widths.iter().all(|width| (1..=8192).contains(width)),
            "width, hidden, encoder_width and context must be 1 to 8192",
        )?;
        require(
            (1..=64).contains(&self.blocks) && self.encoder_blocks <= 64,
            "blocks must be 1 to 64, and encoder_blocks 0 to 64",
        )?;
        match (self.kind, self.tokens, self.heads) {
            (CompactNetworkKind::Mlp, None, None) => Ok(()),
            (CompactNetworkKind::Mlp, ..) => {
                Err(ModelError::Invalid("tokens and heads are for kind = \"dit\" only".into()))
            }
            (CompactNetworkKind::Dit, Some(2..=64), Some(heads @ 1..)) => {
                require(self.width.is_multiple_of(heads), "heads must divide width")
            }
            (CompactNetworkKind::Dit, ..) => {
                Err(ModelError::Invalid("kind = \"dit\" needs tokens (2 to 64) and heads".into()))
            }
        }
    }
}
