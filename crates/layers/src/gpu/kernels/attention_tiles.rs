//! Cuts attention into tiles, for its forward and its backward kernels.
//!
//! A block *owns* some queries or keys of one head, with 16 for each warp, and goes through the
//! *other* side a tile at a time. Scores exist only for that tile. A head is read in *slabs* of
//! columns. Most have one; a wider head has a block for each slab of its output.

use cubecl::prelude::*;

use super::access::{Pair, Team, within};
use super::tiles::{
    FRAGMENT_COLUMNS, FRAGMENT_ROWS, LONGEST_RUN, PairSums, Tile, WARP, WarpProduct, Window,
    column_in_warp, row_in_warp,
};
use crate::ComputeDtype;
use crate::gpu::launcher::{Gpu, GpuRuntime};
use crate::math::Attention;

/// Which side a block owns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Queries,
    Keys,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct AttentionTiles {
    pub(super) precision: ComputeDtype,
    pub(super) head_width: usize,
    pub(super) slabs: usize,
    pub(super) threads: usize,
    /// These two are tokens × a slab's columns.
    pub(super) own: Tile,
    pub(super) other: Tile,
    /// This is own tokens × other tokens.
    pub(super) weights: Tile,
    /// This is own · otherᵀ.
    pub(super) scoring: WarpProduct,
    /// This is weights · other.
    pub(super) mixing: WarpProduct,
    /// The four threads that share a row of scores are a team.
    pub(super) team: Team,
}

impl AttentionTiles {
    pub(super) fn new<R: GpuRuntime>(gpu: &Gpu<R>, attention: &Attention, side: Side) -> Self {
        let precision = attention.precision;
        let tensor_cores = gpu.has_tensor_cores && precision != ComputeDtype::F32;
        // Without tensor cores, the backward kernels' six tiles must fit into 32 KiB.
        let largest = if tensor_cores { 64 } else { 32 };
        let fitted = |length: usize| length.next_power_of_two().clamp(FRAGMENT_ROWS, largest);

        // Where all samples attend to one context, the number of queries goes with the batch.
        let [queries, keys] = attention.lengths();
        let is_self_attention = attention.inputs.len() != 2;
        let query_tile = if is_self_attention { fitted(queries) } else { largest };
        let (own, other) = match side {
            Side::Queries => (query_tile, fitted(keys)),
            Side::Keys => (fitted(keys), query_tile),
        };

        let head_width = attention.head_width();
        let slab = fitted(head_width);
        let threads = WARP * own / FRAGMENT_ROWS;
        let has_runs = tensor_cores && head_width.is_multiple_of(LONGEST_RUN);
        let run = if has_runs { LONGEST_RUN } else { 1 };
        let [own_tile, other_tile, weights] = [[own, slab], [other, slab], [own, other]]
            .map(|shape| Tile::new(shape, threads, run, tensor_cores).for_source(precision));
        let product = |columns: usize, depth, left, right| WarpProduct {
            down: 1,
            across: columns / FRAGMENT_COLUMNS,
            depth,
            left,
            right,
            tensor_cores,
        };
        Self {
            precision,
            head_width,
            slabs: head_width.div_ceil(slab),
            threads,
            own: own_tile,
            other: other_tile,
            weights,
            scoring: product(other, slab, own_tile.by_rows(), other_tile.by_rows()),
            mixing: product(slab, other, weights.by_rows(), other_tile.by_columns()),
            team: Team { size: 4, has_warps: R::HAS_WARPS },
        }
    }

    /// Returns the numbers of blocks and of threads in each, if this `side` is owned.
    pub(super) fn grid(&self, attention: &Attention, side: Side) -> [usize; 2] {
        let tiles = attention.lengths()[side as usize].div_ceil(self.own.rows);
        [attention.groups * attention.heads * tiles * self.slabs, self.threads]
    }

    /// Returns the factor 1/√d of the scores.
    pub(super) fn score_factor(&self) -> f32 {
        (self.head_width as f32).sqrt().recip()
    }
}

/// Where the queries, the keys, the values or the output lie in their matrix.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
pub(super) struct PartPlace {
    first_column: usize,
    stride: usize,
    /// Each group has this many rows.
    pub(super) tokens: usize,
}

/// What attention's kernels are told at run time.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
pub(super) struct AttentionSizes {
    pub(super) groups: usize,
    pub(super) heads: usize,
    pub(super) query: PartPlace,
    pub(super) key: PartPlace,
    pub(super) value: PartPlace,
    pub(super) output: PartPlace,
}

pub(super) fn sizes_of<R: Runtime>(attention: &Attention) -> AttentionSizesLaunch<R> {
    let [query, key, value] = attention.parts().map(|part| {
        let [rows, columns] = attention.inputs[part.input].shape();
        PartPlaceLaunch::new(part.first_column, columns, rows / attention.groups)
    });
    let output = PartPlaceLaunch::new(0, attention.width(), attention.lengths()[0]);
    AttentionSizesLaunch::new(attention.groups, attention.heads, query, key, value, output)
}

