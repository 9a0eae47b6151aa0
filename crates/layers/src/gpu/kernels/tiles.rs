//! Copies tiles of matrices into a block's shared memory, and multiplies them there.
//!
//! A warp sums *fragments* of 16 × 8. Of each, a thread holds two neighbouring columns in two rows
//! that are 8 apart, as NVIDIA's instruction `mma.m16n8k16` lays them out. A GPU without that
//! instruction computes the same places by plain arithmetic, so all else is common to both.

use cubecl::cmma::MmaDefinition;
use cubecl::ir::MatrixIdent;
use cubecl::prelude::*;

use super::access::{read_run, write_run};
use crate::ComputeDtype;

pub(super) const WARP: usize = 32;
pub(super) const FRAGMENT_ROWS: usize = 16;
pub(super) const FRAGMENT_COLUMNS: usize = 8;
const FRAGMENT_DEPTH: usize = 16;
/// This many values of a half type fill the 16 bytes that a thread can move at once.
pub(super) const LONGEST_RUN: usize = 8;

/// A row-major tile in shared memory, and how a block's threads fill it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Tile {
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// Rows are this far apart. The gap puts neighbouring rows into different banks.
    pub(super) stride: usize,
    threads: usize,
    /// A thread moves this many neighbouring values at a time.
    pub(super) run: usize,
    /// If this is 2, the source is in the product's half type, but is passed as words of 32 bits.
    /// NVIDIA's compiler takes a run of halves apart as it arrives, and so would wait for it at once.
    packing: usize,
}

impl Tile {
    pub(super) fn new(shape: [usize; 2], threads: usize, run: usize, tensor_cores: bool) -> Self {
        let [rows, columns] = shape;
        let gap = if tensor_cores { LONGEST_RUN } else { run };
        Self { rows, columns, stride: columns + gap, threads, run, packing: 1 }
    }

    /// Returns the tile for a source of this `dtype`.
    pub(super) fn for_source(self, dtype: ComputeDtype) -> Self {
        let is_packed = self.run == LONGEST_RUN && dtype != ComputeDtype::F32;
        Self { packing: if is_packed { 2 } else { 1 }, ..self }
    }

    /// Returns the type as which a source of this `dtype` is passed to a kernel.
    pub(super) fn passed_type(self, dtype: ComputeDtype) -> ComputeDtype {
        if self.packing == 2 { ComputeDtype::F32 } else { dtype }
    }

    /// Returns how many values of that type make a run.
    pub(super) fn passed_run(self) -> usize {
        self.run / self.packing
    }

    pub(super) fn size(self) -> usize {
        self.rows * self.stride
    }

    fn runs(self) -> usize {
        self.rows * self.columns / self.run
    }

    pub(super) fn runs_per_thread(self) -> usize {
        self.runs().div_ceil(self.threads)
    }

    /// Describes the tile as a factor whose rows are the product's rows or columns.
    pub(super) fn by_rows(self) -> FactorSteps {
        FactorSteps { outer: self.stride, depth: 1 }
    }

    /// Describes the tile as a factor whose rows are summed over.
    pub(super) fn by_columns(self) -> FactorSteps {
        FactorSteps { outer: 1, depth: self.stride }
    }
}

#[cube]
pub(super) fn shared_tile<H: Float>(#[comptime] tile: Tile) -> SharedMemory<H> {
    SharedMemory::<H>::new_aligned(comptime!(tile.size()), 32usize)
}

/// The part of a row-major matrix that a tile is to hold. Beyond it the tile holds zeros.
#[derive(CubeType, Clone, Copy)]
pub(super) struct Window {
    pub(super) start: usize,
    pub(super) stride: usize,
    pub(super) rows: usize,
    pub(super) columns: usize,
}

