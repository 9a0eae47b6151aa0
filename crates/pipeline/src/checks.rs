//! Checks a job's settings and sizes, so that a wrong request is refused before any work is done.

use std::fmt::Display;
use std::ops::RangeInclusive;

use acctl_physics::Kernel;
use acctl_posterior::{MAX_SAMPLES, PosteriorError};
use acctl_results::JobSettings;

use crate::PipelineError;

/// The settings that are one curve's own may take at most this many bytes as JSON.
pub const OWN_BYTES: usize = 1 << 14;
/// A job may ask for the weights of at most this many ranges and functions of ω.
const MAX_WINDOWS: usize = 32;
/// A physical scale must lie in this range, so that its square is finite and is not zero.
const SCALE_RANGE: RangeInclusive<f64> = 1e-100..=1e100;

/// Checks that a count or a size, `found`, does not exceed `limit`.
///
/// Otherwise it returns [`PipelineError::TooLarge`]. `what` names the things counted, in the
/// plural: with "curves in the job", the error reads "there are 12 curves in the job; the limit is
/// 10".
pub fn at_most<T: PartialOrd + Display>(
    found: T,
    limit: T,
    what: &str,
) -> Result<(), PipelineError> {
    if found <= limit {
        Ok(())
    } else {
        Err(PipelineError::TooLarge(format!("there are {found} {what}; the limit is {limit}")))
    }
}

/// Checks all that can be known about the settings of a whole job without its curves or its model.
pub fn check_settings(settings: &JobSettings) -> Result<(), PipelineError> {
    let JobSettings { reading, request, temperature, presentation, .. } = settings;
    at_most(request.samples, MAX_SAMPLES, "samples")?;
    check_scales(&[reading.beta, reading.sigma, request.mass, request.sum_rule, *temperature])?;
    // If the job states no kernel, each curve's file decides its own. The settings are then refused
    // here only if they suit no kernel at all.
    let others = [Kernel::Fermionic, Kernel::Bose, Kernel::ZeroTemperature];
    let suits_another =
        || others.into_iter().any(|kernel| check_spectrum(settings, kernel).is_ok());
    if reading.stated_kernel().is_some() || !suits_another() {
        check_for_job_kernel(settings)?;
    }

    if request.samples == 1 {
        let cause = "a curve needs at least 2 samples, or 0 for only the estimate and the bands";
        return Err(PipelineError::Invalid(cause.into()));
    }
    let ranges = || presentation.windows.iter().chain(&presentation.peaks);
    let all_rise = ranges().all(|[from, to]| from < to);
    if ranges().count() + presentation.weight_functions.len() > MAX_WINDOWS || !all_rise {
        let cause = format!("there may be at most {MAX_WINDOWS} windows and peaks, each rising");
        return Err(PipelineError::Invalid(cause));
    }
    if !settings.labels.is_empty() || !settings.companions.is_empty() {
        let cause = "labels and companions belong to a curve's own settings";
        return Err(PipelineError::Invalid(cause.into()));
    }
    Ok(())
}

/// Refuses the settings that have no meaning for the job's kernel, which is the symmetric one
/// unless the job states another.
pub(crate) fn check_for_job_kernel(settings: &JobSettings) -> Result<(), PipelineError> {
    check_spectrum(settings, settings.reading.kernel())
        .map_err(|cause| PipelineError::Invalid(cause.to_string()))
}

/// Refuses the settings that have no meaning for a curve of this `kernel`.
pub(crate) fn check_spectrum(settings: &JobSettings, kernel: Kernel) -> Result<(), PosteriorError> {
    let JobSettings { reading, request, temperature, presentation, .. } = settings;
    let constant = reading.sigma_infinity;
    let cause = if reading.self_energy && kernel != Kernel::Fermionic {
        "--self-energy needs the fermionic kernel"
    } else if constant.is_some_and(|constant| !reading.self_energy || !constant.is_finite()) {
        "--sigma-infinity needs --self-energy, and a finite number"
    } else if kernel == Kernel::ZeroTemperature && (reading.beta.is_some() || temperature.is_some())
    {
        "the zero-temperature kernel takes neither --beta nor --temperature"
    } else {
        return presentation.check_spectrum(kernel, reading.signed, request);
    };
    Err(PosteriorError::Units(cause.into()))
}

/// Checks that each of the physical scales that are given is positive, and not extreme.
pub(crate) fn check_scales(scales: &[Option<f64>]) -> Result<(), PipelineError> {
    if !scales.iter().flatten().all(|scale| SCALE_RANGE.contains(scale)) {
        let cause = "beta, sigma, mass, sum_rule and temperature must be positive";
        return Err(PipelineError::Invalid(cause.into()));
    }
    Ok(())
}

/// Checks that the settings ask for a kernel that the model serves.
pub fn same_kernel(
    settings: &JobSettings,
    card: &acctl_model::ModelCard,
) -> Result<(), PipelineError> {
    // `--model fermionic` alone does not state a kernel, and must not give a bosonic spectrum.
    let serves_any = card.design.serves_both_kernels() && card.kernel == Kernel::Symmetric;
    if serves_any || settings.reading.kernel().sampled() == card.kernel {
        return Ok(());
    }
    let (name, advice) = match card.kernel {
        Kernel::Fermionic => ("fermionic", "add --kernel fermionic"),
        _ => ("symmetric", "name a fermionic model, or none"),
    };
    Err(PipelineError::Invalid(format!("the model is for the {name} kernel; {advice}")))
}
