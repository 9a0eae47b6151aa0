//! Checks of the settings of a job.

use acctl_physics::Kernel;
use acctl_posterior::MAX_SAMPLES;
use acctl_results::JobSettings;

use crate::PipelineError;

/// Of the settings that are one curve's own.
pub const OWN_BYTES: usize = 1 << 14;
const WINDOWS: usize = 32;

pub fn at_most<T: PartialOrd + std::fmt::Display>(
    found: T,
    limit: T,
    what: &str,
) -> Result<(), PipelineError> {
    match found <= limit {
        true => Ok(()),
        false => {
            Err(PipelineError::TooLarge(format!("there are {found} {what}; the limit is {limit}")))
        }
    }
}

pub fn check_settings(settings: &JobSettings) -> Result<(), PipelineError> {
    let JobSettings { reading, request, temperature, presentation, .. } = settings;
    let is_range = |&[from, to]: &[f64; 2]| from < to;
    at_most(request.samples, MAX_SAMPLES, "samples")?;
    positive(&[reading.beta, reading.sigma, request.mass, request.sum_rule, *temperature])?;
    let checked = presentation.check(reading.kernel.unwrap_or(Kernel::Symmetric), request);
    checked.map_err(|cause| PipelineError::Invalid(cause.to_string()))?;
    Err(PipelineError::Invalid(if request.samples < 2 {
        "a curve needs at least 2 samples".into()
    } else if presentation.windows.len() > WINDOWS || !presentation.windows.iter().all(is_range) {
        format!("there may be at most {WINDOWS} windows, each rising")
    } else if !settings.labels.is_empty() || !settings.companions.is_empty() {
        "labels and companions belong to a curve's own settings".into()
    } else {
        return Ok(());
    }))
}

pub(crate) fn positive(scales: &[Option<f64>]) -> Result<(), PipelineError> {
    match scales.iter().flatten().all(|value| (1e-100..=1e100).contains(value)) {
        true => Ok(()),
        false => Err(PipelineError::Invalid(
            "beta, sigma, mass, sum_rule and temperature must be positive".into(),
        )),
    }
}

pub fn same_kernel(settings: &JobSettings, model: Kernel) -> Result<(), PipelineError> {
    let (name, advice) = match model {
        _ if settings.reading.kernel.unwrap_or(Kernel::Symmetric) == model => return Ok(()),
        Kernel::Fermionic => ("fermionic", "add --kernel fermionic"),
        _ => ("symmetric", "name a fermionic model, or none"),
    };
    Err(PipelineError::Invalid(format!("the model is for the {name} kernel; {advice}")))
}
