//! The keys of a training config that all methods share, with their defaults and ranges.

use acctl_model::{ComputeDtype, StorageDtype};
use acctl_physics::{Kernel, Prior, first_broken};
use serde::{Deserialize, Serialize};

use crate::prior::PriorSetting;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    Compact,
    Paper,
}

/// What all methods share. The tables that depend on the method are read as a `Design`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    pub(crate) name: String,
    pub(crate) method: Method,
    pub(crate) seed: u64,
    pub(crate) steps: u64,
    pub(crate) kernel: Kernel,
    pub(crate) prior: PriorSetting,
    pub(crate) omega_max: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) omega_knee: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) start: Option<String>,
    pub(crate) optimiser: Optimiser,
    pub(crate) output: Output,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Optimiser {
    pub(crate) batch: usize,
    pub(crate) shard: usize,
    pub(crate) learning_rate: f64,
    pub(crate) warmup: u64,
    pub(crate) final_rate: f64,
    pub(crate) betas: [f64; 2],
    pub(crate) weight_decay: f64,
    pub(crate) clip: f64,
    pub(crate) ema: f64,
    pub(crate) precision: ComputeDtype,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Output {
    pub(crate) checkpoint_every: u64,
    pub(crate) validate_every: u64,
    pub(crate) validation_examples: usize,
    pub(crate) precision: StorageDtype,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: "unnamed".into(),
            method: Method::Compact,
            seed: 0,
            steps: 10_000,
            kernel: Kernel::Symmetric,
            prior: PriorSetting::Preset("paper-code".into()),
            omega_max: 50.0,
            omega_knee: None,
            start: None,
            optimiser: Optimiser::default(),
            output: Output::default(),
        }
    }
}

impl Default for Optimiser {
    fn default() -> Self {
        Self {
            batch: 512,
            shard: 256,
            learning_rate: 2e-3,
            warmup: 200,
            final_rate: 0.01,
            betas: [0.9, 0.99],
            weight_decay: 0.02,
            clip: 1.0,
            ema: 0.999,
            precision: ComputeDtype::F32,
        }
    }
}

impl Default for Output {
    fn default() -> Self {
        let precision = StorageDtype::F32;
        Self { checkpoint_every: 1000, validate_every: 1000, validation_examples: 4096, precision }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), String> {
        let (optimiser, output) = (&self.optimiser, &self.output);
        let rate = optimiser.learning_rate;
        // Configs of format version 1 had no such limit; their prior's own check bounds the grid.
        let is_free = self.omega_knee.is_none()
            && matches!(self.prior.prior(), Ok(Prior::WarpedBumps { .. }));
        first_broken(&[
            ((1..=1_000_000_000).contains(&self.steps), "steps must be 1 to 1e9"),
            (
                is_free || (1e-3..=1e4).contains(&self.omega_max),
                "omega_max must be 0.001 to 10,000",
            ),
            (
                self.omega_knee.is_none_or(|knee| (1e-3..=1e4).contains(&knee)),
                "omega_knee must be 0.001 to 10,000",
            ),
            ((1..=65536).contains(&optimiser.batch), "[optimiser] batch must be 1 to 65536"),
            ((1..=8192).contains(&optimiser.shard), "[optimiser] shard must be 1 to 8192"),
            (rate > 0.0 && rate <= 1.0, "[optimiser] learning_rate must be above 0, at most 1"),
            (
                (0.0..=1.0).contains(&optimiser.weight_decay),
                "[optimiser] weight_decay must be 0 to 1",
            ),
            ((0.0..=1.0).contains(&optimiser.final_rate), "[optimiser] final_rate must be 0 to 1"),
            (
                optimiser.betas.iter().all(|beta| (0.0..=0.999_999).contains(beta)),
                "[optimiser] betas must be from 0 to below 1",
            ),
            (
                (0.0..1e30).contains(&optimiser.clip),
                "[optimiser] clip must be positive, or 0 for none",
            ),
            ((0.0..1.0).contains(&optimiser.ema), "[optimiser] ema must be from 0 to below 1"),
            (output.checkpoint_every > 0, "[output] checkpoint_every must be at least 1"),
            (output.validate_every > 0, "[output] validate_every must be at least 1"),
            (
                (1..=65536).contains(&output.validation_examples),
                "[output] validation_examples must be 1 to 65536",
            ),
        ])
    }
}
