//! Reads a job's settings as another process sent them, or as the store has them.

use acctl_pipeline::{at_most, check_settings};
use acctl_results::JobSettings;
use serde_json::{Value, json};

use crate::JobError;
use crate::limits::MAX_SETTINGS_BYTES;

/// Returns the first key, at any depth, that has a value in `given` and is missing from `known`.
fn first_unknown_key<'a>(given: &'a Value, known: &Value) -> Option<&'a str> {
    given.as_object()?.iter().find_map(|(key, value)| match known.get(key) {
        Some(known_value) => first_unknown_key(value, known_value),
        None if value.is_null() => None,
        None => Some(key.as_str()),
    })
}

/// Parses and checks settings. A setting that this release does not know is refused, never ignored.
pub(crate) fn parse_settings(json: &str) -> Result<JobSettings, JobError> {
    at_most(json.len(), MAX_SETTINGS_BYTES, "bytes of settings")?;
    let invalid = |cause: String| JobError::Invalid(format!("the job's settings: {cause}"));
    let given: Value = serde_json::from_str(json).map_err(|cause| invalid(cause.to_string()))?;
    let settings: JobSettings =
        serde_json::from_value(given.clone()).map_err(|cause| invalid(cause.to_string()))?;

    // Parsing skips unknown keys, so they are the ones that do not survive the round trip.
    if let Some(key) = first_unknown_key(&given, &json!(settings)) {
        return Err(invalid(format!("`{key}` is not known here; upgrade acctl")));
    }
    check_settings(&settings)?;
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_are_read_whole_or_refused() {
        let defaults = serde_json::to_string(&JobSettings::default()).unwrap();
        assert_eq!(parse_settings(&defaults).unwrap(), JobSettings::default());

        // A stored job that names no engine is from a release that had only the network.
        let released = parse_settings(r#"{"samples": 5}"#).unwrap();
        assert_eq!(released.request.engine, Some(acctl_pipeline::Engine::Network));

        let with_unknown_null = parse_settings(r#"{"samples": 5, "later": null}"#).unwrap();
        assert_eq!(with_unknown_null.request.samples, 5);

        for (json, cause) in [
            (r#"{"sampler": {"later": 1}}"#, "`later` is not known"),
            (r#"{"samples": 20001}"#, "the limit is 20000"),
            (r#"{"beta": -1}"#, "positive"),
            ("[", "EOF"),
        ] {
            assert!(parse_settings(json).unwrap_err().to_string().contains(cause), "{json}");
        }
    }
}
