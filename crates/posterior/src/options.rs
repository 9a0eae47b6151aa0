//! Defines the options that say what to compute for a curve.

use std::str::FromStr;

use acctl_model::{Engine, ModelCard, SamplerOptions};
use serde::{Deserialize, Serialize};

/// At most this many samples can be drawn for one curve.
pub const MAX_SAMPLES: usize = 20_000;

/// Says what to compute for a curve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AnalysisOptions {
    /// This many samples are drawn, from 2 to [`MAX_SAMPLES`]. With 0, the analysis has only the
    /// estimate, its peaks and the bands.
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
    pub sum_rule: Option<f64>,
    /// This draws the samples. `None` chooses by the model, as [`Self::engine_for`] says.
    // Stored settings that name no engine are from a release that had only the network.
    #[serde(default = "only_the_network")]
    pub engine: Option<Engine>,
    /// If this is set, the bands are also given for the spectrum smeared by this share of the
    /// frequency.
    pub resolution: Option<f64>,
    /// The spectrum is known to vanish outside this range of ω, in the result's unit.
    pub omega_range: Option<[f64; 2]>,
    /// These moments of the spectrum are known.
    pub moments: Vec<KnownMoment>,
    /// For the fermionic kernel, this states that A(ω) = A(−ω).
    pub even: bool,
    /// This keeps the model's frequencies, even where the spectrum lies beyond them or has finer
    /// structure. All curves of one β and kernel then have the same.
    pub fixed_grid: bool,
    /// If this is set, the function in real time is given up to this time, in the unit of τ.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub real_time: Option<f64>,
}

fn only_the_network() -> Option<Engine> {
    Some(Engine::Network)
}

impl AnalysisOptions {
    /// Returns the engine that was asked for, or else the one that the model's `card` names.
    ///
    /// Unfitted samples are the network's by default, since no other engine has them.
    pub fn engine_for(&self, card: &ModelCard) -> Engine {
        let default = if self.sampler.fit == Some(false) { Engine::Network } else { card.engine() };
        self.engine.unwrap_or(default)
    }

    /// Returns these options for an element that may lie off a matrix's diagonal. What is known of
    /// the whole weight and the moments is not true there.
    #[doc(hidden)]
    pub fn for_element(&self, is_off_diagonal: bool) -> Self {
        if is_off_diagonal {
            return Self { sum_rule: None, moments: Vec::new(), ..self.clone() };
        }
        self.clone()
    }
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
            engine: None,
            resolution: None,
            omega_range: None,
            moments: Vec::new(),
            even: false,
            fixed_grid: false,
            real_time: None,
        }
    }
}

/// States the value of ∫ωⁿ·spectrum dω, as the observable `moment_n` of the result defines it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct KnownMoment {
    /// This is the power n, from −1 to 4.
    pub order: i32,
    /// The value is in the result's convention and units.
    pub value: f64,
    /// This is the value's standard deviation. Without it, the value is good to one part in 10,000.
    pub error: Option<f64>,
}

impl KnownMoment {
    /// Makes the statement that the moment of this order has this value.
    pub fn new(order: i32, value: f64, error: Option<f64>) -> Self {
        Self { order, value, error }
    }
}

impl FromStr for KnownMoment {
    type Err = &'static str;

    /// Parses `N=VALUE` or `N=VALUE:ERROR`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let finite = |text: &str| text.trim().parse().ok().filter(|value: &f64| value.is_finite());
        let parse = || {
            let (order, rest) = text.split_once('=')?;
            let (value, error) = match rest.split_once(':') {
                Some((value, error)) => (value, Some(finite(error)?)),
                None => (rest, None),
            };
            Some(Self::new(order.trim().parse().ok()?, finite(value)?, error))
        };
        parse().ok_or("expected N=VALUE or N=VALUE:ERROR, such as 1=0.5:0.001")
    }
}
