//! Draws a new report of results that are already on disk.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use acctl_objects::write_atomically;
use acctl_results::{IndexRow, ResultDirectory, may_write_report};

use crate::{PipelineError, ResultIndex};

/// Writes a report of the results in `directory` to the file `out`, and returns its number of
/// curves.
///
/// The report has the curves that match any of `names`, or all of them if `names` is empty. Each is
/// a result's name or a glob pattern, and it is an error if one of them matches nothing.
pub fn redraw(directory: &Path, names: &[String], out: &Path) -> Result<usize, PipelineError> {
    if out.is_dir() {
        return Err(PipelineError::at_path(out, "it is a directory; give --out a file's name"));
    }
    if !may_write_report(out).map_err(|cause| PipelineError::at_path(out, cause))? {
        let cause = "acctl did not write it; move it, or give another --out";
        return Err(PipelineError::at_path(out, cause));
    }
    let results = ResultIndex::of(ResultDirectory::open(directory)?)?;
    let mut failures = results.directory().failures()?;
    let rows = results.rows(&mut failures, &HashSet::new());
    let index: BTreeMap<&str, &IndexRow> = rows.into_iter().map(|row| (&*row.name, row)).collect();

    for wanted in names {
        if !index.keys().any(|name| matches(wanted, name, &index)) {
            let cause = format!("it holds no result named {wanted:?}");
            return Err(PipelineError::at_path(directory, cause));
        }
    }
    if index.is_empty() {
        return Err(PipelineError::at_path(directory, "it holds no results"));
    }

    let is_wanted =
        |name: &str| names.is_empty() || names.iter().any(|wanted| matches(wanted, name, &index));
    let rows: Vec<&IndexRow> = index.values().copied().filter(|row| is_wanted(&row.name)).collect();
    let page = acctl_report::page(&|name| results.directory().read(name), &rows)?;
    write_atomically(out, page.as_bytes()).map_err(|cause| PipelineError::at_path(out, cause))?;
    Ok(rows.len())
}

/// Returns whether `wanted` stands for the result `name`. It is a pattern only if no result in the
/// index has that very name.
fn matches(wanted: &str, name: &str, index: &BTreeMap<&str, &IndexRow>) -> bool {
    if index.contains_key(wanted) {
        wanted == name
    } else {
        glob::Pattern::new(wanted).is_ok_and(|pattern| pattern.matches(name))
    }
}