/// What one block works on.
#[derive(CubeType, Clone, Copy)]
pub(super) struct BlockPlace {
    pub(super) group: usize,
    pub(super) head: usize,
    pub(super) first_token: usize,
    /// It writes this slab of its results.
    pub(super) slab: usize,
    #[cube(comptime)]
    pub(super) tiles: AttentionTiles,
}

#[cube]
impl BlockPlace {
    /// Finds the block's place, where each group has this many `tokens` on the side that is owned.
    pub(super) fn new(heads: usize, tokens: usize, #[comptime] tiles: AttentionTiles) -> Self {
        let tile_count = tokens.div_ceil(tiles.own.rows);
        let tile = CUBE_POS / tiles.slabs;
        BlockPlace {
            group: tile / tile_count / heads,
            head: tile / tile_count % heads,
            first_token: tile % tile_count * tiles.own.rows,
            slab: CUBE_POS % tiles.slabs,
            tiles,
        }
    }

    /// Returns the slab that is read in this `turn`. The block's own comes last, and so stays.
    pub(super) fn slab_in_turn(&self, turn: usize) -> usize {
        let tiles = comptime!(self.tiles);
        (self.slab + turn + 1) % tiles.slabs
    }

    /// Returns the place at which the head begins in the row of this `token`.
    pub(super) fn row_start(&self, part: &PartPlace, token: usize) -> usize {
        let tiles = comptime!(self.tiles);
        let column = part.first_column + self.head * tiles.head_width;
        (self.group * part.tokens + token) * part.stride + column
    }

    /// Returns the window of one `slab` of the head, from this `token` on.
    pub(super) fn window(&self, part: &PartPlace, token: usize, slab: usize) -> Window {
        let tiles = comptime!(self.tiles);
        let first_column = slab * tiles.own.columns;
        Window {
            start: self.row_start(part, token) + first_column,
            stride: part.stride,
            rows: part.tokens - token,
            columns: tiles.head_width - first_column,
        }
    }

    /// Returns the token of this thread's `row`, which is 0 or 1.
    pub(super) fn token(&self, row: usize) -> usize {
        self.first_token + first_row_of_warp() + row_in_warp(row)
    }

    /// Returns the place of a query in an array that has a number for each head of each query.
    pub(super) fn statistic(&self, sizes: &AttentionSizes, query: usize) -> usize {
        (self.group * sizes.heads + self.head) * sizes.query.tokens + query
    }

    /// Returns the head's column at which this thread's pair in fragment `j` of a result starts.
    pub(super) fn column(&self, j: usize) -> usize {
        let tiles = comptime!(self.tiles);
        self.slab * tiles.own.columns + column_in_warp(j)
    }

    /// Tells whether this thread's pair in fragment `j` of its `row` lies within `part`.
    pub(super) fn holds(&self, part: &PartPlace, row: usize, j: usize) -> bool {
        let tiles = comptime!(self.tiles);
        self.token(row) < part.tokens && self.column(j) < tiles.head_width
    }

    /// Returns the place of that pair, or if it is not, that of another which is.
    pub(super) fn pair(&self, part: &PartPlace, row: usize, j: usize) -> Pair {
        let tiles = comptime!(self.tiles);
        let column = within(self.column(j), tiles.head_width);
        Pair {
            place: self.row_start(part, within(self.token(row), part.tokens)) + column,
            has_second: column + 1 < tiles.head_width,
            is_run: comptime!(tiles.own.run > 1),
        }
    }
}

/// Returns the first of the 16 rows of the block's own tile that this thread's warp works on.
#[cube]
pub(super) fn first_row_of_warp() -> usize {
    UNIT_POS as usize / WARP * FRAGMENT_ROWS
}

/// Writes the warp's `scores` into its rows of a tile of weights, from where it multiplies them.
#[cube]
pub(super) fn share_weights<H: Float>(
    scores: &Array<PairSums>,
    weights: &mut SharedMemory<H>,
    #[comptime] tiles: AttentionTiles,
) {
    wait_for_warp(tiles);
    #[unroll]
    for row in 0..2usize {
        let start = (first_row_of_warp() + row_in_warp(row)) * tiles.weights.stride;
        #[unroll]
        for j in 0..tiles.scoring.across {
            let is_run = comptime!(tiles.scoring.tensor_cores);
            let pair = Pair { place: start + column_in_warp(j), has_second: true, is_run };
            pair.write::<H>(&mut weights.to_slice_mut(), scores[row * tiles.scoring.across + j]);
        }
    }
    wait_for_warp(tiles);
}

#[cube]
fn wait_for_warp(#[comptime] tiles: AttentionTiles) {
    if comptime!(tiles.team.has_warps) {
        sync_plane();
    } else {
        sync_cube();
    }
}
