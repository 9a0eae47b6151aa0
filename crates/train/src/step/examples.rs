//! Simulates examples on all of the CPU's threads, ahead of the steps that need them.
//!
//! Examples are made in small *pieces* on a fixed grid of indices. So the work divides among any
//! number of threads, and little is lost if a worker's share of the next step moves.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use acctl_model::{Network, TrainingBatch};
use acctl_physics::random::Purpose;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::model::ModelInTraining;
use crate::TrainConfig;
use crate::priority::lower_priority;

/// A piece holds the examples of this many simulated curves.
const CURVES_PER_PIECE: usize = 4;
/// Examples are made for at most this many steps ahead. A worker that is early for a few steps in a
/// row then still has work to do.
const STEPS_AHEAD: u64 = 4;

/// Names a piece. `number` counts the pieces of its step from the first example on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PieceId {
    step: u64,
    number: usize,
}

struct ExamplePiece {
    examples: TrainingBatch,
    /// One thread took this long to make it.
    time: Duration,
}

/// What determines the training examples of a run.
#[derive(Clone)]
pub(crate) struct ExampleSource {
    pub(crate) network: Arc<Network>,
    pub(crate) seed: u64,
    /// If this is set, the examples go to GPUs.
    pub(crate) feeds_gpus: bool,
}

impl ExampleSource {
    pub(crate) fn of(config: &TrainConfig, model: &ModelInTraining) -> Self {
        let feeds_gpus = !model.devices.is_cpu();
        Self { network: model.network.clone(), seed: config.settings.seed, feeds_gpus }
    }

    fn piece_size(&self) -> usize {
        CURVES_PER_PIECE * self.network.repeats()
    }

    /// Returns the numbers of the pieces that hold the examples in `range`.
    fn pieces_in(&self, range: &Range<usize>) -> Range<usize> {
        range.start / self.piece_size()..range.end.div_ceil(self.piece_size())
    }

    /// Makes the `wanted` pieces in parallel, but begins none once `is_stopped` is set.
    fn make(&self, wanted: Vec<PieceId>, is_stopped: &AtomicBool) -> Vec<(PieceId, ExamplePiece)> {
        let make_piece = |id: PieceId| {
            let start = Instant::now();
            let indices = id.number * self.piece_size()..(id.number + 1) * self.piece_size();
            let examples = self.network.batch(Purpose::Training, self.seed, id.step, indices);
            (id, ExamplePiece { examples, time: start.elapsed() })
        };
        wanted.into_par_iter().filter(|_| !is_stopped.load(Relaxed)).map(make_piece).collect()
    }
}

/// The examples of one step, as they were asked for.
pub(crate) struct SuppliedShards {
    pub(crate) shards: Vec<TrainingBatch>,
    /// The time that all threads together would have needed for the examples that were made ahead.
    pub(crate) time_saved: Duration,
}

/// Supplies the examples of one run. Every call must give it the same source.
#[derive(Default)]
pub(crate) struct ExampleSupply {
    made: BTreeMap<PieceId, ExamplePiece>,
    making: Option<JoinHandle<Vec<(PieceId, ExamplePiece)>>>,
    is_stopped: Arc<AtomicBool>,
}

impl ExampleSupply {
    /// Returns a shard of the examples of `step` for each of `ranges`. It stops working ahead, and
    /// makes what is still missing.
    pub(crate) fn shards(
        &mut self,
        source: &ExampleSource,
        step: u64,
        ranges: &[Range<usize>],
    ) -> SuppliedShards {
        self.stop();
        self.made.retain(|id, _| id.step >= step);
        let ready = piece_ids(source, step, ranges).filter_map(|id| self.made.get(&id));
        let thread_time: Duration = ready.map(|piece| piece.time).sum();
        let time_saved = thread_time / rayon::current_num_threads() as u32;

        let missing = self.missing(source, step, ranges);
        self.made.extend(source.make(missing, &AtomicBool::new(false)));
        let shards = ranges.par_iter().map(|range| self.assemble(source, step, range)).collect();
        SuppliedShards { shards, time_saved }
    }

    /// Starts to make, in the background, the examples in `ranges` of the steps after `step`.
    pub(crate) fn work_ahead(
        &mut self,
        source: &ExampleSource,
        step: u64,
        ranges: &[Range<usize>],
    ) {
        self.stop();
        let later_steps = step + 1..=step + STEPS_AHEAD;
        let wanted: Vec<Vec<PieceId>> =
            later_steps.map(|later| self.missing(source, later, ranges)).collect();

        self.is_stopped.store(false, Relaxed);
        let is_stopped = self.is_stopped.clone();
        let source = source.clone();
        self.making = Some(std::thread::spawn(move || {
            let make = || {
                wanted.into_iter().flat_map(|of_step| source.make(of_step, &is_stopped)).collect()
            };
            match source.feeds_gpus.then(yielding_pool).flatten() {
                Some(pool) => pool.install(make),
                None => make(),
            }
        }));
    }

    /// Stops working ahead, which frees the threads for other work, and keeps what has been made.
    pub(crate) fn stop(&mut self) {
        let Some(making) = self.making.take() else { return };
        self.is_stopped.store(true, Relaxed);
        self.made.extend(making.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
    }

    fn missing(&self, source: &ExampleSource, step: u64, ranges: &[Range<usize>]) -> Vec<PieceId> {
        piece_ids(source, step, ranges).filter(|id| !self.made.contains_key(id)).collect()
    }

    /// Copies the examples in `range` out of their pieces, which must all have been made.
    fn assemble(&self, source: &ExampleSource, step: u64, range: &Range<usize>) -> TrainingBatch {
        let size = source.piece_size();
        let mut shard = TrainingBatch::default();
        for number in source.pieces_in(range) {
            let offset = number * size;
            let wanted = range.start.saturating_sub(offset)..(range.end - offset).min(size);
            shard.append(&self.made[&PieceId { step, number }].examples, wanted);
        }
        shard
    }
}

impl Drop for ExampleSupply {
    fn drop(&mut self) {
        self.is_stopped.store(true, Relaxed);
    }
}

/// Returns as many threads as rayon has, which run at the lowest priority. A GPU's kernels pass
/// between two threads that spin while they wait for each other, so those must get a core at once.
fn yielding_pool() -> Option<&'static ThreadPool> {
    static POOL: OnceLock<Option<ThreadPool>> = OnceLock::new();
    let builder = ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    POOL.get_or_init(|| builder.start_handler(|_| lower_priority()).build().ok()).as_ref()
}

/// Yields each piece that holds an example of `step` in one of `ranges`, once.
fn piece_ids(
    source: &ExampleSource,
    step: u64,
    ranges: &[Range<usize>],
) -> impl Iterator<Item = PieceId> {
    let numbers: BTreeSet<usize> =
        ranges.iter().flat_map(|range| source.pieces_in(range)).collect();
    numbers.into_iter().map(move |number| PieceId { step, number })
}

/// Simulates held-out examples in parallel, and returns a shard for each of `ranges`.
pub(crate) fn held_out_shards(
    source: &ExampleSource,
    ranges: &[Range<usize>],
) -> Vec<TrainingBatch> {
    let ExampleSource { network, seed, .. } = source;
    ranges
        .par_iter()
        .map(|range| network.batch(Purpose::Validation, *seed, 0, range.clone()))
        .collect()
}
