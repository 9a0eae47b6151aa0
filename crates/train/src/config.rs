//! A training run's configuration file.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use acctl_model::{ModelCard, ModelDesign, TrainingRecord};
use acctl_physics::{OmegaGrid, Prior};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value, json};
use toml::Spanned;

use crate::TrainError;
use crate::settings::{Method, Settings};

const MAX_BYTES: u64 = 1 << 20;
/// Settings that leave the weights alone, and so may change when a run resumes.
const FREE_KEYS: [&str; 3] = ["name", "sampling", "output"];

/// A checked configuration. `docs/training.md` describes every key.
#[derive(Clone, Debug)]
pub struct TrainConfig {
    pub(crate) settings: Settings,
    pub(crate) design: ModelDesign,
    pub(crate) prior: Prior,
    pub(crate) grid: OmegaGrid,
    /// Where the paths in it start from.
    pub(crate) directory: PathBuf,
}

fn section<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|cause| cause.to_string())
}

fn merged(settings: &Settings, design: &ModelDesign) -> Map<String, Value> {
    let fields = |value| if let Value::Object(fields) = value { fields } else { Map::new() };
    [json!(settings), json!(design)].into_iter().flat_map(fields).collect()
}

impl TrainConfig {
    /// Reads a file, or else the built-in config of that name.
    pub fn read(path: &Path) -> Result<Self, TrainError> {
        let preset = crate::PRESETS.iter().find(|preset| path == preset.0 && !path.is_file());
        let mut text = String::new();
        let read = std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_string(&mut text));
        let config = match read {
            _ if let Some((_, text)) = preset => Self::parse(text),
            Ok(length) if length as u64 > MAX_BYTES => Err("it is larger than 1 MiB".into()),
            Ok(_) => Self::parse_in(&text, &path.with_file_name("")),
            Err(error) if error.kind() == std::io::ErrorKind::InvalidData => {
                Err("it is not UTF-8 text, which TOML requires".into())
            }
            Err(error) => Err(error.to_string()),
        };
        config.map_err(|cause| TrainError::Config { path: path.into(), cause })
    }

    /// With the settings of the model that it starts from, if any.
    fn parse_in(text: &str, directory: &Path) -> Result<Self, String> {
        let config = match section::<Settings>(text)?.start {
            Some(start) => Self::parse(&crate::start::inherit(text, &start, directory)?),
            None => Self::parse(text),
        };
        Ok(Self { directory: directory.into(), ..config? })
    }

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let keys: BTreeMap<Spanned<String>, IgnoredAny> = section(text)?;
        if keys.is_empty() {
            return Err("it sets nothing; start from `acctl presets smoke`".into());
        }
        let settings: Settings = section(text)?;
        let design = match settings.method {
            Method::Compact => ModelDesign::Compact(section(text)?),
            Method::Paper => ModelDesign::Paper(section(text)?),
        };
        let mut known = merged(&settings, &design);
        known.extend(["omega_knee", "start"].map(|key| (key.into(), Value::Null)));
        if let Some(key) = keys.keys().find(|key| !known.contains_key(key.get_ref())) {
            let line = 1 + text[..key.span().start].matches('\n').count();
            let expected = known.keys().map(|key| &**key).collect::<Vec<_>>().join(", ");
            let method = &known["method"];
            return Err(format!(
                "line {line}: unknown key `{key}`; method {method} has {expected}"
            ));
        }
        settings.check()?;
        design.check().map_err(|cause| cause.to_string())?;
        let (prior, Settings { kernel, omega_max, omega_knee, .. }) =
            (settings.prior.prior()?, &settings);
        let grid = OmegaGrid::spanning(*kernel, *omega_max, *omega_knee, design.frequencies())
            .ok_or("omega_max and omega_knee do not make a grid")?;
        design.check_window(*kernel, &grid).map_err(|cause| cause.to_string())?;
        prior.check(&grid)?;
        Ok(Self { settings, design, prior, grid, directory: PathBuf::new() })
    }

    /// Reads what [`to_json`](Self::to_json) gave.
    pub(crate) fn from_json(value: &Value) -> Result<Self, String> {
        Self::parse(&toml::to_string(value).map_err(|cause| cause.to_string())?)
    }

    /// The length of the learning-rate schedule.
    pub fn steps(&self) -> u64 {
        self.settings.steps
    }

    /// Examples in one step.
    pub fn batch(&self) -> usize {
        self.settings.optimiser.batch
    }

    /// Every setting, with defaults filled in, as a model file records it.
    pub fn to_json(&self) -> Value {
        merged(&self.settings, &self.design).into()
    }

    /// Refuses to go on from a run whose weights came from other settings.
    pub(crate) fn continues(&self, earlier: &Value) -> Result<(), TrainError> {
        fn compare(key: String, before: &Value, now: &Value) -> Result<(), TrainError> {
            match (before.as_object(), now.as_object()) {
                (Some(old), Some(new)) => old.keys().chain(new.keys()).try_for_each(|name| {
                    let dot = if key.is_empty() { "" } else { "." };
                    compare(format!("{key}{dot}{name}"), &before[name], &now[name])
                        .or_else(|e| if FREE_KEYS.contains(&&**name) { Ok(()) } else { Err(e) })
                }),
                _ if before == now => Ok(()),
                _ => Err(TrainError::OtherRun {
                    key,
                    before: before.to_string(),
                    now: now.to_string(),
                }),
            }
        }
        // Read again, so that settings newer than the run get the defaults that it trained with.
        let filled = Self::from_json(earlier);
        let (earlier, now) =
            (filled.map_or(earlier.clone(), |config| config.to_json()), self.to_json());
        compare("method".into(), &earlier["method"], &now["method"])?;
        compare(String::new(), &earlier, &now)
    }

    /// The description of the model after `steps` steps.
    pub(crate) fn card(&self, steps: u64) -> ModelCard {
        let (examples, config) = (steps * self.batch() as u64, self.to_json());
        let (name, kernel) = (self.settings.name.clone(), self.settings.kernel);
        let training = TrainingRecord::Acctl { steps, examples, config };
        ModelCard::new(name, kernel, self.prior.clone(), self.design.clone(), training)
    }
}

