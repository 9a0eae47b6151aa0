//! A training run's configuration file.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use acctl_model::{Arithmetic, Card, Design, Precision, Training};
use acctl_physics::{Kernel, OmegaGrid, Prior};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use toml::Spanned;

use crate::TrainError;
use crate::prior::PriorSetting;

const MAX_BYTES: u64 = 1 << 20;
/// Settings that leave the weights alone, and so may change when a run resumes.
const FREE_KEYS: [&str; 3] = ["name", "sampling", "output"];

/// A checked configuration. `docs/training.md` describes every key.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) settings: Settings,
    pub(crate) design: Design,
    pub(crate) prior: Prior,
    pub(crate) grid: OmegaGrid,
    /// Where the paths in it start from.
    pub(crate) directory: PathBuf,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Method {
    Compact,
    Paper,
}

/// What all methods share. The tables that depend on the method are read as a [`Design`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    name: String,
    method: Method,
    pub(crate) seed: u64,
    pub(crate) steps: u64,
    pub(crate) kernel: Kernel,
    prior: PriorSetting,
    omega_max: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    omega_knee: Option<f64>,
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
    pub(crate) precision: Arithmetic,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Output {
    pub(crate) checkpoint_every: u64,
    pub(crate) validate_every: u64,
    pub(crate) validation_examples: usize,
    pub(crate) precision: Precision,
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
            precision: Arithmetic::F32,
        }
    }
}

impl Default for Output {
    fn default() -> Self {
        let precision = Precision::F32;
        Self { checkpoint_every: 1000, validate_every: 1000, validation_examples: 4096, precision }
    }
}

fn section<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|cause| cause.to_string())
}

fn merged(settings: &Settings, design: &Design) -> Map<String, Value> {
    let fields = |value| if let Value::Object(fields) = value { fields } else { Map::new() };
    [json!(settings), json!(design)].into_iter().flat_map(fields).collect()
}

impl Config {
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
            Method::Compact => Design::Compact(section(text)?),
            Method::Paper => Design::Paper(section(text)?),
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
    pub(crate) fn card(&self, steps: u64) -> Card {
        let (examples, config) = (steps * self.batch() as u64, self.to_json());
        let (name, kernel) = (self.settings.name.clone(), self.settings.kernel);
        let training = Training::Acctl { steps, examples, config };
        Card::new(name, kernel, self.prior.clone(), self.design.clone(), training)
    }
}

impl Settings {
    fn check(&self) -> Result<(), String> {
        let (optimiser, output) = (&self.optimiser, &self.output);
        let rate = optimiser.learning_rate;
        let rules = [
            ((1..=1_000_000_000).contains(&self.steps), "steps must be 1 to 1e9"),
            ((1e-3..=1e4).contains(&self.omega_max), "omega_max must be 0.001 to 10,000"),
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
        ];
        rules.iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err((*rule).into()))
    }
}

/// Each kind of network, small enough for unit tests: a fermionic MLP with a pilot, MLP, DiT, the
/// paper's and its regression twin.
#[cfg(test)]
pub(crate) fn tiny() -> [Config; 5] {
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
    .map(|(common, own)| Config::parse(&format!("{common}\n{own}")).unwrap())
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
            let error = Config::parse(&format!("{head}\nspeed = 3")).unwrap_err();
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
            let error = Config::parse(text).unwrap_err();
            assert!(error.contains(key), "{text}: {error}");
        }
    }

    #[test]
    fn a_run_continues_only_with_settings_that_give_the_same_weights() {
        let earlier = Config::parse("seed = 1").unwrap().to_json();
        let continues = |text| Config::parse(text).unwrap().continues(&earlier);
        continues("seed = 1\nname = 'b'\nsampling.steps = 9\noutput.validate_every = 3").unwrap();
        let error = continues("seed = 1\noptimiser.batch = 64").unwrap_err().to_string();
        assert!(error.contains("optimiser.batch was 512, and is now 64"), "{error}");
        let error = continues("seed = 1\nrepresentation.repeats = 2").unwrap_err().to_string();
        assert!(error.contains("representation.repeats was null"), "{error}");
    }
}
