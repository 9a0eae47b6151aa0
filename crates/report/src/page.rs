//! The page: a row for each curve, and all the plots of as many as keep it quick.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use acctl_objects::StoreError;
use acctl_results::{IndexRow, ResultTree, SpectrumOverview};
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::{detail, rounded};

/// Where there are more, those with the worst verdicts are kept.
const ROWS: usize = 20_000;
const DETAILED: usize = 500;
/// More than a row and a curve's plots usually take.
const ROW_BYTES: usize = 2000;
const DETAIL_BYTES: usize = 30_000;

const STYLE: &str = include_str!("../page/style.css");
const SCRIPTS: [&str; 4] = [
    include_str!("../page/plot.js"),
    include_str!("../page/curve.js"),
    include_str!("../page/trend.js"),
    include_str!("../page/campaign.js"),
];
/// Whatever a name holds, the browser fetches nothing.
const POLICY: &str =
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:";

/// Writes a tree's report, and then its index, which marks the tree as whole.
pub fn publish<'a>(
    results: &ResultTree,
    rows: impl Iterator<Item = &'a IndexRow>,
) -> Result<(), StoreError> {
    let rows: Vec<&IndexRow> = rows.collect();
    results.write_report(page(results, &rows)?)?;
    results.write_index(rows.into_iter())
}

/// The same results give the same bytes.
pub fn page(results: &ResultTree, rows: &[&IndexRow]) -> Result<String, StoreError> {
    let mut worst: Vec<usize> = (0..rows.len()).collect();
    worst.sort_by_key(|&k| rows[k].result.as_ref().ok().map(|figures| Reverse(figures.verdict)));
    worst.truncate(ROWS);
    let detailed: Vec<usize> =
        worst.iter().copied().filter(|&k| rows[k].result.is_ok()).take(DETAILED).collect();
    let detail = |&k: &usize| {
        let found = results.bundle(&rows[k].name)?.and_then(|bundle| detail::of(&bundle));
        Ok(found.map_or(String::new(), |detail| data(&format!("curve-{k}"), &detail)))
    };

    let figures = || rows.iter().filter_map(|row| row.result.as_ref().ok());
    let names: BTreeSet<&String> =
        figures().flat_map(|figures| figures.observables.keys()).collect();
    let lambda =
        SpectrumOverview::relative_lambda(rows.iter().filter_map(|row| row.overview.as_ref()));
    worst.sort_unstable();
    let head = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "total": rows.len(),
        "lambda": rounded(lambda),
        "observables": names,
    });
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>acctl report</title>\n<style>\n{STYLE}</style>\n\
         <noscript>This report needs JavaScript. Its figures are also in index.csv.</noscript>\n\
         <main></main>\n{}<script type=\"application/json\" id=\"rows\">[",
        data("head", &head)
    );
    // The page is the largest thing in a campaign's memory, so it is written in place, and once.
    page.reserve(ROW_BYTES * worst.len() + DETAIL_BYTES * (detailed.len() + 1));
    for (place, &k) in worst.iter().enumerate() {
        page += if place == 0 { "" } else { ",\n" };
        page += &escaped(&row(k, rows[k], &names, lambda));
    }
    page += "]</script>\n";
    for wave in detailed.chunks(4 * rayon::current_num_threads()) {
        page += &wave.par_iter().map(detail).collect::<Result<String, StoreError>>()?;
    }
    Ok(page + "<script>\n'use strict';\n" + &SCRIPTS.concat() + "</script>\n</html>\n")
}

/// With no `<`, nothing in it can end its element.
fn escaped(value: &Value) -> String {
    value.to_string().replace('<', "\\u003c")
}

fn data(id: &str, value: &Value) -> String {
    format!("<script type=\"application/json\" id=\"{id}\">{}</script>\n", escaped(value))
}

fn row(id: usize, row: &IndexRow, observables: &BTreeSet<&String>, lambda: f64) -> Value {
    let figures = match &row.result {
        Ok(figures) => figures,
        Err(error) => {
            return json!({ "id": id, "name": row.name, "verdict": "failed", "error": error });
        }
    };
    let values = observables.iter().map(|&name| {
        let found = figures.observables.get(name);
        found.map(|o| json!([rounded(o.q05), rounded(o.q50), rounded(o.q95), o.unit]))
    });
    let overview = row.overview.as_ref();
    json!({
        "id": id,
        "name": row.name,
        "verdict": figures.verdict,
        "chi2": rounded(figures.chi2_per_point),
        "upv": rounded(figures.upv),
        "relative": overview.map(|overview| rounded(overview.upv(lambda))),
        "beta": row.beta,
        "labels": row.labels,
        "codes": figures.warnings.iter().map(|warning| &warning.code).collect::<Vec<_>>(),
        "values": values.collect::<Vec<_>>(),
        "axes": row.axes,
        "sketch": overview.map(|o| json!([o.omega.map(rounded), rounded(o.top), o.levels])),
    })
}
