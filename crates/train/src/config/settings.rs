//! Defines the keys of a training config that all methods share, with their defaults and ranges.

use acctl_model::{ComputeDtype, Engine, StorageDtype};
use acctl_physics::{Kernel, Prior, first_broken};
use serde::{Deserialize, Serialize};

use super::prior::PriorSetting;

pub(super) const MAX_BATCH: usize = 65536;
pub(crate) const MAX_SHARD: usize = 8192;

/// The family of networks to train, which decides what other tables the config may have.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TrainingMethod {
    Dit,
    Compact,
    Paper,
}

/// The settings that all methods share. The tables that depend on the method are read separately,
/// as a `ModelDesign`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct CommonSettings {
    pub(crate) name: String,
    pub(crate) method: TrainingMethod,
    /// The seed of the bases, the initial weights and the examples.
    pub(crate) seed: u64,
    /// The length of the learning-rate schedule.
    pub(crate) steps: u64,
    pub(crate) kernel: Kernel,
    pub(crate) prior: PriorSetting,
    /// The largest βω of the frequency grid.
    pub(crate) omega_max: f64,
    /// The grid is even below this βω and logarithmic above it. Without a knee it is all even.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) omega_knee: Option<f64>,
    /// The name or path of a model to fine-tune.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) start: Option<String>,
    /// The engine with which the finished model is sampled by default.
    pub(crate) engine: Engine,
    pub(crate) optimiser: OptimiserSettings,
    pub(crate) output: OutputSettings,
}

/// The `[optimiser]` table, which sets up AdamW and its learning-rate schedule.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Optimiser")]
pub(crate) struct OptimiserSettings {
    /// The number of examples in a step.
    pub(crate) batch: usize,
    /// If this is set, `batch` becomes this times the number of devices that the run starts with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) batch_per_device: Option<usize>,
    /// The most examples that one thread or GPU takes at a time. By default their memory decides.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) shard: Option<usize>,
    pub(crate) learning_rate: f64,
    /// The number of steps over which the learning rate rises.
    pub(crate) warmup: u64,
    /// The fraction of `learning_rate` that is left at the end of the schedule.
    pub(crate) final_rate: f64,
    /// The decay rates of Adam's first and second moments.
    pub(crate) betas: [f64; 2],
    pub(crate) weight_decay: f64,
    /// The largest norm of the whole gradient, or 0 for no clipping.
    pub(crate) clip: f64,
    /// The decay rate of the moving average of the weights.
    pub(crate) ema: f64,
    /// The number format of matrix products.
    pub(crate) precision: ComputeDtype,
}

/// The `[output]` table, which says how often to save and validate, and how to store the model.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "struct Output")]
pub(crate) struct OutputSettings {
    pub(crate) checkpoint_every: u64,
    pub(crate) validate_every: u64,
    pub(crate) validation_examples: usize,
    /// The number format of the weights in the model file.
    pub(crate) precision: StorageDtype,
}

impl Default for CommonSettings {
    fn default() -> Self {
        Self {
            name: "unnamed".into(),
            method: TrainingMethod::Compact,
            seed: 0,
            steps: 10_000,
            kernel: Kernel::Symmetric,
            prior: PriorSetting::Preset("paper-code".into()),
            omega_max: 50.0,
            omega_knee: None,
            start: None,
            engine: Engine::Network,
            optimiser: OptimiserSettings::default(),
            output: OutputSettings::default(),
        }
    }
}

impl Default for OptimiserSettings {
    fn default() -> Self {
        Self {
            batch: 512,
            batch_per_device: None,
            shard: None,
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

impl Default for OutputSettings {
    fn default() -> Self {
        Self {
            checkpoint_every: 1000,
            validate_every: 1000,
            validation_examples: 4096,
            precision: StorageDtype::F32,
        }
    }
}

impl CommonSettings {
    /// Returns the message for the first setting that is out of range.
    pub(crate) fn check(&self) -> Result<(), String> {
        let optimiser = &self.optimiser;
        let output = &self.output;
        let rate = optimiser.learning_rate;
        // Configs of format version 1 had no limit on `omega_max`, and must stay valid. Their
        // prior's own check bounds the grid.
        let allows_any_omega_max = self.omega_knee.is_none()
            && matches!(self.prior.resolve(), Ok(Prior::WarpedBumps { .. }));

        first_broken(&[
            ((1..=1_000_000_000).contains(&self.steps), "steps must be 1 to 1e9"),
            (
                allows_any_omega_max || (1e-3..=1e4).contains(&self.omega_max),
                "omega_max must be 0.001 to 10,000",
            ),
            (
                self.omega_knee.is_none_or(|knee| (1e-3..=1e4).contains(&knee)),
                "omega_knee must be 0.001 to 10,000",
            ),
            ((1..=MAX_BATCH).contains(&optimiser.batch), "[optimiser] batch must be 1 to 65536"),
            (
                optimiser.batch_per_device.is_none_or(|batch| (1..=MAX_BATCH).contains(&batch)),
                "[optimiser] batch_per_device must be 1 to 65536",
            ),
            (
                optimiser.shard.is_none_or(|shard| (1..=MAX_SHARD).contains(&shard)),
                "[optimiser] shard must be 1 to 8192",
            ),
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

/// Refuses the TOML `text` if it gives the batch in both ways.
pub(super) fn refuse_two_batches(text: &str) -> Result<(), String> {
    let table: toml::Table = text.parse().map_err(|cause| format!("{cause}"))?;
    let has = |key| table.get("optimiser").is_some_and(|optimiser| optimiser.get(key).is_some());
    if has("batch") && has("batch_per_device") {
        return Err("[optimiser] takes batch or batch_per_device, but not both".into());
    }
    Ok(())
}
