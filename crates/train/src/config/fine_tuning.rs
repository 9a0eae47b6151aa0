//! Fills in a config from the trained model that its `start` key names.

use std::path::{Path, PathBuf};

use acctl_model::{Engine, Model, ModelDesign, TrainingRecord, builtin_models};
use serde_json::{Map, Value, json};

/// The default learning rate for fine-tuning. Trained weights need smaller steps than random ones.
const FINE_TUNING_RATE: f64 = 5e-4;

/// Resolves `start`, which is a built-in model's name or else a path from the config's directory.
pub(super) fn start_model_path(start: &str, directory: &Path) -> PathBuf {
    if builtin_models().contains(&start) { start.into() } else { directory.join(start) }
}

/// Returns the TOML `text` with the settings of the model `start` added wherever it has none.
pub(super) fn inherit_settings(
    text: &str,
    start: &str,
    directory: &Path,
) -> Result<String, String> {
    let path = start_model_path(start, directory);
    let model = Model::open(&path).map_err(|cause| format!("start: {cause}"))?;
    overlay(settings_of_model(&model), text)
}

/// Returns the `settings` as TOML, with those of the TOML `text` in place of theirs.
pub(super) fn overlay(mut settings: Value, text: &str) -> Result<String, String> {
    let overrides: Map<String, Value> = toml::from_str(text).map_err(|cause| cause.to_string())?;
    for (key, value) in overrides {
        match (&mut settings[&key], value) {
            // Tables are merged key by key, but a prior is replaced as a whole.
            (Value::Object(table), Value::Object(given)) if key != "prior" => table.extend(given),
            (setting, value) => *setting = value,
        }
    }
    toml::to_string(&settings).map_err(|cause| cause.to_string())
}

/// Returns the settings that a config inherits from `model`, as a JSON object.
fn settings_of_model(model: &Model) -> Value {
    let card = model.card();
    let mut settings = json!(card.design);
    if let ModelDesign::Dit(_) = card.design {
        // Fine-tuning teaches the whole network, and one kernel, unless the config says otherwise.
        settings["examples"] = json!({});
    }
    settings["kernel"] = json!(card.kernel);
    // Without heads, both engines would leave every curve to the exact sampler.
    settings["engine"] =
        json!(if card.design.has_heads() { card.engine() } else { Engine::Network });
    settings["omega_max"] = json!(model.span().grid().highest());
    settings["optimiser"] = json!({ "learning_rate": FINE_TUNING_RATE });
    if let TrainingRecord::Acctl { config, .. } = &card.training {
        for key in ["prior", "omega_max", "omega_knee"] {
            if let Some(value) = config.get(key) {
                settings[key] = value.clone();
            }
        }
    }
    settings
}
