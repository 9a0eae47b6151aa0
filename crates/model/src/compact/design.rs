//! The settings of the compact model. Each struct is a table of the configuration.

use acctl_physics::random::Stream;
use acctl_physics::{KernelSpan, Measurement, MeasurementRanges, linspace};
use serde::{Deserialize, Serialize};

use crate::error::{in_table, require};
use crate::{ModelError, SamplerOptions, SamplingPlan};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CompactDesign {
    pub(crate) representation: Representation,
    pub(crate) measurements: MeasurementRanges,
    pub(crate) network: Architecture,
    pub(crate) sampling: Sampling,
}

impl CompactDesign {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        in_table("representation", self.representation.check())?;
        in_table("measurements", self.measurements.check().map_err(ModelError::Invalid))?;
        in_table("network", self.network.check())?;
        in_table("sampling", self.sampling.check())
    }

    pub(crate) fn fits_version_1(&self) -> bool {
        let Self { representation, sampling, .. } = self;
        !representation.has_pilot()
            && representation.modes <= 24
            && representation.repeats.is_none()
            && sampling.spread.or(sampling.largest_correction).is_none()
    }

    pub(crate) fn measure(
        &self,
        span: &KernelSpan,
        spectrum: &[f64],
        rng: &mut Stream,
    ) -> Measurement {
        match self.representation.has_pilot() {
            true => self.measurements.draw_resolving(span.kernel(), span.grid(), spectrum, rng),
            false => self.measurements.draw(rng),
        }
    }

    /// Times are even in ln((1 − t)/t).
    pub(crate) fn plan(&self, options: &SamplerOptions) -> Result<SamplingPlan, ModelError> {
        require(
            options.guidance.is_none_or(|guidance| guidance == 1.0),
            "--guidance needs a model of the paper's method, which is trained with label dropout",
        )?;
        let Sampling { steps, log_snr: [first, last], slack, spread, largest_correction } =
            self.sampling;
        let log_snr = linspace(first, last, options.steps.unwrap_or(steps));
        Ok(SamplingPlan {
            times: log_snr.iter().map(|snr| 1.0 / (1.0 + snr.exp())).collect(),
            solver: options.solver.unwrap_or_default(),
            guidance: 1.0,
            slack: options.fit.unwrap_or(true).then_some(slack),
            arithmetic: options.precision,
            spread: spread.unwrap_or(1.0),
            largest_correction: largest_correction.unwrap_or(SamplingPlan::LARGEST_CORRECTION),
        })
    }
}

/// How curves and spectra are reduced to the numbers that the network handles.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Representation {
    pub(crate) conditioning: Conditioning,
    /// The number of frequencies.
    pub(crate) frequencies: usize,
    /// Modes of G that the network is conditioned on.
    pub(crate) modes: usize,
    /// Principal components of √C that are diffused.
    pub(crate) components: usize,
    /// Draws of the prior from which both are found.
    pub(crate) draws: usize,
    /// Successive examples that share a spectrum and its curve, each with its own time and noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) repeats: Option<usize>,
}

/// What the network is shown of a curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Conditioning {
    /// The Gaussian posterior of the curve's area and leading modes.
    GaussianModes,
    /// Those, and a quick positive fit to them. For wide windows, uneven grids and fermions.
    Pilot,
}

impl Default for Representation {
    fn default() -> Self {
        let conditioning = Conditioning::GaussianModes;
        Self {
            conditioning,
            frequencies: 1024,
            modes: 10,
            components: 64,
            draws: 100_000,
            repeats: None,
        }
    }
}

impl Representation {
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

/// How a posterior is drawn. None of it affects training.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sampling {
    /// Passes through the network.
    pub(crate) steps: usize,
    /// ln((1 − t)/t) at the first and last pass; the others are evenly between.
    pub(crate) log_snr: [f64; 2],
    /// ρ: the share of its weight by which the fit may readily move a sample.
    pub(crate) slack: f64,
    /// The deviation of the noise that samples start from; above 1 it widens the bands.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) spread: Option<f64>,
    /// A fit that moves more than this share of the weight raises `outside_prior`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) largest_correction: Option<f64>,
}

impl Default for Sampling {
    fn default() -> Self {
        Self { steps: 16, log_snr: [-4.2, 4.5], slack: 0.1, spread: None, largest_correction: None }
    }
}

impl Sampling {
    fn check(&self) -> Result<(), ModelError> {
        let [first, last] = self.log_snr;
        SamplingPlan::check_steps(self.steps)?;
        require(
            -12.0 <= first && first < last && last <= 12.0,
            "log_snr must be an ascending pair within ±12",
        )?;
        require(
            self.spread.is_none_or(|spread| (0.5..=2.0).contains(&spread)),
            "spread must be 0.5 to 2",
        )?;
        require(
            self.largest_correction.is_none_or(|share| (1e-3..=1.0).contains(&share)),
            "largest_correction must be 0.001 to 1",
        )?;
        require((1e-4..=10.0).contains(&self.slack), "slack must be 0.0001 to 10")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    /// Residual feed-forward blocks on one vector.
    Mlp,
    /// A diffusion transformer: each block also attends among a few tokens.
    Dit,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Architecture {
    pub(crate) kind: Kind,
    pub(crate) blocks: usize,
    pub(crate) width: usize,
    /// The inner width of each block's feed-forward part.
    pub(crate) hidden: usize,
    /// For `dit` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tokens: Option<usize>,
    /// For `dit` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) heads: Option<usize>,
    /// The encoder runs once for a curve, so its size costs nothing at sampling time.
    pub(crate) encoder_blocks: usize,
    pub(crate) encoder_width: usize,
    /// The width of the vector, made from curve and time, that modulates each norm.
    pub(crate) context: usize,
}

impl Default for Architecture {
    fn default() -> Self {
        Self {
            kind: Kind::Mlp,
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

impl Architecture {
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
            (Kind::Mlp, None, None) => Ok(()),
            (Kind::Mlp, ..) => require(false, "tokens and heads are for kind = \"dit\" only"),
            (Kind::Dit, Some(2..=64), Some(heads @ 1..)) => {
                require(self.width.is_multiple_of(heads), "heads must divide width")
            }
            (Kind::Dit, ..) => require(false, "kind = \"dit\" needs tokens (2 to 64) and heads"),
        }
    }
}
