//! Splits a step's examples into shards, each of which one thread or device takes at a time.

use std::ops::Range;

use acctl_model::{Network, TrainingBatch};
use acctl_physics::random::Purpose;
use rayon::prelude::*;

use crate::TrainConfig;

/// Each shard costs a whole gradient, so to keep threads or devices busy a shard of the full size
/// is split into no more than this many.
const MAX_SUBDIVISIONS: usize = 8;

/// Splits `indices` into ranges of `size`, of which the last may be shorter.
pub(crate) fn split_by_size(indices: Range<usize>, size: usize) -> Vec<Range<usize>> {
    let end = indices.end;
    indices.step_by(size).map(|start| start..end.min(start + size)).collect()
}

/// Splits `examples` into even ranges of at most `max_size`. Their number is a multiple of
/// `parallelism`, the number of threads or devices, unless that would make them too small.
pub(crate) fn split_evenly(
    examples: Range<usize>,
    max_size: usize,
    parallelism: usize,
) -> Vec<Range<usize>> {
    let length = examples.len();
    let fewest = length.div_ceil(max_size);
    let most = length / max_size.div_ceil(MAX_SUBDIVISIONS);
    let count = fewest.next_multiple_of(parallelism).min(most).max(fewest);
    let edge = |shard: usize| examples.start + shard * length / count;
    (0..count).map(|shard| edge(shard)..edge(shard + 1)).collect()
}

/// Simulates the examples of `step` in parallel, and returns a shard for each of `ranges`.
pub(crate) fn make_shards(
    config: &TrainConfig,
    network: &Network,
    purpose: Purpose,
    step: u64,
    ranges: &[Range<usize>],
) -> Vec<TrainingBatch> {
    let seed = config.settings.seed;
    ranges.par_iter().map(|range| network.batch(purpose, seed, step, range.clone())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_shards_cover_their_examples_and_keep_the_threads_busy() {
        assert_eq!(split_evenly(10..310, 256, 1), [10..160, 160..310]);
        assert_eq!(split_evenly(0..9, 5, 3), [0..3, 3..6, 6..9]);
        assert_eq!(split_evenly(0..70, 256, 64), [0..35, 35..70]);
        assert_eq!(split_evenly(3..4, 256, 8).len(), 1);
        assert!(split_evenly(3..3, 256, 8).is_empty());
    }
}
