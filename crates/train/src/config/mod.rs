//! Reads and checks the configuration file of a training run.

mod batch_size;
mod fine_tuning;
mod initial_network;
mod presets;
mod prior;
mod resuming;
mod settings;
#[cfg(test)]
pub(crate) mod test_configs;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use acctl_model::{ModelCard, ModelDesign, TrainingRecord};
use acctl_physics::{OmegaGrid, Prior};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value, json};
use toml::Spanned;

use self::fine_tuning::inherit_settings;
pub use self::presets::PRESETS;
pub(crate) use self::settings::{CommonSettings, MAX_SHARD, OptimiserSettings};
use self::settings::{TrainingMethod, refuse_two_batches};
use crate::TrainError;

const MAX_FILE_BYTES: u64 = 1 << 20;
/// These keys are valid, but are left out of the serialised settings when they are not set.
const OPTIONAL_KEYS: [&str; 2] = ["omega_knee", "start"];

/// The top-level keys of a config, each with its position in the text.
type TopLevelKeys = BTreeMap<Spanned<String>, IgnoredAny>;

/// A checked configuration. `docs/training.md` describes every key.
#[derive(Clone, Debug)]
pub struct TrainConfig {
    pub(crate) settings: CommonSettings,
    /// The tables that depend on the method.
    pub(crate) design: ModelDesign,
    pub(crate) prior: Prior,
    pub(crate) grid: OmegaGrid,
    /// Relative paths in the config start from this directory.
    pub(crate) directory: PathBuf,
    /// A config that inherits settings from its `start` has its own text here.
    own_text: Option<String>,
}

impl TrainConfig {
    /// Reads the file at `path`, or, if there is none, the built-in config of that name.
    pub fn read(path: &Path) -> Result<Self, TrainError> {
        let preset = PRESETS.iter().find(|(name, _)| path == *name && !path.is_file());
        let config = match preset {
            Some((_, text)) => Self::parse(text),
            None => Self::parse_file(path),
        };
        config.map_err(|cause| TrainError::Config { path: path.into(), cause })
    }

    /// Parses a file, and adds the settings of the model that it starts from, if it names one.
    fn parse_file(path: &Path) -> Result<Self, String> {
        let text = read_text(path)?;
        let directory = path.with_file_name("");
        let config = match from_toml::<CommonSettings>(&text)?.start {
            Some(start) => {
                let config = Self::parse(&inherit_settings(&text, &start, &directory)?)?;
                Self { own_text: Some(text), ..config }
            }
            None => Self::parse(&text)?,
        };
        Ok(Self { directory, ..config })
    }

    /// Parses and checks TOML text. It opens no files, so it inherits nothing from `start`.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let keys: TopLevelKeys = from_toml(text)?;
        if keys.is_empty() {
            return Err("it sets nothing; start from `acctl presets smoke`".into());
        }
        let settings: CommonSettings = from_toml(text)?;
        let design = match settings.method {
            TrainingMethod::Dit => ModelDesign::Dit(from_toml(text)?),
            TrainingMethod::Compact => ModelDesign::Compact(from_toml(text)?),
            TrainingMethod::Paper => ModelDesign::Paper(from_toml(text)?),
        };
        refuse_unknown_keys(text, &keys, all_settings(&settings, &design))?;
        settings.check()?;
        refuse_two_batches(text)?;
        design.check().map_err(|cause| cause.to_string())?;

        let prior = settings.prior.resolve()?;
        let CommonSettings { kernel, omega_max, omega_knee, .. } = settings;
        let grid = OmegaGrid::spanning(kernel, omega_max, omega_knee, design.frequencies())
            .ok_or("omega_max and omega_knee do not make a grid")?;
        design.check_window(kernel, &grid).map_err(|cause| cause.to_string())?;
        prior.check(&grid)?;
        Ok(Self { settings, design, prior, grid, directory: PathBuf::new(), own_text: None })
    }

    /// Reads what [`to_json`](Self::to_json) gave.
    pub(crate) fn from_json(value: &Value) -> Result<Self, String> {
        Self::parse(&toml::to_string(value).map_err(|cause| cause.to_string())?)
    }

    /// Returns the length of the learning-rate schedule, in steps.
    pub fn steps(&self) -> u64 {
        self.settings.steps
    }

    /// Returns the number of examples in one step. For a config with `batch_per_device`, it returns
    /// that value instead, and [`Trainer::batch`](crate::Trainer::batch) gives the run's total.
    pub fn batch(&self) -> usize {
        let optimiser = &self.settings.optimiser;
        optimiser.batch_per_device.unwrap_or(optimiser.batch)
    }

    /// Returns every setting, with defaults filled in, as a model file records it.
    pub fn to_json(&self) -> Value {
        let mut all = all_settings(&self.settings, &self.design);
        if self.scales_batch()
            && let Some(Value::Object(optimiser)) = all.get_mut("optimiser")
        {
            optimiser.remove("batch");
        }
        all.into()
    }

    /// Returns the description of the model after `steps` steps.
    pub(crate) fn card(&self, steps: u64) -> ModelCard {
        let examples = steps * self.batch() as u64;
        let training = TrainingRecord::Acctl { steps, examples, config: self.to_json() };
        let name = self.settings.name.clone();
        let CommonSettings { kernel, engine, .. } = self.settings;
        ModelCard::new(name, kernel, self.prior.clone(), self.design.clone(), engine, training)
    }
}

