//! A report of results that are already on disk.

use std::path::Path;

use acctl_objects::{Store, staged};
use acctl_results::{IndexRow, ResultTree};

use crate::PipelineError;
use crate::local_job::index_of;

/// Writes the page of the curves that match any of `names`, or of all, and returns their number.
pub fn redraw(directory: &Path, names: &[String], out: &Path) -> Result<usize, PipelineError> {
    let refuse = |cause: String| PipelineError::Directory { path: directory.into(), cause };
    directory.read_dir().map_err(|cause| refuse(cause.to_string()))?;
    let results = ResultTree::new(Store::directory(directory)?);
    let mut index = index_of(&results)?;
    index.extend(results.failures()?.into_iter().map(|row| (row.name.clone(), row)));
    let matches = |wanted: &str, name: &str| match index.contains_key(wanted) {
        true => wanted == name,
        false => glob::Pattern::new(wanted).is_ok_and(|pattern| pattern.matches(name)),
    };
    if let Some(wanted) =
        names.iter().find(|wanted| !index.keys().any(|name| matches(wanted, name)))
    {
        return Err(refuse(format!("it holds no result named {wanted:?}")));
    } else if index.is_empty() {
        return Err(refuse("it holds no results".into()));
    }
    let is_wanted =
        |row: &&IndexRow| names.is_empty() || names.iter().any(|n| matches(n, &row.name));
    let rows: Vec<&IndexRow> = index.values().filter(is_wanted).collect();
    let page = acctl_report::page(&results, &rows)?;
    let write = || std::io::Result::Ok(staged(out, page.as_bytes())?.persist(out)?);
    write()
        .map_err(|cause| PipelineError::Directory { path: out.into(), cause: cause.to_string() })?;
    Ok(rows.len())
}
