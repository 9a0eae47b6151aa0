//! Writes `index.csv`, which has a row for each curve, and reads the failures back from it.

use std::collections::BTreeSet;

use acctl_formats::Label;

use crate::{IndexRow, SpectrumOverview};

/// Every index starts with these columns. Those of the labels and the other observables follow.
const FIXED_HEADINGS: [&str; 13] = [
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
const HEADINGS_OF_EVERY_RELEASE: usize = 10;
/// An observable's first column has its median, and the others have these endings.
const ENDINGS: [&str; 6] = ["", "_q05", "_q95", "_mean", "_std", "_unit"];
/// The diffusion coefficient has these columns apart from its fixed ones.
const DIFFUSION_HEADINGS: [&str; 3] = ["diffusion_q05", "diffusion_q95", "diffusion_mean"];
/// Each file may bring labels of its own, so the number of their columns is limited.
const MAX_LABELS: usize = 64;

/// Returns the bytes of the index that has these rows.
pub fn encode_index(rows: &[&IndexRow]) -> Vec<u8> {
    const IN_MEMORY: &str = "rows of one length can be written to memory";
    let overviews = rows.iter().filter_map(|row| row.overview.as_ref());
    let lambda = SpectrumOverview::relative_lambda(overviews);
    let labels = label_names(rows);
    let observables = other_observable_names(rows);

    let mut headings = Vec::from(FIXED_HEADINGS.map(String::from));
    for name in &labels {
        headings.push(format!("label_{}", without_controls(name)));
    }
    headings.extend(DIFFUSION_HEADINGS.map(String::from));
    for name in &observables {
        headings.extend(ENDINGS.map(|suffix| text_cell(name) + suffix));
    }
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(headings).expect(IN_MEMORY);

    for row in rows {
        let mut cells = Vec::from(fixed_cells(row, lambda));
        for name in &labels {
            cells.push(label_cell(row, name));
        }
        cells.extend_from_slice(&observable_cells(row, "diffusion")[1..=DIFFUSION_HEADINGS.len()]);
        for name in &observables {
            cells.extend(observable_cells(row, name));
        }
        writer.write_record(cells).expect(IN_MEMORY);
    }
    writer.into_inner().expect(IN_MEMORY)
}

/// Returns whether a file that starts with this text is an index, with no columns but acctl's own.
pub(crate) fn has_own_headings(start: &str) -> bool {
    let mut reader = csv::Reader::from_reader(start.as_bytes());
    let Ok(headings) = reader.headers() else { return false };
    let headings: Vec<&str> = headings.iter().collect();
    let is_of_observable = |heading: &str| {
        let mut names = ENDINGS.iter().filter_map(|ending| heading.strip_suffix(ending));
        names.any(|name| headings.contains(&&*format!("{name}_unit")))
    };
    let is_own = |heading: &&str| {
        FIXED_HEADINGS.contains(heading)
            || heading.starts_with("label_")
            || is_of_observable(heading)
    };
    headings.starts_with(&FIXED_HEADINGS[..HEADINGS_OF_EVERY_RELEASE])
        && headings.iter().all(is_own)
}

/// Returns the names of the labels that get a column, in sorted order.
fn label_names<'a>(rows: &[&'a IndexRow]) -> Vec<&'a String> {
    let names: BTreeSet<&String> = rows.iter().flat_map(|row| row.labels.keys()).collect();
    names.into_iter().take(MAX_LABELS).collect()
}

/// Returns the names of all observables but the diffusion coefficient, which has fixed columns.
fn other_observable_names<'a>(rows: &[&'a IndexRow]) -> BTreeSet<&'a String> {
    let all_figures = rows.iter().filter_map(|row| row.figures());
    let names = all_figures.flat_map(|figures| figures.observables.keys());
    names.filter(|name| *name != "diffusion").collect()
}

