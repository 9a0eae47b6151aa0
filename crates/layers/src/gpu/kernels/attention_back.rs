//! Attention's backward kernel, which computes each tile of scores anew.
//!
//! It runs twice, so that no two blocks add to one sum. Blocks that own queries give the derivative
//! by those, and blocks that own keys give those by the keys and the values. With the weights p and
//! their derivative dp = d_output·Vᵀ, that by the scores is p·(dp − m)/√d. The mean m = Σ p·dp of a
//! query equals d_output·output; the first run leaves it for the second.

use cubecl::prelude::*;

use super::access::{quick_exp, team_sum};
use super::attention_tiles::{
    AttentionSizes, AttentionTiles, BlockPlace, PartPlace, Side, first_row_of_warp, share_weights,
    sizes_of,
};
use super::tiles::{PairSums, add_product, column_in_warp, load, shared_tile, zero_sums};
use crate::gpu::launcher::{Gpu, GpuRuntime, array, storage_type};
use crate::math::Attention;
use crate::{ComputeDtype, Tensor};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct AttentionBackPlan {
    tiles: AttentionTiles,
    side: Side,
    d_output_dtype: ComputeDtype,
}

/// The forward pass's inputs, and ln Σ exp(score).
#[derive(CubeLaunch, CubeType)]
struct KeptArrays<E: Float> {
    query: Array<E>,
    key: Array<E>,
    value: Array<E>,
    log_totals: Array<f32>,
}

/// `d_own` gets the derivative by the queries or the keys. `d_value` is written only with the keys.
#[cube(launch_unchecked)]
fn attend_back<P: Float, H: Float, D: Float>(
    kept: &KeptArrays<P>,
    output: &Array<H>,
    d_output: &Array<D>,
    means: &mut Array<f32>,
    d_own: &mut Array<H>,
    d_value: &mut Array<H>,
    sizes: AttentionSizes,
    #[comptime] plan: AttentionBackPlan,
    #[define(P, H, D)] _dtypes: [StorageType; 3],
) {
    let tiles = comptime!(plan.tiles);
    let owns_keys = comptime!(plan.side == Side::Keys);
    let own = if owns_keys { sizes.key } else { sizes.query };
    let other = if owns_keys { sizes.query } else { sizes.key };
    let block = BlockPlace::new(sizes.heads, own.tokens, tiles);
    if block.group >= sizes.groups {
        terminate!();
    }

    // Each side has a tile for the scores, and one for the derivative by the weights. Those are the
    // queries with `d_output`, and the keys with the values.
    let mut own_scored = shared_tile::<H>(tiles.own);
    let mut own_mixed = shared_tile::<H>(tiles.own);
    let mut other_scored = shared_tile::<H>(tiles.other);
    let mut other_mixed = shared_tile::<H>(tiles.other);
    let mut weights = shared_tile::<H>(tiles.weights);
    let own_start = first_row_of_warp() * tiles.own.stride;
    let weights_start = first_row_of_warp() * tiles.weights.stride;

    // These have an entry for each of the thread's two rows, if those are queries.
    let mut row_log_totals = PairSums::new(0.0);
    let mut row_means = PairSums::new(0.0);
    if comptime!(!owns_keys) {
        #[unroll]
        for row in 0..2usize {
            let query = min(block.token(row), own.tokens - 1);
            let start = block.row_start(&sizes.output, query);
            row_means[row] = mean_derivative::<H, D>(output, d_output, start, tiles);
            row_log_totals[row] = kept.log_totals[block.statistic(&sizes, query)];
            if block.column(0usize) == 0 && block.token(row) < own.tokens {
                means[block.statistic(&sizes, query)] = row_means[row];
            }
        }
    }

    let mut own_sums = zero_sums(tiles.mixing);
    let mut value_sums = zero_sums(tiles.mixing);
    for first_other in range_stepped(0, other.tokens, tiles.other.rows) {
        let mut scores = zero_sums(tiles.scoring);
        let mut derivatives = zero_sums(tiles.scoring);
        for turn in 0..tiles.slabs {
            let slab = block.slab_in_turn(turn);
            sync_cube();
            if first_other == 0 || tiles.slabs > 1 {
                let place = TilePlace {
                    token: block.first_token,
                    slab,
                    is_own: true,
                    is_of_keys: owns_keys,
                };
                load_side::<P, H, D>(
                    kept,
                    d_output,
                    &sizes,
                    &block,
                    place,
                    &mut own_scored,
                    &mut own_mixed,
                );
            }
            let is_of_keys = comptime!(!owns_keys);
            let place = TilePlace { token: first_other, slab, is_own: false, is_of_keys };
            load_side::<P, H, D>(
                kept,
                d_output,
                &sizes,
                &block,
                place,
                &mut other_scored,
                &mut other_mixed,
            );
            sync_cube();
            add_product::<H>(
                &mut scores,
                &own_scored,
                own_start,
                &other_scored,
                0usize,
                tiles.scoring,
            );
            add_product::<H>(
                &mut derivatives,
                &own_mixed,
                own_start,
                &other_mixed,
                0usize,
                tiles.scoring,
            );
        }

        // The scores become weights, and the derivatives by those become that by the scores.
        let factor = PairSums::new(comptime!(tiles.score_factor()));
        #[unroll]
        for j in 0..tiles.scoring.across {
            let token = first_other + column_in_warp(j);
            let mut log_totals = PairSums::new(0.0);
            let mut mean = PairSums::new(0.0);
            if owns_keys {
                #[unroll]
                for k in 0..2usize {
                    let place = block.statistic(&sizes, min(token + k, other.tokens - 1));
                    log_totals[k] = kept.log_totals[place];
                    mean[k] = means[place];
                }
            }
            #[unroll]
            for row in 0..2usize {
                if comptime!(!owns_keys) {
                    log_totals = PairSums::new(row_log_totals[row]);
                    mean = PairSums::new(row_means[row]);
                }
                let place = row * tiles.scoring.across + j;
                let mut weight = quick_exp::<Const<2>>(scores[place] * factor - log_totals);
                #[unroll]
                for k in 0..2usize {
                    weight[k] = select(token + k < other.tokens, weight[k], 0.0f32);
                }
                scores[place] = weight;
                derivatives[place] = weight * (derivatives[place] - mean) * factor;
            }
        }

        share_weights::<H>(&derivatives, &mut weights, tiles);
        add_product::<H>(
            &mut own_sums,
            &weights,
            weights_start,
            &other_scored,
            0usize,
            tiles.mixing,
        );
        if owns_keys {
            share_weights::<H>(&scores, &mut weights, tiles);
            add_product::<H>(
                &mut value_sums,
                &weights,
                weights_start,
                &other_mixed,
                0usize,
                tiles.mixing,
            );
        }
    }

    write_sums::<H>(&own_sums, d_own, &block, &own);
    if owns_keys {
        write_sums::<H>(&value_sums, d_value, &block, &sizes.value);
    }
}

