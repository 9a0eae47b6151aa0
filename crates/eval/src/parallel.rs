//! Works through cases in parallel, with bounded memory.

use rayon::prelude::*;

use crate::EvalError;

/// Maps the indices `0..count` in parallel, and returns the results in order, or the first error.
///
/// Only a few cases are taken at a time, which bounds the ensembles held in memory.
pub(crate) fn map_cases<T: Send>(
    count: usize,
    map: impl Fn(usize) -> Result<T, EvalError> + Sync,
) -> Result<Vec<T>, EvalError> {
    let batch_size = 2 * rayon::current_num_threads();
    let mut results = Vec::new();
    for start in (0..count).step_by(batch_size) {
        let end = count.min(start + batch_size);
        let batch: Vec<_> = (start..end).into_par_iter().map(&map).collect();
        for result in batch {
            results.push(result?);
        }
    }
    Ok(results)
}
