//! Checks that a config may resume a run that was started with another.

use serde_json::Value;

use super::TrainConfig;
use super::fine_tuning::overlay;
use crate::TrainError;

/// These settings change the weights by rounding at most, and so may change when a run resumes.
const CHANGEABLE_KEYS: [&str; 6] =
    ["name", "engine", "sampling", "output", "shard", "batch_per_device"];

impl TrainConfig {
    /// Returns the config with which to resume a run whose settings were `earlier`.
    ///
    /// A built-in name may since have come to stand for a model of another method. The run then
    /// keeps the settings that it inherited when it began.
    pub(crate) fn resuming(self, earlier: &Value) -> Self {
        let has_other_method = earlier["method"] != self.to_json()["method"];
        let text = self.own_text.as_deref().filter(|_| has_other_method);
        match text.and_then(|text| Self::parse(&overlay(earlier.clone(), text).ok()?).ok()) {
            Some(config) => Self { directory: self.directory, ..config },
            None => self,
        }
    }

    /// Tells whether the config inherits settings from the model that it starts from.
    pub(crate) fn inherits(&self) -> bool {
        self.own_text.is_some()
    }

    /// Refuses to go on from a run whose weights came from other settings. `earlier` is what
    /// [`to_json`](Self::to_json) gave for that run.
    pub(crate) fn check_continues(&self, earlier: &Value) -> Result<(), TrainError> {
        // An older release recorded fewer settings. Parsing them again fills in the others with
        // their defaults, which are what that run trained with.
        let mut earlier = match Self::from_json(earlier) {
            Ok(config) => config.to_json(),
            Err(_) => earlier.clone(),
        };
        let mut now = self.to_json();
        // A config with `batch_per_device` adopts the run's batch, so batches are not compared.
        if [&earlier, &now].iter().any(|all| all["optimiser"]["batch_per_device"].is_u64()) {
            for all in [&mut earlier, &mut now] {
                all.pointer_mut("/optimiser/batch").map(Value::take);
            }
        }
        // Another method changes many other keys, so it is the difference to report.
        require_same("method", &earlier["method"], &now["method"])?;
        require_same("", &earlier, &now)
    }
}

/// Fails at the first setting under the dotted `key` that differs, except in [`CHANGEABLE_KEYS`].
fn require_same(key: &str, before: &Value, now: &Value) -> Result<(), TrainError> {
    if let (Some(old_table), Some(new_table)) = (before.as_object(), now.as_object()) {
        let dot = if key.is_empty() { "" } else { "." };
        for name in old_table.keys().chain(new_table.keys()) {
            if !CHANGEABLE_KEYS.contains(&name.as_str()) {
                require_same(&format!("{key}{dot}{name}"), &before[name], &now[name])?;
            }
        }
    } else if before != now {
        return Err(TrainError::OtherRun {
            key: key.into(),
            before: before.to_string(),
            now: now.to_string(),
        });
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_from_a_built_in_model_that_has_since_been_replaced_goes_on() {
        let text = "start = 'bosonic'\nsteps = 7";
        let earlier = TrainConfig::parse(text).unwrap().to_json();
        assert_eq!(earlier["method"], "compact");
        let directory = tempfile::tempdir().unwrap();
        let resumed = |text: &str| {
            let path = directory.path().join("tune.toml");
            std::fs::write(&path, text).unwrap();
            TrainConfig::read(&path).unwrap().resuming(&earlier).check_continues(&earlier)
        };
        resumed(text).unwrap();
        let error = resumed("start = 'bosonic'\nsteps = 8").unwrap_err().to_string();
        assert!(error.contains("steps was 7"), "{error}");
    }

    #[test]
    fn a_run_continues_only_with_settings_that_give_the_same_weights() {
        let earlier = TrainConfig::parse("seed = 1").unwrap().to_json();
        let continues = |text| TrainConfig::parse(text).unwrap().check_continues(&earlier);
        continues("seed = 1\nname = 'b'\nsampling.steps = 9\noutput.validate_every = 3").unwrap();
        continues("seed = 1\noptimiser = { shard = 7, batch_per_device = 3 }").unwrap();
        let error = continues("seed = 1\noptimiser.batch = 64").unwrap_err().to_string();
        assert!(error.contains("optimiser.batch was 512, and is now 64"), "{error}");
        let error = continues("seed = 1\nrepresentation.repeats = 2").unwrap_err().to_string();
        assert!(error.contains("representation.repeats was null"), "{error}");
    }
}
