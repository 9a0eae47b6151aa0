//! Rebuilds the index of a tree of results from the summaries that are stored there.

use std::collections::BTreeMap;

use acctl_results::{IndexRow, ResultTree};

use crate::PipelineError;

/// Returns an index row for each result that the tree holds, by the result's name.
///
/// It reads each directory's `summary.json`, and not `index.csv`, so it also finds the results of a
/// job that was interrupted, and has no rows for curves that failed. A directory whose summary is
/// missing or damaged is left out in silence. One whose summary cannot be read, or is from a newer
/// acctl, is left out with a warning in the log. It is an error only if the tree cannot be listed.
pub fn index_of(results: &ResultTree) -> Result<BTreeMap<String, IndexRow>, PipelineError> {
    let mut index = BTreeMap::new();
    for name in results.names()? {
        match results.summary(&name) {
            Ok(Some(summary)) => {
                let row = IndexRow::done(&name, &summary);
                index.insert(name, row);
            }
            Ok(None) => {}
            Err(error) => tracing::warn!("left out of the index: {error}"),
        }
    }
    Ok(index)
}