/// Returns d_output·output for the head that begins at `start`, with d_output rounded as a factor.
#[cube]
fn mean_derivative<H: Float, D: Float>(
    output: &Array<H>,
    d_output: &Array<D>,
    start: usize,
    #[comptime] tiles: AttentionTiles,
) -> f32 {
    let mut sum = 0.0f32;
    #[unroll(tiles.slabs == 1)]
    for step in 0..comptime!(tiles.head_width.div_ceil(tiles.team.size)) {
        let column = step * tiles.team.size + UNIT_POS as usize % tiles.team.size;
        if column < tiles.head_width {
            let d = f32::cast_from(H::cast_from(d_output[start + column]));
            sum += d * f32::cast_from(output[start + column]);
        }
    }
    team_sum(sum, tiles.team)
}

/// Which tokens and columns the two tiles of one side are to hold.
#[derive(CubeType, Clone, Copy)]
struct TilePlace {
    token: usize,
    slab: usize,
    #[cube(comptime)]
    is_own: bool,
    #[cube(comptime)]
    is_of_keys: bool,
}

#[cube]
fn load_side<P: Float, H: Float, D: Float>(
    kept: &KeptArrays<P>,
    d_output: &Array<D>,
    sizes: &AttentionSizes,
    block: &BlockPlace,
    place: TilePlace,
    scored: &mut SharedMemory<H>,
    mixed: &mut SharedMemory<H>,
) {
    let tile = comptime!(if place.is_own { block.tiles.own } else { block.tiles.other });
    if comptime!(place.is_of_keys) {
        load::<P, H>(&kept.key, block.window(&sizes.key, place.token, place.slab), scored, tile);
        load::<P, H>(&kept.value, block.window(&sizes.value, place.token, place.slab), mixed, tile);
    } else {
        load::<P, H>(
            &kept.query,
            block.window(&sizes.query, place.token, place.slab),
            scored,
            tile,
        );
        // `d_output` is also read value by value, so it is never passed as words.
        let tile = comptime!(tile.for_source(ComputeDtype::F32));
        load::<D, H>(d_output, block.window(&sizes.output, place.token, place.slab), mixed, tile);
    }
}

#[cube]
fn write_sums<H: Float>(
    sums: &Array<PairSums>,
    target: &mut Array<H>,
    block: &BlockPlace,
    part: &PartPlace,
) {
    let across = comptime!(block.tiles.mixing.across);
    #[unroll]
    for row in 0..2usize {
        #[unroll]
        for j in 0..across {
            if block.holds(part, row, j) {
                let pair = block.pair(part, row, j);
                pair.write::<H>(&mut target.to_slice_mut(), sums[row * across + j]);
            }
        }
    }
}

impl<R: GpuRuntime> Gpu<R> {
    pub(in crate::gpu) fn attention_back(
        &self,
        attention: &Attention,
        [output, log_totals]: &[Tensor; 2],
        d_output: &Tensor,
    ) -> Vec<Tensor> {
        let precision = attention.precision;
        let d_inputs: Vec<Tensor> =
            attention.inputs.iter().map(|input| self.empty(input.shape(), precision)).collect();
        let parts = attention.parts();
        let [query, key, value] = parts.map(|part| &attention.inputs[part.input]);
        let [d_query, d_key, d_value] = parts.map(|part| &d_inputs[part.input]);
        let means = self.empty(log_totals.shape(), ComputeDtype::F32);

        for (side, d_own) in [(Side::Queries, d_query), (Side::Keys, d_key)] {
            let tiles = AttentionTiles::new(self, attention, side);
            let plan = AttentionBackPlan { tiles, side, d_output_dtype: d_output.dtype() };
            let [query, key, value, output, log_totals] =
                [query, key, value, output, log_totals].map(array);
            // SAFETY: Windows and writes are cut off at the sizes, which are those of the tensors.
            self.launch(&plan, tiles.grid(attention, side), |client, grid, block| unsafe {
                attend_back::launch_unchecked(
                    client,
                    grid,
                    block,
                    KeptArraysLaunch::new(query, key, value, log_totals),
                    output,
                    array(d_output),
                    array(&means),
                    array(d_own),
                    array(d_value),
                    sizes_of(attention),
                    plan,
                    [tiles.own.passed_type(precision), precision, d_output.dtype()]
                        .map(storage_type),
                );
            });
        }
        d_inputs
    }
}
