//! The settings in which one curve of a job may differ from the others.

use std::collections::BTreeMap;

use acctl_formats::{CompanionRole, Labels, ManifestEntry};
use acctl_results::{InputFile, JobSettings};
use serde::{Deserialize, Serialize};

use crate::{PipelineError, settings};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CurveOverrides {
    beta: Option<f64>,
    sigma: Option<f64>,
    temperature: Option<f64>,
    mass: Option<f64>,
    /// Its name in its file, which settles the job's `select`; empty if the file has no other curve.
    pub(crate) part: Option<String>,
    pub(crate) labels: Labels,
    pub(crate) companions: BTreeMap<CompanionRole, InputFile>,
}

impl CurveOverrides {
    pub(crate) fn of(entry: &ManifestEntry) -> Self {
        let &ManifestEntry { beta, sigma, temperature, mass, .. } = entry;
        Self { beta, sigma, temperature, mass, labels: entry.labels.clone(), ..Self::default() }
    }

    /// Empty if the curve has none.
    pub fn to_json(&self) -> String {
        if *self == Self::default() { String::new() } else { serde_json::json!(self).to_string() }
    }

    pub fn from_json(json: &str) -> Result<Self, PipelineError> {
        settings::at_most(json.len(), settings::OWN_BYTES, "bytes in a curve's own settings")?;
        let own: Self = match json {
            "" => Self::default(),
            _ => serde_json::from_str(json).map_err(|cause| {
                PipelineError::Invalid(format!("a curve's own settings: {cause}"))
            })?,
        };
        settings::positive(&[own.beta, own.sigma, own.temperature, own.mass]).map(|()| own)
    }

    /// The job's settings, with these in their place.
    pub fn over(&self, job: &JobSettings) -> JobSettings {
        let mut settings = job.clone();
        let has_errors = self.companions.keys().any(CompanionRole::states_errors);
        let reading = &mut settings.reading;
        reading.beta = self.beta.or(reading.beta);
        reading.sigma = self.sigma.or(reading.sigma.filter(|_| !has_errors));
        if let Some(part) = &self.part {
            reading.select =
                Some(part.clone()).filter(|part| !part.is_empty()).into_iter().collect();
        }
        settings.temperature = self.temperature.or(job.temperature);
        settings.request.mass = self.mass.or(job.request.mass);
        (settings.labels, settings.companions) = (self.labels.clone(), self.companions.clone());
        settings
    }
}
