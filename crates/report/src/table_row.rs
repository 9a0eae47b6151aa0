//! Builds the JSON for one curve's row in the page's table.

use std::collections::BTreeSet;

use acctl_posterior::Peak;
use acctl_results::{HeadlineFigures, IndexRow, SpectrumOverview};
use serde_json::{Value, json};

use crate::rounding::rounded;

/// A campaign's map marks the peaks that are real with this probability or more.
const BRANCH_SHARE: f64 = 0.9;

/// Returns a row's JSON, in which `id` links it to the curve's plots.
///
/// It has a value for each of `observables`, in their order. `lambda` is the λ of the relative UPV.
pub(crate) fn to_json(
    id: usize,
    row: &IndexRow,
    observables: &BTreeSet<&String>,
    lambda: f64,
) -> Value {
    let figures = match &row.result {
        Ok(figures) => figures,
        Err(error) => {
            return json!({ "id": id, "name": row.name, "verdict": "failed", "error": error });
        }
    };
    let warning_codes: Vec<_> = figures.warnings.iter().map(|warning| &warning.code).collect();
    let values: Vec<_> = observables.iter().map(|name| observable_json(figures, name)).collect();
    let overview = row.overview.as_ref();
    json!({
        "id": id,
        "name": row.name,
        "verdict": figures.verdict,
        "chi2": rounded(figures.chi2_per_point),
        "upv": figures.upv.map(rounded),
        "relative": overview.and_then(|overview| overview.upv(lambda)).map(rounded),
        "beta": row.beta,
        "labels": row.labels,
        "codes": warning_codes,
        "values": values,
        "branches": figures.peaks.iter().filter_map(branch_json).collect::<Vec<_>>(),
        "axes": row.axes,
        "sketch": overview.map(sketch_json),
    })
}

/// Returns an observable's 5 %, 50 % and 95 % quantiles and its unit, if the curve has it.
fn observable_json(figures: &HeadlineFigures, name: &str) -> Option<Value> {
    let found = figures.observables.get(name)?;
    let [low, median, high] = [found.q05, found.q50, found.q95].map(rounded);
    Some(json!([low, median, high, found.unit]))
}

/// Returns the 5 %, 50 % and 95 % quantiles of a peak's position, if it is probably real.
fn branch_json(peak: &Peak) -> Option<Value> {
    let position = peak.position.as_ref().filter(|_| peak.share >= Some(BRANCH_SHARE))?;
    Some(json!([position.q05, position.q50, position.q95].map(rounded)))
}

fn sketch_json(overview: &SpectrumOverview) -> Value {
    json!([
        overview.omega.map(rounded),
        rounded(overview.top),
        overview.levels,
        overview.bottom() < 0.0
    ])
}
