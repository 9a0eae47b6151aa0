//! Cuts a step's examples into shards, each of which one thread or device takes at a time.

use std::ops::Range;

use acctl_model::{Devices, Network};

use crate::config::{MAX_SHARD, OptimiserSettings};

/// Unless the config says otherwise, a thread of the CPU takes at most this many examples at a
/// time, and no more than fit into [`BYTES_PER_THREAD`].
const CPU_SHARD: usize = 256;
const BYTES_PER_THREAD: u64 = 512 << 20;
/// Each shard costs a whole gradient, so to keep the CPU's threads busy a shard of the full size is
/// split into no more than this many.
const MAX_SUBDIVISIONS: usize = 8;
/// Shards are sized to fill this fraction of a GPU's free memory. The rest allows for fragmentation
/// of its memory pool.
const PLANNED_SHARE: f64 = 0.6;
/// A GPU holds up to this many copies of the parameters: the training state before and after a step,
/// that of a save which is under way, gradients, and the factors of its products.
const PARAMETER_COPIES: usize = 16;

/// A rule for cutting examples into shards of at most `max_size`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum ShardCutter {
    /// The shards do not depend on the number of threads, and so neither does the rounding.
    FixedSize { max_size: usize },
    /// The threads get equal numbers of shards, unless that would make those too small.
    ForThreads { max_size: usize, threads: usize },
    /// The devices get equal numbers of shards, unless there are too few examples.
    ForDevices { max_size: usize, devices: usize },
}

impl ShardCutter {
    /// Returns the rule for these devices. If `is_repeatable` is set, it does not depend on the
    /// number of the CPU's threads.
    pub(crate) fn new(
        settings: &OptimiserSettings,
        network: &Network,
        devices: &Devices,
        is_repeatable: bool,
    ) -> Self {
        if devices.are_separate() {
            let fitting = examples_that_fit(network, devices.memory_bytes());
            let max_size = fitting.min(settings.shard.unwrap_or(MAX_SHARD));
            return Self::ForDevices { max_size, devices: devices.count() };
        }

        let fitting = (BYTES_PER_THREAD / network.training_bytes_per_example(true)) as usize;
        let max_size = settings.shard.unwrap_or(fitting.clamp(1, CPU_SHARD));
        if is_repeatable {
            Self::FixedSize { max_size }
        } else {
            Self::ForThreads { max_size, threads: rayon::current_num_threads() }
        }
    }

    pub(crate) fn cut(self, examples: Range<usize>) -> Vec<Range<usize>> {
        let length = examples.len();
        let count = match self {
            Self::FixedSize { max_size } => return split_by_size(examples, max_size),
            Self::ForThreads { max_size, threads } => {
                let fewest = length.div_ceil(max_size);
                let most = length / max_size.div_ceil(MAX_SUBDIVISIONS);
                fewest.next_multiple_of(threads).min(most).max(fewest)
            }
            Self::ForDevices { max_size, devices } => {
                length.div_ceil(max_size).next_multiple_of(devices).min(length)
            }
        };
        let edge = |shard: usize| examples.start + shard * length / count;
        (0..count).map(|shard| edge(shard)..edge(shard + 1)).collect()
    }
}

/// Returns how many examples a GPU with this much free memory can train on at once, or 1 if none.
pub(super) fn examples_that_fit(network: &Network, free_bytes: u64) -> usize {
    let state_bytes = PARAMETER_COPIES * network.parameters() * size_of::<f32>();
    let left_bytes = PLANNED_SHARE * free_bytes as f64 - state_bytes as f64;
    ((left_bytes / network.training_bytes_per_example(false) as f64) as usize).max(1)
}

/// Splits `indices` into ranges of `size`, of which the last may be shorter.
pub(crate) fn split_by_size(indices: Range<usize>, size: usize) -> Vec<Range<usize>> {
    let end = indices.end;
    indices.step_by(size).map(|start| start..end.min(start + size)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_shards_cover_their_examples_and_keep_the_threads_busy() {
        let cut = |examples, max_size, threads| {
            ShardCutter::ForThreads { max_size, threads }.cut(examples)
        };
        assert_eq!(cut(10..310, 256, 1), [10..160, 160..310]);
        assert_eq!(cut(0..9, 5, 3), [0..3, 3..6, 6..9]);
        assert_eq!(cut(0..70, 256, 64), [0..35, 35..70]);
        assert_eq!(cut(3..4, 256, 8).len(), 1);
        assert!(cut(3..3, 256, 8).is_empty());
    }

    #[test]
    fn every_device_gets_a_shard_however_small_and_none_is_empty() {
        let cut = |examples, max_size, devices| {
            ShardCutter::ForDevices { max_size, devices }.cut(examples)
        };
        assert_eq!(cut(0..6, 8192, 3), [0..2, 2..4, 4..6]);
        assert_eq!(cut(0..8, 3, 2), [0..2, 2..4, 4..6, 6..8]);
        assert_eq!(cut(5..7, 8192, 8), [5..6, 6..7]);
        assert!(cut(3..3, 256, 8).is_empty());
    }
}