/// Each kind of network, small enough for unit tests: a fermionic MLP with a pilot, MLP, DiT, the
/// paper's and its regression twin.
#[cfg(test)]
pub(crate) fn tiny() -> [TrainConfig; 5] {
    let compact = "representation = { frequencies = 128, components = 12, draws = 1000 }\n\
                   [network]\nblocks = 1\nwidth = 16\nhidden = 16\nencoder_width = 16";
    let paper = "method = 'paper'\nrepresentation = { frequencies = 32, draws = 500, levels = 50 }\n\
                 [network]\nblocks = 1\nwidth = 16\nheads = 2\npatch = 4";
    let wide = "kernel = 'fermionic'\nomega_max = 200\nomega_knee = 3\nprior.parts = [1, 3]\n\
                prior.shapes = [{ shape = 'gaussian' }, { shape = 'band' }]\n"
        .to_owned()
        + &compact.replace("draws", "conditioning = 'pilot', repeats = 3, draws");
    let dit = "kind = 'dit'\ntokens = 3\nheads = 2";
    [
        (&*wide, ""),
        (compact, ""),
        (compact, dit),
        (paper, "patch_norm = false"),
        (paper, "kind = 'regression'"),
    ]
    .map(|(common, own)| TrainConfig::parse(&format!("{common}\n{own}")).unwrap())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_key_is_refused_in_every_table_with_its_line() {
        let tables =
            ["representation", "measurements", "network", "optimiser", "sampling", "output"];
        for head in tables.map(|table| format!("[{table}]")).into_iter().chain(["seed = 1".into()])
        {
            let error = TrainConfig::parse(&format!("{head}\nspeed = 3")).unwrap_err();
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

    #[test]
    fn a_run_continues_only_with_settings_that_give_the_same_weights() {
        let earlier = TrainConfig::parse("seed = 1").unwrap().to_json();
        let continues = |text| TrainConfig::parse(text).unwrap().continues(&earlier);
        continues("seed = 1\nname = 'b'\nsampling.steps = 9\noutput.validate_every = 3").unwrap();
        let error = continues("seed = 1\noptimiser.batch = 64").unwrap_err().to_string();
        assert!(error.contains("optimiser.batch was 512, and is now 64"), "{error}");
        let error = continues("seed = 1\nrepresentation.repeats = 2").unwrap_err().to_string();
        assert!(error.contains("representation.repeats was null"), "{error}");
    }
}
