//! Assembles `report.html`, with a row for each curve and the plots of as many as keep it quick.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use acctl_objects::StoreError;
use acctl_results::{HeadlineFigures, IndexRow, REPORT_TITLE, ResultFiles, SpectrumOverview};
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::rounding::rounded;
use crate::{curve_plots, table_row};

/// The table has at most this many rows. Of more curves, those with the worst verdicts are kept.
const MAX_ROWS: usize = 20_000;
/// At most this many curves have their plots in the page, again those with the worst verdicts.
const MAX_PLOTTED_CURVES: usize = 500;
/// A row of the table usually takes fewer bytes than this.
const ROW_BYTES: usize = 2000;
/// The plots of a curve usually take fewer bytes than this.
const PLOT_BYTES: usize = 30_000;
/// Results are read in batches of this many for each thread, which bounds the memory they take.
const CURVES_PER_THREAD: usize = 4;

const STYLE: &str = include_str!("../page/style.css");
const SCRIPTS: [&str; 4] = [
    include_str!("../page/plot.js"),
    include_str!("../page/curve.js"),
    include_str!("../page/trend.js"),
    include_str!("../page/campaign.js"),
];
/// With this policy the browser fetches nothing, whatever a curve's name holds.
const SECURITY_POLICY: &str =
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:";

/// Reads the whole result with a name, if there is one.
pub type ReadResult<'a> = &'a (dyn Fn(&str) -> Result<Option<ResultFiles>, StoreError> + Sync);

/// Returns the HTML of the report on these rows. The same results give the same bytes.
pub fn page(read: ReadResult, rows: &[&IndexRow]) -> Result<String, StoreError> {
    let ShownCurves { listed, plotted } = ShownCurves::choose(rows);
    let all_figures = rows.iter().filter_map(|row| row.result.as_ref().ok());
    let observables: BTreeSet<&String> =
        all_figures.flat_map(HeadlineFigures::shown_observables).map(|(name, _)| name).collect();
    let overviews = rows.iter().filter_map(|row| row.overview.as_ref());
    let lambda = SpectrumOverview::relative_lambda(overviews);

    let mut page = opening_html(&json!({
        "version": env!("CARGO_PKG_VERSION"),
        "total": rows.len(),
        "lambda": rounded(lambda),
        "observables": observables,
    }));
    // The page is the largest thing in a campaign's memory, so it is written in place, and once.
    page.reserve(ROW_BYTES * listed.len() + PLOT_BYTES * (plotted.len() + 1));

    page += "<script type=\"application/json\" id=\"rows\">[";
    for (position, &id) in listed.iter().enumerate() {
        if position > 0 {
            page += ",\n";
        }
        page += &escaped_json(&table_row::to_json(id, rows[id], &observables, lambda));
    }
    page += "]</script>\n";

    for batch in plotted.chunks(CURVES_PER_THREAD * rayon::current_num_threads()) {
        let elements = batch.par_iter().map(|&id| plots_element(read, id, &rows[id].name));
        page += &elements.collect::<Result<String, StoreError>>()?;
    }

    page += "<script>\n'use strict';\n";
    page += &SCRIPTS.concat();
    page += "</script>\n</html>\n";
    Ok(page)
}

/// The curves that fit in the page. Each is given by its index among all rows, which is its id.
struct ShownCurves {
    /// These have a row in the table. They are in ascending order.
    listed: Vec<usize>,
    /// These have their plots too. The worst verdict comes first.
    plotted: Vec<usize>,
}

impl ShownCurves {
    fn choose(rows: &[&IndexRow]) -> Self {
        // A failed curve has the key `None`, and so comes before even the worst verdict.
        let worst_first =
            |&id: &usize| rows[id].result.as_ref().ok().map(|figures| Reverse(figures.verdict));
        let mut listed: Vec<usize> = (0..rows.len()).collect();
        listed.sort_by_key(worst_first);
        listed.truncate(MAX_ROWS);

        let with_result = listed.iter().copied().filter(|&id| rows[id].result.is_ok());
        let plotted = with_result.take(MAX_PLOTTED_CURVES).collect();
        listed.sort_unstable();
        Self { listed, plotted }
    }
}

/// Returns the page up to its rows. `head` holds the data that apply to all curves.
fn opening_html(head: &Value) -> String {
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{SECURITY_POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         {REPORT_TITLE}\n<style>\n{STYLE}</style>\n\
         <noscript>This report needs JavaScript. Its figures are also in index.csv.</noscript>\n\
         <main></main>\n{}",
        json_element("head", head)
    )
}

/// Returns the element with a curve's plots, or no text if its files are missing or damaged.
fn plots_element(read: ReadResult, id: usize, name: &str) -> Result<String, StoreError> {
    let plots = read(name)?.and_then(|result| curve_plots::to_json(&result));
    match plots {
        Some(plots) => Ok(json_element(&format!("curve-{id}"), &plots)),
        None => Ok(String::new()),
    }
}

/// Returns an element that holds `value` as data, which the page's scripts find by `id`.
fn json_element(id: &str, value: &Value) -> String {
    format!("<script type=\"application/json\" id=\"{id}\">{}</script>\n", escaped_json(value))
}

/// Returns JSON without any `<`, so that nothing in it can end the element that holds it.
fn escaped_json(value: &Value) -> String {
    value.to_string().replace('<', "\\u003c")
}
