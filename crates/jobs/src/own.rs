//! The settings in which one curve of a job may differ from the others.

use std::collections::BTreeMap;

use acctl_formats::{Companion, Entry, Labels};
use acctl_store::{Input, Settings};
use serde::{Deserialize, Serialize};

use crate::{JobError, limits};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Own {
    beta: Option<f64>,
    sigma: Option<f64>,
    temperature: Option<f64>,
    mass: Option<f64>,
    /// Its name in its file, which settles the job's `select`; empty if the file has no other curve.
    pub(crate) part: Option<String>,
    pub(crate) labels: Labels,
    pub(crate) companions: BTreeMap<Companion, Input>,
}

impl Own {
    pub(crate) fn of(entry: &Entry) -> Self {
        let &Entry { beta, sigma, temperature, mass, .. } = entry;
        Self { beta, sigma, temperature, mass, labels: entry.labels.clone(), ..Self::default() }
    }

    /// Empty if the curve has none.
    pub(crate) fn to_json(&self) -> String {
        if *self == Self::default() { String::new() } else { serde_json::json!(self).to_string() }
    }

    pub(crate) fn from_json(json: &str) -> Result<Self, JobError> {
        limits::at_most(json.len(), limits::OWN_BYTES, "bytes in a curve's own settings")?;
        let own: Self = match json {
            "" => Self::default(),
            _ => serde_json::from_str(json)
                .map_err(|cause| JobError::Invalid(format!("a curve's own settings: {cause}")))?,
        };
        limits::positive(&[own.beta, own.sigma, own.temperature, own.mass]).map(|()| own)
    }

    /// The job's settings, with these in their place.
    pub(crate) fn over(&self, job: &Settings) -> Settings {
        let mut settings = job.clone();
        let has_errors = self.companions.keys().any(Companion::states_errors);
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
