//! `index.csv`: a row for each curve.

use std::collections::BTreeMap;

use acctl_physics::Warning;
use acctl_posterior::Observable;
use serde::Serialize;

use crate::Summary;

const HEADER: [&str; 10] = [
    "name",
    "status",
    "chi2_per_point",
    "upv",
    "diffusion",
    "diffusion_std",
    "diffusion_unit",
    "warnings",
    "input",
    "error",
];

/// The headline figures of a result.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Figures {
    pub chi2_per_point: f64,
    pub upv: f64,
    pub observables: BTreeMap<String, Observable>,
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IndexRow {
    pub name: String,
    pub input: String,
    /// The figures, or why there are none.
    pub result: Result<Figures, String>,
}

impl IndexRow {
    pub fn done(name: &str, summary: &Summary) -> Self {
        let figures = Figures {
            chi2_per_point: summary.chi2_per_point,
            upv: summary.upv,
            observables: summary.observables.clone(),
            warnings: summary.warnings.clone(),
        };
        Self {
            name: name.into(),
            input: summary.provenance.input.path.clone(),
            result: Ok(figures),
        }
    }

    pub fn failed(name: &str, input: &str, error: String) -> Self {
        Self { name: name.into(), input: input.into(), result: Err(error) }
    }
}

/// Text that a spreadsheet would run as a formula gets a leading apostrophe.
fn text(cell: &str) -> String {
    let formula = cell.trim_start().starts_with(['=', '+', '-', '@']);
    if formula { format!("'{cell}") } else { cell.into() }
}

pub(crate) fn csv<'a>(rows: impl Iterator<Item = &'a IndexRow>) -> std::io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(HEADER)?;
    for row in rows {
        let (figures, error) = (row.result.as_ref().ok(), row.result.as_ref().err());
        let diffusion = figures.and_then(|figures| figures.observables.get("diffusion"));
        let number = |value: Option<f64>| value.map_or(String::new(), |value| format!("{value:?}"));
        let codes: Vec<&str> = figures.iter().flat_map(|f| &f.warnings).map(|w| &*w.code).collect();
        writer.write_record([
            text(&row.name),
            if figures.is_some() { "ok" } else { "failed" }.into(),
            number(figures.map(|figures| figures.chi2_per_point)),
            number(figures.map(|figures| figures.upv)),
            number(diffusion.map(|diffusion| diffusion.mean)),
            number(diffusion.map(|diffusion| diffusion.std)),
            text(diffusion.map_or("", |diffusion| &diffusion.unit)),
            text(&codes.join(" ")),
            text(&row.input),
            text(error.map_or("", |error| error)),
        ])?;
    }
    writer.into_inner().map_err(|error| error.into_error())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_commas_and_quotes_stay_text() {
        let row = IndexRow::failed("=1+1", "@a,b", "-\"x\"\ny".into());
        let csv = String::from_utf8(csv([&row].into_iter()).unwrap()).unwrap();
        assert!(csv.ends_with("\n'=1+1,failed,,,,,,,\"'@a,b\",\"'-\"\"x\"\"\ny\"\n"), "{csv}");
    }
}
