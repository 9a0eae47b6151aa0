//! `index.csv`: a row for each curve.

use std::collections::{BTreeMap, BTreeSet};

use acctl_formats::{Label, Labels};
use acctl_physics::{Verdict, Warning};
use acctl_posterior::{Observable, Peak};
use serde::Serialize;

use crate::{SpectrumOverview, Summary};

/// Columns for labels and for the other observables follow.
const HEADER: [&str; 13] = [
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
    "verdict",
    "upv_relative",
    "beta",
];
/// Files may each bring labels of their own.
const MAX_LABELS: usize = 64;

/// The headline figures of a result.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct HeadlineFigures {
    pub verdict: Verdict,
    pub chi2_per_point: f64,
    pub upv: f64,
    pub observables: BTreeMap<String, Observable>,
    pub peaks: Vec<Peak>,
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct IndexRow {
    pub name: String,
    pub input: String,
    /// The figures, or why there are none.
    pub result: Result<HeadlineFigures, String>,
    /// Its name in its file; empty if that has no other curve.
    #[doc(hidden)]
    pub part: String,
    #[doc(hidden)]
    pub beta: Option<f64>,
    #[doc(hidden)]
    pub labels: Labels,
    /// The spectrum's symbol, its unit, and that of ω.
    #[doc(hidden)]
    pub axes: [String; 3],
    #[doc(hidden)]
    pub overview: Option<SpectrumOverview>,
}

impl IndexRow {
    pub fn done(name: &str, summary: &Summary) -> Self {
        let figures = HeadlineFigures {
            verdict: Verdict::of(&summary.warnings),
            chi2_per_point: summary.chi2_per_point,
            upv: summary.upv,
            observables: summary.observables.clone(),
            peaks: summary.peaks.clone(),
            warnings: summary.warnings.clone(),
        };
        let settings = &summary.provenance.settings;
        let shown = &settings.presentation;
        Self {
            name: name.into(),
            input: summary.provenance.input.path.clone(),
            result: Ok(figures),
            part: settings.reading.select.first().cloned().unwrap_or_default(),
            beta: Some(summary.beta),
            labels: settings.labels.clone(),
            axes: [
                shown.function_symbol(summary.provenance.model.kernel).into(),
                shown.spectrum_symbol(0),
                shown.omega_symbol(),
            ],
            overview: summary.overview.clone(),
        }
    }

    pub fn failed(name: &str, input: &str, error: String) -> Self {
        let (part, beta, labels, axes, overview) = Default::default();
        let (name, input, result) = (name.into(), input.into(), Err(error));
        Self { name, input, result, part, beta, labels, axes, overview }
    }
}

fn is_formula(cell: &str) -> bool {
    cell.trim_start().starts_with(['=', '+', '-', '@'])
}

/// Text that a spreadsheet would run as a formula gets a leading apostrophe.
fn text(cell: &str) -> String {
    if is_formula(cell) { format!("'{cell}") } else { cell.into() }
}

fn number(value: Option<f64>) -> String {
    value.map_or(String::new(), |value| format!("{value:?}"))
}

/// An observable's mean, deviation and unit.
fn observable(row: &IndexRow, name: &str) -> [String; 3] {
    let found = row.result.as_ref().ok().and_then(|figures| figures.observables.get(name));
    let unit = text(found.map_or("", |found| &found.unit));
    [number(found.map(|found| found.mean)), number(found.map(|found| found.std)), unit]
}

pub(crate) fn csv<'a>(rows: impl Iterator<Item = &'a IndexRow>) -> std::io::Result<Vec<u8>> {
    let rows: Vec<&IndexRow> = rows.collect();
    let lambda =
        SpectrumOverview::relative_lambda(rows.iter().filter_map(|row| row.overview.as_ref()));
    let labels: BTreeSet<&String> = rows.iter().flat_map(|row| row.labels.keys()).collect();
    let labels: Vec<&String> = labels.into_iter().take(MAX_LABELS).collect();
    let names = rows.iter().flat_map(|row| &row.result).flat_map(|f| f.observables.keys());
    let names: BTreeSet<&String> = names.filter(|name| *name != "diffusion").collect();

    let mut writer = csv::Writer::from_writer(Vec::new());
    let headings = labels.iter().map(|name| format!("label_{name}"));
    let headings =
        headings.chain(names.iter().flat_map(|n| ["", "_std", "_unit"].map(|s| text(n) + s)));
    writer.write_record(HEADER.map(String::from).into_iter().chain(headings))?;
    for row in rows {
        let (figures, error) = (row.result.as_ref().ok(), row.result.as_ref().err());
        let codes: Vec<&str> = figures.iter().flat_map(|f| &f.warnings).map(|w| &*w.code).collect();
        let [diffusion, diffusion_std, diffusion_unit] = observable(row, "diffusion");
        let fixed = [
            text(&row.name),
            if figures.is_some() { "ok" } else { "failed" }.into(),
            number(figures.map(|figures| figures.chi2_per_point)),
            number(figures.map(|figures| figures.upv)),
            diffusion,
            diffusion_std,
            diffusion_unit,
            text(&codes.join(" ")),
            text(&row.input),
            text(error.map_or("", |error| error)),
            figures.map_or("failed", |figures| figures.verdict.name()).into(),
            number(row.overview.as_ref().map(|overview| overview.upv(lambda))),
            number(row.beta),
        ];
        let labels = labels.iter().map(|&name| match row.labels.get(name) {
            Some(Label::Text(label)) => text(label),
            label => label.map_or(String::new(), Label::to_string),
        });
        let others = names.iter().flat_map(|name| observable(row, name));
        writer.write_record(fixed.into_iter().chain(labels).chain(others))?;
    }
    writer.into_inner().map_err(|error| error.into_error())
}

/// The rows of an index that are failures, which are recorded nowhere else.
pub(crate) fn failures(csv: &[u8]) -> Vec<IndexRow> {
    let failure = |record: csv::StringRecord| {
        let cell = |name: &str| {
            let cell = record.get(HEADER.iter().position(|heading| *heading == name)?)?;
            Some(cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell))
        };
        let row = IndexRow::failed(cell("name")?, cell("input")?, cell("error")?.into());
        (cell("status")? == "failed").then_some(row)
    };
    csv::Reader::from_reader(csv).into_records().flatten().filter_map(failure).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_commas_and_quotes_stay_text() {
        let row = IndexRow::failed("=1+1", "@a,b", "-\"x\"\ny".into());
        let csv = String::from_utf8(csv([&row].into_iter()).unwrap()).unwrap();
        assert!(
            csv.ends_with("\n'=1+1,failed,,,,,,,\"'@a,b\",\"'-\"\"x\"\"\ny\",failed,,\n"),
            "{csv}"
        );
        let read = failures(csv.as_bytes()).remove(0);
        assert_eq!(
            (read.name, read.input, read.result.err()),
            (row.name, row.input, row.result.err())
        );
    }
}
