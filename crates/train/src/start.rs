//! How a run starts: from random weights or from a model's, and with any spectra of a group's own.

use std::path::{Path, PathBuf};

use acctl_formats::{KnownSpectra, Npz};
use acctl_model::{Model, ModelError, Network, TrainingRecord, builtin_models};
use serde_json::{Value, json};

use crate::{TrainConfig, TrainError};

/// Trained weights need smaller steps than random ones.
const FINE_TUNING_RATE: f64 = 5e-4;

/// A built-in model's name, or else a path from the config's directory.
fn place(start: &str, directory: &Path) -> PathBuf {
    if builtin_models().contains(&start) { start.into() } else { directory.join(start) }
}

/// The text of a config, with the settings of the model that it starts from wherever it has none.
pub(crate) fn inherit(text: &str, start: &str, directory: &Path) -> Result<String, String> {
    let model = Model::open(&place(start, directory)).map_err(|cause| format!("start: {cause}"))?;
    let (card, mut all) = (model.card(), json!(model.card().design));
    (all["kernel"], all["omega_max"]) = (json!(card.kernel), json!(model.span().grid().highest()));
    all["optimiser"] = json!({ "learning_rate": FINE_TUNING_RATE });
    if let TrainingRecord::Acctl { config, .. } = &card.training {
        for key in ["prior", "omega_max", "omega_knee"] {
            config.get(key).into_iter().for_each(|value| all[key] = value.clone());
        }
    }
    let own: serde_json::Map<String, Value> = toml::from_str(text).map_err(|e| e.to_string())?;
    for (key, value) in own {
        match (&mut all[&key], value) {
            (Value::Object(table), Value::Object(own)) if key != "prior" => table.extend(own),
            (setting, value) => *setting = value,
        }
    }
    toml::to_string(&all).map_err(|cause| cause.to_string())
}

impl TrainConfig {
    /// Whether the start needs files that only the machine with the config may have.
    pub(crate) fn reads_files(&self) -> bool {
        self.settings.start.is_some() || self.prior.spectra_file().is_some()
    }

    /// The network with its bases or statistics, which come from the prior or the starting model.
    pub fn network(&self) -> Result<Network, ModelError> {
        Ok(self.begin()?.0)
    }

    /// The same, with its first weights.
    pub(crate) fn begin(&self) -> Result<(Network, Vec<f32>), ModelError> {
        let own = self.own_spectra().map_err(|cause| ModelError::Invalid(cause.to_string()))?;
        let (kernel, seed, prior) = (self.settings.kernel, self.settings.seed, (&self.prior, own));
        if let Some(start) = &self.settings.start {
            let model = place(start, &self.directory);
            return Model::reopen(&model, &self.design, (kernel, &self.grid), prior);
        }
        let network = Network::fit(&self.design, kernel, self.grid.clone(), prior, seed)?;
        let weights = network.initial(seed);
        Ok((network, weights))
    }

    fn own_spectra(&self) -> Result<Vec<f32>, TrainError> {
        let Some(name) = self.prior.spectra_file() else { return Ok(Vec::new()) };
        let path = self.directory.join(name);
        let spectra = KnownSpectra::read(&mut Npz::open(&path)?)?;
        spectra.on(&self.grid).map_err(|cause| TrainError::Config { path, cause })
    }
}
