//! Defines the options that say what to compute for a curve.

use acctl_model::SamplerOptions;
use serde::{Deserialize, Serialize};

/// At most this many samples can be drawn for one curve.
pub const MAX_SAMPLES: usize = 20_000;

/// Says what to compute for a curve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AnalysisOptions {
    /// This many samples are drawn, from 2 to [`MAX_SAMPLES`].
    pub samples: usize,
    /// The seed and the curve's values together decide every random draw.
    pub seed: u64,
    /// The particle's mass, in dalton, gives the diffusion coefficient in Å²/ps instead of ħ/m.
    pub mass: Option<f64>,
    /// If this is set, the analysis holds all the samples, and not just the first few.
    pub keep_samples: bool,
    /// These settings override the model's own for sampling and fitting.
    pub sampler: SamplerOptions,
    /// For the fermionic kernel, this states what ∫A dω is known to be, in the unit of G.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sum_rule: Option<f64>,
}

impl Default for AnalysisOptions {
    fn default() -> Self {
        Self {
            samples: 1000,
            seed: 0,
            mass: None,
            keep_samples: false,
            sampler: SamplerOptions::default(),
            sum_rule: None,
        }
    }
}
