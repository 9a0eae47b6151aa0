//! The kernels that end long sums: of the parts of a gradient, and of all values of a matrix.

use cubecl::prelude::*;

use super::access::{Team, team_sum};
use crate::gpu::launcher::{BLOCK_THREADS, Gpu, GpuRuntime, array};
use crate::parameters::PartialSums;
use crate::{ComputeDtype, ParameterGradient, Tensor};

/// One launch adds up to this many sets of partial sums to a gradient.
const SETS_IN_LAUNCH: usize = 4;
/// A block takes this many columns of a set, and shares the rows among its threads.
const COLUMNS_IN_BLOCK: usize = 32;
const ROWS_AT_ONCE: usize = BLOCK_THREADS / COLUMNS_IN_BLOCK;
/// A total is first summed in at most this many blocks, and those sums in one more.
const MAX_TOTAL_BLOCKS: usize = 1024;

#[derive(Hash)]
struct SettlePlan;

/// Rows whose sum belongs in the gradient from `start` on.
#[derive(CubeLaunch, CubeType)]
struct SumSet {
    values: Array<f32>,
    rows: usize,
    columns: usize,
    start: usize,
    /// The blocks from this one on take the set.
    first_block: usize,
}

#[cube(launch_unchecked)]
fn settle(sets: &Sequence<SumSet>, gradient: &mut Array<f32>) {
    let thread = UNIT_POS as usize;
    let mut sum = 0.0f32;
    let mut place = 0usize;
    let mut has_place = false;
    #[unroll]
    for k in 0..SETS_IN_LAUNCH {
        let set = sets.index(k);
        if CUBE_POS >= set.first_block {
            let column =
                (CUBE_POS - set.first_block) * COLUMNS_IN_BLOCK + thread % COLUMNS_IN_BLOCK;
            if column < set.columns {
                for row in range_stepped(thread / COLUMNS_IN_BLOCK, set.rows, ROWS_AT_ONCE) {
                    sum += set.values[row * set.columns + column];
                }
                place = set.start + column;
                has_place = true;
            }
        }
    }

    let mut sums = SharedMemory::<f32>::new(BLOCK_THREADS);
    sums[thread] = sum;
    sync_cube();
    if has_place && thread < COLUMNS_IN_BLOCK {
        for row in 1..ROWS_AT_ONCE {
            sum += sums[row * COLUMNS_IN_BLOCK + thread];
        }
        gradient[place] += sum;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct TotalPlan {
    team: Team,
}

/// Leaves a sum for each team. `of_squares` is 0 or 1.
#[cube(launch_unchecked)]
fn total(
    x: &Array<f32>,
    sums: &mut Array<f32>,
    size: usize,
    of_squares: usize,
    #[comptime] plan: TotalPlan,
) {
    let threads = CUBE_DIM as usize;
    let thread = CUBE_POS * threads + UNIT_POS as usize;
    let mut sum = 0.0f32;
    for place in range_stepped(thread, size, CUBE_COUNT * threads) {
        sum += select(of_squares == 1, x[place] * x[place], x[place]);
    }
    sum = team_sum(sum, plan.team);
    if thread.is_multiple_of(plan.team.size) {
        sums[thread / plan.team.size] = sum;
    }
}

impl<R: GpuRuntime> Gpu<R> {
    /// Has the sum of `rows` added to the gradient from `start` on, now or with a few later ones.
    pub(in crate::gpu) fn add_later(
        &self,
        gradient: &mut ParameterGradient,
        start: usize,
        rows: Tensor,
    ) {
        assert!(
            start + rows.columns() <= gradient.sums.size(),
            "the gradient is another network's"
        );
        // A layer that is used twice must not be added to by two blocks at once.
        if gradient.pending.iter().any(|set| set.start == start) {
            self.add_pending(gradient);
        }
        gradient.pending.push(PartialSums { start, rows });
        if gradient.pending.len() == SETS_IN_LAUNCH {
            self.add_pending(gradient);
        }
    }

    pub(in crate::gpu) fn add_pending(&self, gradient: &mut ParameterGradient) {
        let pending = std::mem::take(&mut gradient.pending);
        let Some(first) = pending.first() else { return };
        let mut sets = SequenceArg::new();
        let mut blocks = 0;
        for PartialSums { start, rows } in &pending {
            sets.push(SumSetLaunch::new(array(rows), rows.rows(), rows.columns(), *start, blocks));
            blocks += rows.columns().div_ceil(COLUMNS_IN_BLOCK);
        }
        for _ in pending.len()..SETS_IN_LAUNCH {
            sets.push(SumSetLaunch::new(array(&first.rows), 0, 0, 0, blocks));
        }
        // SAFETY: Each set is cut off at its own sizes, and lies within the gradient.
        self.launch(&SettlePlan, [blocks, BLOCK_THREADS], |client, grid, block| unsafe {
            settle::launch_unchecked(client, grid, block, sets, array(&gradient.sums));
        });
    }

    pub(in crate::gpu) fn total_of(&self, x: &Tensor, of_squares: bool) -> f64 {
        assert_eq!(x.dtype(), ComputeDtype::F32, "a factor has no total");
        let plan = TotalPlan { team: Team { size: 32, has_warps: R::HAS_WARPS } };
        let sum_by_teams = |x: &Tensor, of_squares: bool, [blocks, threads]: [usize; 2]| {
            let sums = self.empty([1, blocks * threads / plan.team.size], ComputeDtype::F32);
            let [values, target] = [x, &sums].map(array);
            // SAFETY: Reading is cut off at the size of `x`, and each team has a place for its sum.
            self.launch(&plan, [blocks, threads], |client, grid, block| unsafe {
                total::launch_unchecked(
                    client,
                    grid,
                    block,
                    values,
                    target,
                    x.size(),
                    of_squares.into(),
                    plan,
                );
            });
            sums
        };
        let blocks = x.size().div_ceil(16 * BLOCK_THREADS).min(MAX_TOTAL_BLOCKS);
        let by_team = sum_by_teams(x, of_squares, [blocks, BLOCK_THREADS]);
        self.read(&sum_by_teams(&by_team, false, [1, plan.team.size])).values()[0].into()
    }
}
