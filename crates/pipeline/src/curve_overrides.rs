//! Holds the settings in which one curve of a job may differ from the others.

use std::collections::BTreeMap;

use acctl_formats::{CompanionRole, Labels, ManifestEntry, ReadOptions};
use acctl_results::{InputFile, JobSettings};
use serde::{Deserialize, Serialize};

use crate::PipelineError;
use crate::checks::{OWN_BYTES, at_most, check_scales};
use crate::manifest_settings::ManifestSettings;

/// One curve's own settings, from its row in a manifest and from its file.
///
/// A number that is `None` leaves the job's value in force. The job service sends these settings
/// with each curve, as JSON.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CurveOverrides {
    beta: Option<f64>,
    sigma: Option<f64>,
    temperature: Option<f64>,
    mass: Option<f64>,
    /// The curve's name within its file, which replaces the job's `select`. It is empty if the file
    /// has no other curve.
    pub(crate) part: Option<String>,
    pub(crate) labels: Labels,
    label_spellings: BTreeMap<String, String>,
    /// The other files that were read for the curve, such as those with its times or errors.
    pub(crate) companions: BTreeMap<CompanionRole, InputFile>,
    analysis: ManifestSettings,
}

impl CurveOverrides {
    /// Takes the settings and the labels from a row of a manifest.
    pub(crate) fn of(entry: &ManifestEntry) -> Result<Self, PipelineError> {
        let &ManifestEntry { beta, sigma, temperature, mass, .. } = entry;
        let mut labels = entry.labels.clone();
        let analysis = ManifestSettings::take_from(&mut labels).map_err(|cause| {
            PipelineError::Invalid(format!(
                "the manifest's row for {}: {cause}",
                entry.file.display()
            ))
        })?;
        let mut label_spellings = entry.label_spellings.clone();
        label_spellings.retain(|name, _| labels.contains_key(name));
        Ok(Self {
            beta,
            sigma,
            temperature,
            mass,
            labels,
            label_spellings,
            analysis,
            ..Self::default()
        })
    }

    /// Records that the curve's file says that it is a self-energy, so that its result says so too.
    pub(crate) fn mark_as_self_energy(&mut self) {
        self.analysis.self_energy = Some(true);
    }

    /// Returns the settings as JSON, or empty text if the curve has none of its own.
    pub fn to_json(&self) -> String {
        if *self == Self::default() { String::new() } else { serde_json::json!(self).to_string() }
    }

    /// Parses and checks the text that [`to_json`](Self::to_json) gave in another process.
    pub fn from_json(json: &str) -> Result<Self, PipelineError> {
        at_most(json.len(), OWN_BYTES, "bytes in a curve's own settings")?;
        if json.is_empty() {
            return Ok(Self::default());
        }
        let overrides: Self = serde_json::from_str(json)
            .map_err(|cause| PipelineError::Invalid(format!("a curve's own settings: {cause}")))?;
        check_scales(&[overrides.beta, overrides.sigma, overrides.temperature, overrides.mass])?;
        Ok(overrides)
    }

    /// Returns the job's options for reading, overridden by this curve's β and by the reading
    /// options in its manifest row. They may decide how its file is cut into curves.
    pub(crate) fn over_reading(&self, job: &ReadOptions) -> ReadOptions {
        let mut options = job.clone();
        options.beta = self.beta.or(job.beta);
        self.analysis.apply_to_reading(&mut options);
        options
    }

    /// Returns the job's settings, overridden by this curve's own.
    pub fn over(&self, job: &JobSettings) -> JobSettings {
        let mut settings = job.clone();
        settings.reading = self.over_reading(&job.reading);
        settings.temperature = self.temperature.or(job.temperature);
        settings.request.mass = self.mass.or(job.request.mass);
        self.analysis.apply_to(&mut settings);
        settings.labels = self.labels.clone();
        settings.label_spellings = self.label_spellings.clone();
        settings.companions = self.companions.clone();

        // A file with the curve's own errors takes precedence over the job's σ.
        let has_error_file = self.companions.keys().any(CompanionRole::states_errors);
        let job_sigma = if has_error_file { None } else { job.reading.sigma };
        settings.reading.sigma = self.sigma.or(job_sigma);

        if let Some(part) = &self.part {
            settings.reading.select = if part.is_empty() { Vec::new() } else { vec![part.clone()] };
        }
        settings
    }
}