/// Starts to read this thread's share of a tile into `held`. It may compute until it needs them.
#[cube]
pub(super) fn fetch<E: Float, N: Size>(
    source: &Array<E>,
    window: Window,
    held: &mut Array<Vector<E, N>>,
    #[comptime] tile: Tile,
) {
    let runs_in_row = comptime!(tile.columns / tile.run);
    #[unroll]
    for k in 0..comptime!(tile.runs_per_thread()) {
        let run = UNIT_POS as usize + k * tile.threads;
        let row = run / runs_in_row;
        let column = run % runs_in_row * tile.run;
        held[k] = Vector::new(E::new(0.0));
        if row < tile.rows && row < window.rows && column < window.columns {
            held[k] = read_run::<E, N>(
                source,
                (window.start + row * window.stride + column) / tile.packing,
            );
        }
    }
}

/// Writes what [`fetch`] has read into the tile, in the type of the product.
#[cube]
pub(super) fn stash<E: Float, H: Float, N: Size>(
    held: &Array<Vector<E, N>>,
    shared: &mut SharedMemory<H>,
    start: usize,
    #[comptime] tile: Tile,
) {
    let size!(Run) = comptime!(tile.run);
    let runs_in_row = comptime!(tile.columns / tile.run);
    #[unroll]
    for k in 0..comptime!(tile.runs_per_thread()) {
        let run = UNIT_POS as usize + k * tile.threads;
        if run < comptime!(tile.runs()) {
            let place = start + run / runs_in_row * tile.stride + run % runs_in_row * tile.run;
            let values = if comptime!(tile.packing == 2) {
                Vector::<H, Run>::reinterpret(held[k])
            } else {
                Vector::<H, Run>::cast_from(held[k])
            };
            write_run::<H, Run>(&mut shared.to_slice_mut(), place, values);
        }
    }
}

/// Copies a window of `source` into a tile.
#[cube]
pub(super) fn load<E: Float, H: Float>(
    source: &Array<E>,
    window: Window,
    shared: &mut SharedMemory<H>,
    #[comptime] tile: Tile,
) {
    let size!(N) = comptime!(tile.passed_run());
    let mut held = Array::<Vector<E, N>>::new(comptime!(tile.runs_per_thread()));
    fetch::<E, N>(source, window, &mut held, tile);
    stash::<E, H, N>(&held, shared, 0usize, tile);
}

/// How far a factor's values lie apart in shared memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct FactorSteps {
    /// This step leads to the next row or column of the product.
    pub(super) outer: usize,
    /// This one leads to the next term of a sum.
    pub(super) depth: usize,
}

/// The product that one warp computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct WarpProduct {
    /// It is this many fragments down and across.
    pub(super) down: usize,
    pub(super) across: usize,
    /// Each value is a sum of this many terms, a multiple of 16.
    pub(super) depth: usize,
    pub(super) left: FactorSteps,
    pub(super) right: FactorSteps,
    pub(super) tensor_cores: bool,
}

impl WarpProduct {
    /// Returns how many pairs of sums a thread holds. Pair (row, j) is at `row * across + j`, where
    /// `row` counts the thread's own rows.
    pub(super) fn pairs(self) -> usize {
        2 * self.down * self.across
    }
}

/// Two sums in neighbouring columns.
pub(super) type PairSums = Vector<f32, Const<2>>;

/// Returns which row of the warp's product this thread's `row` is.
#[cube]
pub(super) fn row_in_warp(row: usize) -> usize {
    8 * row + UNIT_POS as usize % WARP / 4
}

/// Returns the column of the warp's product at which this thread's pair in fragment `j` starts.
#[cube]
pub(super) fn column_in_warp(j: usize) -> usize {
    FRAGMENT_COLUMNS * j + UNIT_POS as usize % 4 * 2
}

/// Returns a thread's share of a product of zeros.
#[cube]
pub(super) fn zero_sums(#[comptime] product: WarpProduct) -> Array<PairSums> {
    let mut sums = Array::<PairSums>::new(comptime!(product.pairs()));
    #[unroll]
    for pair in 0..comptime!(product.pairs()) {
        sums[pair] = Vector::new(0.0f32);
    }
    sums
}

