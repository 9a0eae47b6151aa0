//! Draws a new report of results that are already on disk.

use std::collections::BTreeMap;
use std::path::Path;

use acctl_objects::{Store, staged};
use acctl_results::{IndexRow, ResultTree};

use crate::PipelineError;
use crate::stored_index::index_of;

/// Writes a report of the results in `directory` to the file `out`, and returns its number of
/// curves.
///
/// The report has the curves that match any of `names`, or all of them if `names` is empty. Each is
/// a result's name or a glob pattern, and it is an error if one of them matches nothing.
pub fn redraw(directory: &Path, names: &[String], out: &Path) -> Result<usize, PipelineError> {
    // Opening the store would make a directory that is missing, so this is checked first.
    directory.read_dir().map_err(|cause| PipelineError::at_path(directory, cause))?;
    let results = ResultTree::new(Store::directory(directory)?);
    let mut index = index_of(&results)?;
    for row in results.failures()? {
        index.insert(row.name.clone(), row);
    }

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
    let rows: Vec<&IndexRow> = index.values().filter(|row| is_wanted(&row.name)).collect();
    let page = acctl_report::page(&results, &rows)?;
    write_atomically(out, page.as_bytes()).map_err(|cause| PipelineError::at_path(out, cause))?;
    Ok(rows.len())
}

/// Returns whether `wanted` stands for the result `name`. It is a pattern only if no result in the
/// index has that very name.
fn matches(wanted: &str, name: &str, index: &BTreeMap<String, IndexRow>) -> bool {
    if index.contains_key(wanted) {
        wanted == name
    } else {
        glob::Pattern::new(wanted).is_ok_and(|pattern| pattern.matches(name))
    }
}

fn write_atomically(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    staged(path, bytes)?.persist(path)?;
    Ok(())
}
