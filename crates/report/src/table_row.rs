//! Builds the JSON for one curve's row in the page's table.

use std::collections::BTreeSet;

use acctl_results::{HeadlineFigures, IndexRow, SpectrumOverview};
use serde_json::{Value, json};

use crate::rounding::rounded;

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
        "axes": row.axes,
        "sketch": overview.map(sketch_json),
    })
}

/// Returns an observable's 5 %, 50 % and 95 % quantiles and its unit, if the curve has it.
fn observable_json(figures: &HeadlineFigures, name: &str) -> Option<Value> {
    let found = figures.observables.get(name)?;
    Some(json!([rounded(found.q05), rounded(found.q50), rounded(found.q95), found.unit]))
}

fn sketch_json(overview: &SpectrumOverview) -> Value {
    json!([
        overview.omega.map(rounded),
        rounded(overview.top),
        overview.levels,
        overview.bottom() < 0.0
    ])
}
