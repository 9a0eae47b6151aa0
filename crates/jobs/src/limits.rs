//! What the job service takes. `docs/campaigns.md` states the same.

use acctl_pipeline::check_settings;
pub(crate) use acctl_pipeline::{OWN_BYTES, at_most, same_kernel};
use acctl_results::JobSettings;
use serde_json::Value;

use crate::JobError;

pub(crate) const CURVES: usize = 250_000;
pub(crate) const JOB_BYTES: u64 = 64 << 30;
pub(crate) const MODEL_BYTES: usize = 1 << 30;
/// One input file of the largest size, and room for its names.
pub(crate) const MESSAGE_BYTES: usize = 33 << 20;
/// Of a job's or a model's name, and of a key.
const NAME_BYTES: usize = 200;
/// Of a path, and of the reason for a failure.
pub(crate) const TEXT_BYTES: usize = 4096;
const SETTINGS_BYTES: usize = 1 << 16;
pub(crate) const FETCHED_CURVES: usize = 1000;
/// Large files travel in pieces of this size, and small ones in batches of about this size.
pub(crate) const PIECE_BYTES: usize = 1 << 20;

pub(crate) fn check_name(name: &str, what: &str) -> Result<(), JobError> {
    match (1..=NAME_BYTES).contains(&name.len()) {
        true => Ok(()),
        false => Err(JobError::Invalid(format!("{what} must have 1 to {NAME_BYTES} bytes"))),
    }
}

pub(crate) fn shorten(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(TEXT_BYTES));
    text
}

/// The first key of `given` that `known` lacks.
fn unknown_key<'a>(given: &'a Value, known: &Value) -> Option<&'a str> {
    given.as_object()?.iter().find_map(|(key, value)| match known.get(key) {
        Some(known) => unknown_key(value, known),
        None => Some(&**key).filter(|_| !value.is_null()),
    })
}

/// Reads settings from another process. One that this release does not know is never ignored.
pub(crate) fn settings(json: &str) -> Result<JobSettings, JobError> {
    at_most(json.len(), SETTINGS_BYTES, "bytes of settings")?;
    let invalid = |cause: String| JobError::Invalid(format!("the job's settings: {cause}"));
    let given: Value = serde_json::from_str(json).map_err(|cause| invalid(cause.to_string()))?;
    let settings: JobSettings =
        serde_json::from_value(given.clone()).map_err(|cause| invalid(cause.to_string()))?;
    if let Some(key) = unknown_key(&given, &serde_json::json!(settings)) {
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
        let own = serde_json::to_string(&JobSettings::default()).unwrap();
        assert_eq!(settings(&own).unwrap(), JobSettings::default());
        assert_eq!(settings(r#"{"samples": 5, "later": null}"#).unwrap().request.samples, 5);
        for (json, cause) in [
            (r#"{"sampler": {"later": 1}}"#, "`later` is not known"),
            (r#"{"samples": 20001}"#, "the limit is 20000"),
            (r#"{"beta": -1}"#, "positive"),
            ("[", "EOF"),
        ] {
            assert!(settings(json).unwrap_err().to_string().contains(cause), "{json}");
        }
    }
}