/// Adds the product of the factors that begin at `left_start` and `right_start` to the warp's sums.
#[cube]
pub(super) fn add_product<H: Float>(
    sums: &mut Array<PairSums>,
    left: &SharedMemory<H>,
    left_start: usize,
    right: &SharedMemory<H>,
    right_start: usize,
    #[comptime] product: WarpProduct,
) {
    if comptime!(product.tensor_cores) {
        #[unroll]
        for step in 0..comptime!(product.depth / FRAGMENT_DEPTH) {
            let left_start = left_start + step * FRAGMENT_DEPTH * product.left.depth;
            let right_start = right_start + step * FRAGMENT_DEPTH * product.right.depth;
            add_fragments::<H>(sums, left, left_start, right, right_start, product);
        }
    } else {
        for term in 0..product.depth {
            let left_start = left_start + term * product.left.depth;
            let right_start = right_start + term * product.right.depth;
            add_term::<H>(sums, left, left_start, right, right_start, product);
        }
    }
}

/// Adds one term to each sum.
#[cube]
fn add_term<H: Float>(
    sums: &mut Array<PairSums>,
    left: &SharedMemory<H>,
    left_start: usize,
    right: &SharedMemory<H>,
    right_start: usize,
    #[comptime] product: WarpProduct,
) {
    let mut pairs = Array::<PairSums>::new(product.across);
    #[unroll]
    for j in 0..product.across {
        let place = right_start + column_in_warp(j) * product.right.outer;
        let mut pair = Vector::new(f32::cast_from(right[place]));
        pair[1] = f32::cast_from(right[place + product.right.outer]);
        pairs[j] = pair;
    }
    #[unroll]
    for row in 0..comptime!(2 * product.down) {
        let factor = f32::cast_from(left[left_start + row_in_warp(row) * product.left.outer]);
        #[unroll]
        for j in 0..product.across {
            sums[row * product.across + j] += Vector::new(factor) * pairs[j];
        }
    }
}

/// Adds 16 terms to each sum, on the tensor cores.
#[cube]
fn add_fragments<H: Float>(
    sums: &mut Array<PairSums>,
    left: &SharedMemory<H>,
    left_start: usize,
    right: &SharedMemory<H>,
    right_start: usize,
    #[comptime] product: WarpProduct,
) {
    let mma = MmaDefinition::<H, H, f32>::new(FRAGMENT_ROWS, FRAGMENT_COLUMNS, FRAGMENT_DEPTH);
    // A fragment is loaded as squares of 8 × 8. Eight threads each point to one row of a square.
    let square = UNIT_POS as usize % WARP / 8;
    let left_place = left_start + square_row(square % 2, square / 2, product.left);
    let right_place = right_start + square_row(0usize, square % 2, product.right);

    let mut left_fragments = Sequence::<Array<Vector<H, Const<2>>>>::new();
    #[unroll]
    for i in 0..product.down {
        let place = left_place + i * FRAGMENT_ROWS * product.left.outer;
        left_fragments.push(mma.load_matrix::<H, Const<2>>(
            &left.slice(place, place + 8),
            MatrixIdent::A,
            4usize,
            comptime!(product.left.outer == 1),
        ));
    }
    #[unroll]
    for j in 0..product.across {
        let place = right_place + j * FRAGMENT_COLUMNS * product.right.outer;
        let right_fragment = mma.load_matrix::<H, Const<2>>(
            &right.slice(place, place + 8),
            MatrixIdent::B,
            2usize,
            comptime!(product.right.outer == 1),
        );
        #[unroll]
        for i in 0..product.down {
            let upper = 2 * i * product.across + j;
            let lower = upper + product.across;
            let mut fragment = Array::<PairSums>::new(2usize);
            fragment[0] = sums[upper];
            fragment[1] = sums[lower];
            mma.execute_inplace(left_fragments.index(i), &right_fragment, &mut fragment);
            sums[upper] = fragment[0];
            sums[lower] = fragment[1];
        }
    }
}

/// Returns the place of this thread's row of the square that is so many squares along each axis.
#[cube]
fn square_row(outer: usize, depth: usize, #[comptime] steps: FactorSteps) -> usize {
    let stride = comptime!(steps.outer.max(steps.depth));
    8 * (outer * steps.outer + depth * steps.depth) + UNIT_POS as usize % 8 * stride
}
