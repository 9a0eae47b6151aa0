//! The settings of the paper's method. Each struct is a table of the configuration, and the
//! defaults are the published values. `expecting` is what an error message calls the table.

use serde::{Deserialize, Serialize};

use crate::error::{in_table, require};
use crate::{ModelError, SamplerOptions, SamplingPlan, Solver};

/// This is the [slack](SamplingPlan::slack) ρ, where a fit to the data is asked for.
const FIT_SLACK: f64 = 0.1;

/// The settings of a model of the paper's method.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PaperDesign {
    pub(crate) representation: PaperRepresentation,
    pub(crate) examples: PaperExampleSettings,
    pub(crate) network: PaperArchitecture,
    pub(crate) sampling: PaperSampling,
}

/// The size of the frequency grid, and of the statistics that describe a curve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Representation")]
pub(crate) struct PaperRepresentation {
    pub(crate) frequencies: usize,
    /// The channels' statistics are found from this many draws of the prior.
    pub(crate) draws: usize,
    /// The distribution function of G is tabulated at this many values of G.
    pub(crate) levels: usize,
}

impl Default for PaperRepresentation {
    fn default() -> Self {
        Self { frequencies: 1024, draws: 200_000, levels: 100_000 }
    }
}

/// How training examples are drawn.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Examples")]
pub(crate) struct PaperExampleSettings {
    /// Diffusion times are drawn from Beta(1, this).
    pub(crate) time_skew: f64,
    /// The curve is hidden in this share of the examples, which makes guidance possible.
    pub(crate) label_dropout: f64,
}

impl Default for PaperExampleSettings {
    fn default() -> Self {
        Self { time_skew: 2.5, label_dropout: 0.15 }
    }
}

/// Whether the network samples spectra or predicts a single one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PaperNetworkKind {
    Diffusion,
    /// This is the baseline, in which the same blocks predict one spectrum from the curve alone.
    Regression,
}

/// The kind and the sizes of the transformer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Architecture")]
pub(crate) struct PaperArchitecture {
    pub(crate) kind: PaperNetworkKind,
    pub(crate) blocks: usize,
    pub(crate) width: usize,
    pub(crate) heads: usize,
    /// The feed-forward part is this many times as wide.
    pub(crate) expansion: usize,
    /// Each token covers this many frequencies.
    pub(crate) patch: usize,
    /// This turns on a LayerNorm over each patch. Over two values, it keeps little more than which
    /// is larger.
    pub(crate) patch_norm: bool,
    /// The diffusion time is shown as this many sines and cosines in all.
    pub(crate) time_features: usize,
}

impl Default for PaperArchitecture {
    fn default() -> Self {
        Self {
            kind: PaperNetworkKind::Diffusion,
            blocks: 12,
            width: 256,
            heads: 4,
            expansion: 4,
            patch: 2,
            patch_norm: true,
            time_features: 256,
        }
    }
}

/// How samples are drawn, unless [`SamplerOptions`] says otherwise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Sampling")]
pub(crate) struct PaperSampling {
    steps: usize,
    solver: Solver,
    guidance: f64,
    fit: bool,
}

impl Default for PaperSampling {
    fn default() -> Self {
        Self { steps: 40, solver: Solver::Dpm, guidance: 1.0, fit: false }
    }
}

impl PaperRepresentation {
    fn check(&self) -> Result<(), ModelError> {
        require_within("frequencies", self.frequencies, 32, 4096)?;
        require_within("draws", self.draws, 100, 2_000_000)?;
        require_within("levels", self.levels, 2, 300_000)
    }
}

impl PaperExampleSettings {
    fn check(&self) -> Result<(), ModelError> {
        require((0.1..=100.0).contains(&self.time_skew), "time_skew must be 0.1 to 100")?;
        require((0.0..1.0).contains(&self.label_dropout), "label_dropout must be 0 to below 1")
    }
}

impl PaperArchitecture {
    fn check(&self, frequencies: usize) -> Result<(), ModelError> {
        let smallest_patch = if self.patch_norm { 2 } else { 1 };
        require_within("blocks", self.blocks, 1, 64)?;
        require_within("width", self.width, 1, 8192)?;
        require_within("expansion", self.expansion, 1, 16)?;
        require_within("patch", self.patch, smallest_patch, 16)?;
        require_within("time_features", self.time_features, 4, 4096)?;
        require(self.time_features.is_multiple_of(2), "time_features must be even")?;
        require(self.width.is_multiple_of(self.heads), "heads must divide width")?;
        require(frequencies.is_multiple_of(self.patch), "patch must divide frequencies")
    }
}

fn require_within(key: &str, value: usize, min: usize, max: usize) -> Result<(), ModelError> {
    require((min..=max).contains(&value), &format!("{key} must be {min} to {max}"))
}

/// Returns the time of a step. Times fall evenly from 1, except that the first is held just below.
fn diffusion_time(index: usize, steps: usize) -> f64 {
    if index == 0 {
        (1.0 - 0.4 / steps as f64).max(0.99)
    } else {
        1.0 - index as f64 / steps as f64
    }
}

impl PaperDesign {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        in_table("representation", self.representation.check())?;
        in_table("examples", self.examples.check())?;
        in_table("network", self.network.check(self.representation.frequencies))?;
        in_table("sampling", self.check_sampling())
    }

    fn check_sampling(&self) -> Result<(), ModelError> {
        SamplingPlan::check_steps(self.sampling.steps)?;
        self.plan(&SamplerOptions::default())?;
        Ok(())
    }

    /// Applies `options` to the sampling settings, and refuses what this network cannot do.
    pub(crate) fn plan(&self, options: &SamplerOptions) -> Result<SamplingPlan, ModelError> {
        let steps = options.steps.unwrap_or(self.sampling.steps);
        let guidance = options.guidance.unwrap_or(self.sampling.guidance);
        let is_fitted = options.fit.unwrap_or(self.sampling.fit);
        require((0.0..=100.0).contains(&guidance), "guidance must be 0 to 100")?;

        let times = if self.network.kind == PaperNetworkKind::Diffusion {
            require(
                guidance == 1.0 || self.examples.label_dropout > 0.0,
                "guidance needs a model trained with label dropout",
            )?;
            (0..steps).map(|index| diffusion_time(index, steps)).collect()
        } else {
            require(
                options.steps.is_none() && options.solver.is_none() && guidance == 1.0,
                "a regression model has no solver, sampling steps or guidance",
            )?;
            Vec::new()
        };
        Ok(SamplingPlan {
            times,
            solver: options.solver.unwrap_or(self.sampling.solver),
            guidance,
            slack: is_fitted.then_some(FIT_SLACK),
            compute_dtype: options.precision,
            spread: 1.0,
            largest_correction: SamplingPlan::DEFAULT_LARGEST_CORRECTION,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_the_published_ones_and_descend_for_any_number_of_steps() {
        let times = |steps| {
            let options = SamplerOptions { steps, ..Default::default() };
            PaperDesign::default().plan(&options).unwrap().times
        };
        let published = times(None);
        assert_eq!(published.len(), 40);
        assert_eq!(published[..2], [0.99, 0.975]);
        assert!((published[39] - 0.025).abs() < 1e-12);
        assert!((2..=1000).all(|steps| times(Some(steps)).is_sorted_by(|a, b| a > b)));
    }
}