/// Returns a row's cells under the fixed headings. `lambda` is the λ of the relative UPV.
fn fixed_cells(row: &IndexRow, lambda: f64) -> [String; FIXED_HEADINGS.len()] {
    let figures = row.figures();
    let (status, verdict, error) = match &row.result {
        Ok(figures) => ("ok", figures.verdict.name(), ""),
        Err(error) => ("failed", "failed", error.as_str()),
    };
    let warnings = figures.iter().flat_map(|figures| &figures.warnings);
    let warning_codes: Vec<&str> = warnings.map(|warning| &*warning.code).collect();
    let [diffusion, .., diffusion_std, diffusion_unit] = observable_cells(row, "diffusion");
    [
        text_cell(&row.name),
        status.into(),
        number_cell(figures.map(|figures| figures.chi2_per_point)),
        number_cell(figures.and_then(|figures| figures.upv)),
        diffusion,
        diffusion_std,
        diffusion_unit,
        text_cell(&warning_codes.join(" ")),
        text_cell(&row.input),
        text_cell(error),
        verdict.into(),
        number_cell(row.overview.as_ref().and_then(|overview| overview.upv(lambda))),
        number_cell(row.beta),
    ]
}

fn label_cell(row: &IndexRow, name: &str) -> String {
    match row.labels.get(name) {
        Some(Label::Text(text)) => text_cell(text),
        Some(number) => row.label_spellings.get(name).cloned().unwrap_or(number.to_string()),
        None => String::new(),
    }
}

/// Returns an observable's cells for the [`ENDINGS`], which are empty if the row lacks it.
fn observable_cells(row: &IndexRow, name: &str) -> [String; ENDINGS.len()] {
    let Some(observable) = row.figures().and_then(|figures| figures.observables.get(name)) else {
        return Default::default();
    };
    [
        number_cell(Some(observable.q50)),
        number_cell(Some(observable.q05)),
        number_cell(Some(observable.q95)),
        number_cell(Some(observable.mean)),
        number_cell(Some(observable.std)),
        text_cell(&observable.unit),
    ]
}

/// Returns a number with all its digits, or an empty cell.
fn number_cell(value: Option<f64>) -> String {
    value.map_or(String::new(), |value| format!("{value:?}"))
}

/// Returns the text, with a leading apostrophe if a spreadsheet would run it as a formula.
fn text_cell(text: &str) -> String {
    let text = without_controls(text);
    if is_formula(&text) { format!("'{text}") } else { text }
}

/// Spells out each control character, as in `\n`, so that text cannot act on a terminal or break a
/// row into lines.
pub fn without_controls(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            plain.extend(character.escape_default());
        } else {
            plain.push(character);
        }
    }
    plain
}

/// Removes the apostrophe that [`text_cell`] adds.
fn text_of_cell(cell: &str) -> &str {
    match cell.strip_prefix('\'') {
        Some(text) if is_formula(text) => text,
        _ => cell,
    }
}

fn is_formula(text: &str) -> bool {
    text.trim_start().starts_with(['=', '+', '-', '@'])
}

/// Returns the rows of an index that are failures, which are recorded nowhere else. Rows that
/// cannot be parsed are left out.
pub(crate) fn failures(index: &[u8]) -> Vec<IndexRow> {
    let records = csv::Reader::from_reader(index).into_records();
    records.filter_map(Result::ok).filter_map(|record| failure(&record)).collect()
}

/// Returns the row that a record stands for, if it is that of a failed curve.
fn failure(record: &csv::StringRecord) -> Option<IndexRow> {
    let text_under = |heading: &str| {
        let column = FIXED_HEADINGS.iter().position(|&known| known == heading)?;
        record.get(column).map(text_of_cell)
    };
    if text_under("status")? != "failed" {
        return None;
    }
    Some(IndexRow::failed(text_under("name")?, text_under("input")?, text_under("error")?.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_commas_and_quotes_stay_text() {
        let row = IndexRow::failed("=1+1", "@a,b", "-\"x\", y".into());
        let csv = String::from_utf8(encode_index(&[&row])).unwrap();
        assert!(
            csv.ends_with("\n'=1+1,failed,,,,,,,\"'@a,b\",\"'-\"\"x\"\", y\",failed,,,,,\n"),
            "{csv}"
        );
        let read = failures(csv.as_bytes()).remove(0);
        assert_eq!(read.name, row.name);
        assert_eq!(read.input, row.input);
        assert_eq!(read.result.err(), row.result.err());
    }
}
