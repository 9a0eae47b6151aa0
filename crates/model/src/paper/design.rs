//! The settings of the paper's method. Each struct is a table of the configuration, and the
//! defaults are the published values.

use serde::{Deserialize, Serialize};

use crate::error::{in_table, require};
use crate::{ModelError, SamplerOptions, SamplingPlan, Solver};

/// ρ, where a fit is asked for.
const SLACK: f64 = 0.1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PaperDesign {
    pub(crate) representation: Representation,
    pub(crate) examples: Examples,
    pub(crate) network: Architecture,
    pub(crate) sampling: Sampling,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Representation {
    pub(crate) frequencies: usize,
    /// Draws of the prior from which the channels' statistics are found.
    pub(crate) draws: usize,
    /// Values of G at which its distribution function is tabulated.
    pub(crate) levels: usize,
}

impl Default for Representation {
    fn default() -> Self {
        Self { frequencies: 1024, draws: 200_000, levels: 100_000 }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Examples {
    /// Times are drawn from Beta(1, this).
    pub(crate) time_skew: f64,
    /// The share of examples whose curve is hidden.
    pub(crate) label_dropout: f64,
}

impl Default for Examples {
    fn default() -> Self {
        Self { time_skew: 2.5, label_dropout: 0.15 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Diffusion,
    /// The baseline: the same blocks, predicting one spectrum from the curve alone.
    Regression,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Architecture {
    pub(crate) kind: Kind,
    pub(crate) blocks: usize,
    pub(crate) width: usize,
    pub(crate) heads: usize,
    /// The feed-forward part is this many times as wide.
    pub(crate) expansion: usize,
    /// Frequencies in a token.
    pub(crate) patch: usize,
    /// A LayerNorm over each patch. Over two values it keeps little more than which is larger.
    pub(crate) patch_norm: bool,
    /// Sines and cosines of the time.
    pub(crate) time_features: usize,
}

impl Default for Architecture {
    fn default() -> Self {
        Self {
            kind: Kind::Diffusion,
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Sampling {
    steps: usize,
    solver: Solver,
    guidance: f64,
    fit: bool,
}

impl Default for Sampling {
    fn default() -> Self {
        Self { steps: 40, solver: Solver::Dpm, guidance: 1.0, fit: false }
    }
}

impl PaperDesign {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        let Self { representation: sizes, examples, network, sampling } = self;
        let rule = |table, holds, rule| in_table(table, require(holds, rule));
        let within = |table, key, value: usize, min, max| {
            let holds = (min..=max).contains(&value);
            in_table(table, require(holds, &format!("{key} must be {min} to {max}")))
        };
        within("representation", "frequencies", sizes.frequencies, 32, 4096)?;
        within("representation", "draws", sizes.draws, 100, 2_000_000)?;
        within("representation", "levels", sizes.levels, 2, 300_000)?;
        let (skew, dropout) = (examples.time_skew, examples.label_dropout);
        rule("examples", (0.1..=100.0).contains(&skew), "time_skew must be 0.1 to 100")?;
        rule("examples", (0.0..1.0).contains(&dropout), "label_dropout must be 0 to below 1")?;
        within("network", "blocks", network.blocks, 1, 64)?;
        within("network", "width", network.width, 1, 8192)?;
        within("network", "expansion", network.expansion, 1, 16)?;
        within("network", "patch", network.patch, 1 + usize::from(network.patch_norm), 16)?;
        within("network", "time_features", network.time_features, 4, 4096)?;
        rule("network", network.time_features.is_multiple_of(2), "time_features must be even")?;
        rule("network", network.width.is_multiple_of(network.heads), "heads must divide width")?;
        let whole = sizes.frequencies.is_multiple_of(network.patch);
        rule("network", whole, "patch must divide frequencies")?;
        in_table("sampling", SamplingPlan::check_steps(sampling.steps))?;
        in_table("sampling", self.plan(&SamplerOptions::default()).map(drop))
    }

    /// Times fall evenly from 1, except that the first is held just below it.
    pub(crate) fn plan(&self, options: &SamplerOptions) -> Result<SamplingPlan, ModelError> {
        let Sampling { steps, solver, guidance, fit } = self.sampling;
        let (steps, guidance) =
            (options.steps.unwrap_or(steps), options.guidance.unwrap_or(guidance));
        require((0.0..=100.0).contains(&guidance), "guidance must be 0 to 100")?;
        let time = |index: usize| match index {
            0 => (1.0 - 0.4 / steps as f64).max(0.99),
            _ => 1.0 - index as f64 / steps as f64,
        };
        let times = if self.network.kind == Kind::Diffusion {
            let trained = guidance == 1.0 || self.examples.label_dropout > 0.0;
            require(trained, "guidance needs a model trained with label dropout")?;
            (0..steps).map(time).collect()
        } else {
            require(
                options.steps.is_none() && options.solver.is_none() && guidance == 1.0,
                "a regression model has no solver, sampling steps or guidance",
            )?;
            Vec::new()
        };
        Ok(SamplingPlan {
            times,
            solver: options.solver.unwrap_or(solver),
            guidance,
            slack: options.fit.unwrap_or(fit).then_some(SLACK),
            arithmetic: options.precision,
            spread: 1.0,
            largest_correction: SamplingPlan::LARGEST_CORRECTION,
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
        assert_eq!((published.len(), &published[..2]), (40, &[0.99, 0.975][..]));
        assert!((published[39] - 0.025).abs() < 1e-12);
        assert!((2..=1000).all(|steps| times(Some(steps)).is_sorted_by(|a, b| a > b)));
    }
}