/// Reads a config file, but no more of it than [`MAX_FILE_BYTES`] allows.
fn read_text(path: &Path) -> Result<String, String> {
    let mut text = String::new();
    let read =
        File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_string(&mut text));
    match read {
        Ok(length) if length as u64 > MAX_FILE_BYTES => Err("it is larger than 1 MiB".into()),
        Ok(_) => Ok(text),
        Err(error) if error.kind() == ErrorKind::InvalidData => {
            Err("it is not UTF-8 text, which TOML requires".into())
        }
        Err(error) => Err(error.to_string()),
    }
}

fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|cause| cause.to_string())
}

/// Joins the common settings and the method's own tables into one JSON object.
fn all_settings(settings: &CommonSettings, design: &ModelDesign) -> Map<String, Value> {
    let mut all = Map::new();
    for part in [json!(settings), json!(design)] {
        if let Value::Object(fields) = part {
            all.extend(fields);
        }
    }
    all
}

/// Refuses a top-level key of `text` that is not in `known`. Serde cannot do this, because two
/// types each read a part of the top level.
fn refuse_unknown_keys(
    text: &str,
    keys: &TopLevelKeys,
    mut known: Map<String, Value>,
) -> Result<(), String> {
    known.extend(OPTIONAL_KEYS.map(|key| (key.into(), Value::Null)));
    let Some(key) = keys.keys().find(|key| !known.contains_key(key.get_ref())) else {
        return Ok(());
    };
    let line = 1 + text[..key.span().start].matches('\n').count();
    let expected = known.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
    let method = &known["method"];
    Err(format!("line {line}: unknown key `{key}`; method {method} has {expected}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_key_is_refused_in_every_table_with_its_line() {
        let tables =
            ["representation", "measurements", "network", "optimiser", "sampling", "output"];
        let headers = tables.map(|table| format!("[{table}]"));
        for first_line in headers.into_iter().chain(["seed = 1".into()]) {
            let error = TrainConfig::parse(&format!("{first_line}\nspeed = 3")).unwrap_err();
            assert!(error.contains("line 2") && error.contains("`speed`"), "{error}");
        }
    }

    #[test]
    fn values_out_of_range_name_their_key() {
        for (text, key) in [
            ("steps = 0", "steps"),
            ("prior = 'flat'", "paper-code, paper-text"),
            ("omega_max = nan", "omega_max"),
            ("omega_max = 10", "omega_max"),
            ("omega_max = 2e4\nprior.shapes = [{ shape = 'line' }]", "to 10,000"),
            ("omega_knee = 3", "conditioning = \"pilot\""),
            ("kernel = 'fermionic'", "conditioning = \"pilot\""),
            ("[prior]", "[[prior.shapes]]"),
            ("[prior]\nshapes = [{ shape = 'box' }]", "line 2"),
            ("[prior]\nshapes = [{ shape = 'own' }]", "give both or neither"),
            (
                "prior.shapes = [{ shape = 'line' }, { shape = 'drude', centre = [1, 1] }]",
                "2: this",
            ),
            ("prior.shapes = [{ shape = 'line', centre = [0, 2] }]", "within omega_max"),
            ("prior = { mirrored = 0.5, shapes = [{ shape = 'line' }] }", "fermionic kernel only"),
            ("optimiser.learning_rate = nan", "learning_rate"),
            ("measurements.points = [90, 10]", "points"),
            ("network.tokens = 4", "tokens"),
            ("network = { kind = 'dit', tokens = 4, heads = 7 }", "heads"),
            ("sampling.steps = 1", "[sampling] steps"),
            ("method = 'paper'\n[measurements]", "line 2: unknown key `measurements`"),
            ("method = 'paper'\nnetwork.hidden = 9", "unknown field `hidden`"),
            ("method = 'paper'\nnetwork.heads = 0", "heads must divide"),
            ("method = 'paper'\nnetwork.patch = 3", "patch must divide"),
            ("method = 'paper'\nsampling.guidance = 2\nexamples.label_dropout = 0", "dropout"),
            ("optimiser.precision = 'f8'", "bf16"),
            ("optimiser.batch_per_device = 0", "batch_per_device must be"),
            ("optimiser = { batch = 8, batch_per_device = 8 }", "not both"),
            ("# nothing", "sets nothing"),
        ] {
            let error = TrainConfig::parse(text).unwrap_err();
            assert!(error.contains(key), "{text}: {error}");
        }
    }

    #[test]
    fn a_window_as_wide_as_version_1_allowed_is_still_taken() {
        let config =
            TrainConfig::parse("omega_max = 15000\nrepresentation.frequencies = 4096").unwrap();
        assert_eq!(config.grid.highest(), 15000.0);
    }
}
