//! Forecasts what more statistics would do for a stored result.

use std::path::Path;

use acctl_model::Model;
use acctl_posterior::{Forecast, ForecastRequest, band_width};
use acctl_results::{JobSettings, ResultFiles};
use serde::Serialize;

use crate::PipelineError;

/// Says how wide one 90 % interval is, and how wide it would be with more statistics.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ForecastWidth {
    /// This is `band`, or the name of an observable.
    pub name: String,
    /// The band's width is a share of the spectrum, and has no unit.
    pub unit: String,
    /// This is the result's own width.
    pub now: f64,
    /// These are the widths for each of [`Forecast::STATISTICS`].
    pub widths: [f64; 3],
}

/// Forecasts the band and each observable of a `result`. It takes the time of twenty curves.
///
/// `model` is the file of the model that drew it, which is needed unless that is built in.
pub fn forecast(
    result: &ResultFiles,
    model: Option<&Path>,
) -> Result<Vec<ForecastWidth>, PipelineError> {
    let summary = &result.summary;
    let invalid = |cause: &str| PipelineError::Invalid(cause.into());
    if !summary.has_samples() {
        return Err(invalid("this result has no samples; run it again without --samples 0"));
    }
    let used = &summary.provenance.model;
    let model = Model::open(model.unwrap_or(Path::new(&used.name))).ok();
    let Some(model) = model.filter(|model| model.sha256() == used.sha256) else {
        return Err(invalid("give --model the file that drew this result, or run the curve again"));
    };

    let incomplete = || invalid("this result does not hold its noise; run the curve again");
    let curve = &result.curve().ok_or_else(incomplete)?;
    let columns = result.spectrum_columns().ok_or_else(incomplete)?;
    let column = |name: &str| columns.get(name).ok_or_else(incomplete);
    let (omega, weights) = (column("omega")?, &result.array("weights").ok_or_else(incomplete)?);
    let examples = result.array("examples").ok_or_else(incomplete)?;
    let samples: &Vec<Vec<f64>> = &examples.chunks_exact(omega.len()).map(Vec::from).collect();

    let JobSettings { request, presentation, temperature, .. } = &summary.provenance.settings;
    let temperature = *temperature;
    let options = &request.for_element(summary.is_off_diagonal());
    let request =
        ForecastRequest { curve, options, presentation, temperature, omega, weights, samples };
    let forecast = Forecast::new(&model, &request).map_err(|cause| invalid(&cause.to_string()))?;

    let row = |name: &str, unit: &str, now: f64, factors: [f64; 3]| ForecastWidth {
        name: name.into(),
        unit: unit.into(),
        now,
        widths: factors.map(|factor| factor * now),
    };
    let widths: Vec<f64> =
        column("q95")?.iter().zip(column("q05")?).map(|(high, low)| high - low).collect();
    let band = row("band", "", band_width(weights, column("mean")?, &widths), forecast.band);
    let observables = summary.observables.iter().filter_map(|(name, found)| {
        Some(row(name, &found.unit, found.q95 - found.q05, *forecast.observables.get(name)?))
    });
    Ok(std::iter::once(band).chain(observables).collect())
}
