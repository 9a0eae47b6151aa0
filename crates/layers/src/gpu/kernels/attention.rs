//! Attention's forward kernel, which never stores the scores (Dao, arXiv:2307.08691).
//!
//! For each query it keeps the largest score so far, and the sums of the weights and of the
//! weighted values relative to that. Only the output and ln Σ exp(score) are left for the way back.

use cubecl::prelude::*;

use super::access::{quick_exp, team_max, team_sum};
use super::attention_tiles::{
    AttentionSizes, AttentionTiles, BlockPlace, Side, first_row_of_warp, share_weights, sizes_of,
};
use super::tiles::{PairSums, add_product, column_in_warp, load, shared_tile, zero_sums};
use crate::gpu::launcher::{Gpu, GpuRuntime, array, storage_type};
use crate::math::{Attention, Forward};
use crate::{ComputeDtype, Tensor};

/// A key beyond the end gets this score. WebGPU has no infinity to use instead.
const LOWEST_SCORE: f32 = -1e30;

#[cube(launch_unchecked)]
fn attend<P: Float, H: Float>(
    query: &Array<P>,
    key: &Array<P>,
    value: &Array<P>,
    addend: &Array<f32>,
    output: &mut Array<H>,
    sum: &mut Array<f32>,
    log_totals: &mut Array<f32>,
    sizes: AttentionSizes,
    has_addend: usize,
    #[comptime] tiles: AttentionTiles,
    #[define(P, H)] _dtypes: [StorageType; 2],
) {
    let block = BlockPlace::new(sizes.heads, sizes.query.tokens, tiles);
    if block.group >= sizes.groups {
        terminate!();
    }
    let mut queries = shared_tile::<H>(tiles.own);
    let mut keys = shared_tile::<H>(tiles.other);
    let mut values = shared_tile::<H>(tiles.other);
    let mut weights = shared_tile::<H>(tiles.weights);
    let warp_row = first_row_of_warp();

    // These have an entry for each of the thread's two rows. The totals are of its own columns.
    let mut largest = PairSums::new(LOWEST_SCORE);
    let mut totals = PairSums::new(0.0);
    let mut mixed = zero_sums(tiles.mixing);
    for first_key in range_stepped(0, sizes.key.tokens, tiles.other.rows) {
        let mut scores = zero_sums(tiles.scoring);
        for turn in 0..tiles.slabs {
            let slab = block.slab_in_turn(turn);
            sync_cube();
            if first_key == 0 || tiles.slabs > 1 {
                let window = block.window(&sizes.query, block.first_token, slab);
                load::<P, H>(query, window, &mut queries, tiles.own);
            }
            load::<P, H>(key, block.window(&sizes.key, first_key, slab), &mut keys, tiles.other);
            let window = block.window(&sizes.value, first_key, slab);
            load::<P, H>(value, window, &mut values, tiles.other);
            sync_cube();
            let start = warp_row * tiles.own.stride;
            add_product::<H>(&mut scores, &queries, start, &keys, 0usize, tiles.scoring);
        }

        #[unroll]
        for row in 0..2usize {
            let keys_left = sizes.key.tokens - first_key;
            let own_largest = scale_row(&mut scores, keys_left, row, tiles);
            let new_largest = max(largest[row], team_max(own_largest, tiles.team));
            let shrinking = quick_exp::<Const<2>>(PairSums::new(largest[row] - new_largest));
            largest[row] = new_largest;

            let mut added = PairSums::new(0.0);
            #[unroll]
            for j in 0..tiles.scoring.across {
                let place = row * tiles.scoring.across + j;
                scores[place] = quick_exp::<Const<2>>(scores[place] - PairSums::new(new_largest));
                added += scores[place];
            }
            totals[row] = totals[row] * shrinking[0] + added[0] + added[1];
            #[unroll]
            for j in 0..tiles.mixing.across {
                mixed[row * tiles.mixing.across + j] *= shrinking;
            }
        }
        share_weights::<H>(&scores, &mut weights, tiles);
        let start = warp_row * tiles.weights.stride;
        add_product::<H>(&mut mixed, &weights, start, &values, 0usize, tiles.mixing);
    }

    let mut addends = zero_sums(tiles.mixing);
    if has_addend == 1 {
        #[unroll]
        for row in 0..2usize {
            #[unroll]
            for j in 0..tiles.mixing.across {
                let pair = block.pair(&sizes.output, row, j);
                addends[row * tiles.mixing.across + j] = pair.read::<f32>(addend);
            }
        }
    }
    #[unroll]
    for row in 0..2usize {
        let total = team_sum(totals[row], tiles.team);
        if block.column(0usize) == 0 && block.token(row) < sizes.query.tokens {
            log_totals[block.statistic(&sizes, block.token(row))] = largest[row] + total.ln();
        }
        let factor = PairSums::new(1.0 / total);
        #[unroll]
        for j in 0..tiles.mixing.across {
            if block.holds(&sizes.output, row, j) {
                let pair = block.pair(&sizes.output, row, j);
                let place = row * tiles.mixing.across + j;
                let result = mixed[place] * factor;
                pair.write::<H>(&mut output.to_slice_mut(), result);
                if has_addend == 1 {
                    pair.write::<f32>(&mut sum.to_slice_mut(), result + addends[place]);
                }
            }
        }
    }
}

/// Divides the scores in one of this thread's rows by √d, and returns the largest.
#[cube]
fn scale_row(
    scores: &mut Array<PairSums>,
    keys_left: usize,
    row: usize,
    #[comptime] tiles: AttentionTiles,
) -> f32 {
    let mut largest = f32::new(LOWEST_SCORE);
    #[unroll]
    for j in 0..tiles.scoring.across {
        let place = row * tiles.scoring.across + j;
        let mut pair = scores[place] * PairSums::new(comptime!(tiles.score_factor()));
        #[unroll]
        for k in 0..2usize {
            pair[k] = select(column_in_warp(j) + k < keys_left, pair[k], LOWEST_SCORE);
            largest = max(largest, pair[k]);
        }
        scores[place] = pair;
    }
    largest
}

impl<R: GpuRuntime> Gpu<R> {
    /// It keeps the output without the addend, and ln Σ exp(score) for each head of each query.
    pub(in crate::gpu) fn attention(
        &self,
        attention: &Attention,
        addend: Option<Tensor>,
    ) -> Forward {
        assert!(attention.inputs.iter().all(|input| input.dtype() == attention.precision));
        let tiles = AttentionTiles::new(self, attention, Side::Queries);
        let [query, key, value] = attention.parts().map(|part| &attention.inputs[part.input]);
        let output = self.empty([query.rows(), attention.width()], attention.precision);
        let log_totals = self.empty([query.rows(), attention.heads], ComputeDtype::F32);
        let sum_shape = addend.as_ref().map_or([1, 1], Tensor::shape);
        let sum = self.empty(sum_shape, ComputeDtype::F32);

        // SAFETY: Windows and writes are cut off at the sizes, which are those of the tensors.
        self.launch(&tiles, tiles.grid(attention, Side::Queries), |client, grid, block| unsafe {
            attend::launch_unchecked(
                client,
                grid,
                block,
                array(query),
                array(key),
                array(value),
                array(addend.as_ref().unwrap_or(query)),
                array(&output),
                array(&sum),
                array(&log_totals),
                sizes_of(attention),
                addend.is_some().into(),
                tiles,
                [tiles.own.passed_type(tiles.precision), tiles.precision].map(storage_type),
            );
        });
        let result = if addend.is_some() { sum } else { output.clone() };
        Forward { output: result, kept: vec![output, log_totals] }
    }
}
