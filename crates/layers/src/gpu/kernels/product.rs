//! The three matrix products of a linear layer, which are one kernel with its factors turned.
//!
//! The sums start at the bias and at any addend. The gradient of the weights is a small
//! matrix of very long sums, so those are split among many blocks, and the bias's gradient is summed
//! on the way.

use cubecl::prelude::*;

use super::access::{Pair, within};
use super::tiles::{
    FRAGMENT_COLUMNS, FRAGMENT_ROWS, LONGEST_RUN, PairSums, Tile, WARP, WarpProduct, Window,
    add_product, column_in_warp, fetch, row_in_warp, stash, zero_sums,
};
use crate::gpu::launcher::{Gpu, GpuRuntime, array, storage_type};
use crate::parameters::Parameters;
use crate::{ComputeDtype, Linear, Tensor};

/// A gradient's sums are split until there are about this many blocks: two for each processor of a
/// large GPU.
const WANTED_BLOCKS: usize = 256;
/// No block gets fewer terms than this, or writing its sums would cost more than computing them.
const FEWEST_TERMS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum ProductKind {
    /// This is x·W.
    Forward,
    /// This is d_output·Wᵀ.
    Back,
    /// This is xᵀ·d_output.
    Gradient,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct ProductPlan {
    kind: ProductKind,
    /// These are the types of the left and right factors as they are passed, of the output, and of
    /// the product itself.
    dtypes: [ComputeDtype; 4],
    /// A block computes a square of this side.
    side: usize,
    threads: usize,
    left: Tile,
    right: Tile,
    warp: WarpProduct,
}

impl ProductPlan {
    fn new<R: GpuRuntime>(
        gpu: &Gpu<R>,
        kind: ProductKind,
        layer: &Linear,
        dtypes: [ComputeDtype; 4],
    ) -> Self {
        let tensor_cores = gpu.has_tensor_cores && dtypes[3] != ComputeDtype::F32;
        let (side, depth, across) = if tensor_cores { (128, 32, 8) } else { (64, 16, 4) };
        let down = 2;
        let threads = WARP * side * side / (down * FRAGMENT_ROWS * across * FRAGMENT_COLUMNS);
        let is_aligned = layer.weight.shape.iter().all(|length| length.is_multiple_of(LONGEST_RUN));
        let run = match (R::HAS_WARPS && is_aligned, tensor_cores) {
            (false, _) => 1,
            (true, false) => LONGEST_RUN / 2,
            (true, true) => LONGEST_RUN,
        };

        let factor = |has_terms_in_rows: bool, dtype| {
            let shape = if has_terms_in_rows { [side, depth] } else { [depth, side] };
            let tile = Tile::new(shape, threads, run, tensor_cores).for_source(dtype);
            (tile, if has_terms_in_rows { tile.by_rows() } else { tile.by_columns() })
        };
        let (left, left_steps) = factor(kind != ProductKind::Gradient, dtypes[0]);
        let (right, right_steps) = factor(kind == ProductKind::Back, dtypes[1]);
        let warp =
            WarpProduct { down, across, depth, left: left_steps, right: right_steps, tensor_cores };
        let dtypes =
            [left.passed_type(dtypes[0]), right.passed_type(dtypes[1]), dtypes[2], dtypes[3]];
        Self { kind, dtypes, side, threads, left, right, warp }
    }
}

/// What a product is told at run time.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
struct ProductSizes {
    rows: usize,
    columns: usize,
    terms: usize,
    /// One block sums this many of the terms. Each such part has an output of its own.
    terms_in_part: usize,
    /// The right factor and the bias begin at these places in their arrays.
    right_start: usize,
    bias_start: usize,
    /// These two are 0 or 1.
    has_bias: usize,
    has_addend: usize,
}

/// Returns the window of a factor from its row or column `first` and its term `term` on, up to the
/// term `end`. The whole factor has `count` such rows or columns, and `terms` terms.
#[cube]
fn window_of(
    start: usize,
    first: usize,
    count: usize,
    term: usize,
    end: usize,
    terms: usize,
    #[comptime] has_terms_in_rows: bool,
) -> Window {
    if has_terms_in_rows {
        let start = start + first * terms + term;
        Window { start, stride: terms, rows: count - first, columns: end - term }
    } else {
        let start = start + term * count + first;
        Window { start, stride: count, rows: end - term, columns: count - first }
    }
}

#[cube(launch_unchecked)]
fn product<A: Float, B: Float, C: Float, H: Float>(
    left: &Array<A>,
    right: &Array<B>,
    parameters: &Array<f32>,
    addend: &Array<C>,
    output: &mut Array<C>,
    sizes: ProductSizes,
    #[comptime] plan: ProductPlan,
    #[define(A, B, C, H)] _dtypes: [StorageType; 4],
) {
    let warp = comptime!(plan.warp);
    let is_gradient = comptime!(plan.kind == ProductKind::Gradient);
    let is_back = comptime!(plan.kind == ProductKind::Back);
    let blocks_across = sizes.columns.div_ceil(plan.side);
    let blocks_down = sizes.rows.div_ceil(plan.side);
    let first_column = CUBE_POS % blocks_across * plan.side;
    let first_row = CUBE_POS / blocks_across % blocks_down * plan.side;
    let part = CUBE_POS / (blocks_across * blocks_down);
    let first_term = part * sizes.terms_in_part;
    if first_term >= sizes.terms {
        terminate!();
    }
    let end = min(first_term + sizes.terms_in_part, sizes.terms);
    let steps = (end - first_term).div_ceil(warp.depth);

    let thread = UNIT_POS as usize;
    let warp_columns = comptime!(warp.across * FRAGMENT_COLUMNS);
    let warps_across = comptime!(plan.side / warp_columns);
    let warp_row = thread / WARP / warps_across * comptime!(warp.down * FRAGMENT_ROWS);
    let warp_column = thread / WARP % warps_across * warp_columns;

    // There are two tiles of each factor. While one is multiplied, the other is being read.
    let left_size = comptime!(plan.left.size());
    let right_size = comptime!(plan.right.size());
    let mut left_tiles = SharedMemory::<H>::new_aligned(comptime!(2 * left_size), 32usize);
    let mut right_tiles = SharedMemory::<H>::new_aligned(comptime!(2 * right_size), 32usize);
    let size!(LeftRun) = comptime!(plan.left.passed_run());
    let size!(RightRun) = comptime!(plan.right.passed_run());
    let mut left_held = Array::<Vector<A, LeftRun>>::new(comptime!(plan.left.runs_per_thread()));
    let mut right_held = Array::<Vector<B, RightRun>>::new(comptime!(plan.right.runs_per_thread()));

    let corner = Corner { row: first_row + warp_row, column: first_column + warp_column };
    let mut sums = zero_sums(warp);
    if comptime!(!is_gradient) {
        start_sums::<C>(&mut sums, parameters, addend, &sizes, &corner, plan);
    }
    let sums_bias = sizes.has_bias == 1 && first_row == 0 && thread < plan.side;
    let mut bias_sum = 0.0f32;
    for step in 0..steps + 1 {
        if step < steps {
            let term = first_term + step * warp.depth;
            let terms = sizes.terms;
            let by_rows = comptime!(!is_gradient);
            let window = window_of(0usize, first_row, sizes.rows, term, end, terms, by_rows);
            fetch::<A, LeftRun>(left, window, &mut left_held, plan.left);
            let start = sizes.right_start;
            let window = window_of(start, first_column, sizes.columns, term, end, terms, is_back);
            fetch::<B, RightRun>(right, window, &mut right_held, plan.right);
        }
        if step > 0 {
            let ready = (step - 1) % 2;
            let left_start = ready * left_size + warp_row * warp.left.outer;
            let right_start = ready * right_size + warp_column * warp.right.outer;
            add_product::<H>(&mut sums, &left_tiles, left_start, &right_tiles, right_start, warp);
            if is_gradient {
                if sums_bias {
                    for term in 0..warp.depth {
                        let place = ready * right_size + term * warp.right.depth + thread;
                        bias_sum += f32::cast_from(right_tiles[place]);
                    }
                }
            }
        }
        if step < steps {
            stash::<A, H, LeftRun>(&left_held, &mut left_tiles, step % 2 * left_size, plan.left);
            stash::<B, H, RightRun>(
                &right_held,
                &mut right_tiles,
                step % 2 * right_size,
                plan.right,
            );
        }
        sync_cube();
    }

    // In a gradient, the bias is one more row after those of the weights.
    let output_start = part * (sizes.rows + sizes.has_bias) * sizes.columns;
    if is_gradient {
        if sums_bias && first_column + thread < sizes.columns {
            let place = output_start + sizes.rows * sizes.columns + first_column + thread;
            output[place] = C::cast_from(bias_sum);
        }
    }
    #[unroll]
    for own_row in 0..comptime!(2 * warp.down) {
        let row = corner.row + row_in_warp(own_row);
        #[unroll]
        for j in 0..warp.across {
            let column = corner.column + column_in_warp(j);
            if row < sizes.rows && column < sizes.columns {
                let pair = pair_at(output_start + row * sizes.columns, column, &sizes, plan);
                pair.write::<C>(&mut output.to_slice_mut(), sums[own_row * warp.across + j]);
            }
        }
    }
}

/// The first row and column of a warp's part of the product.
#[derive(CubeType)]
struct Corner {
    row: usize,
    column: usize,
}

#[cube]
fn pair_at(
    row_start: usize,
    column: usize,
    sizes: &ProductSizes,
    #[comptime] plan: ProductPlan,
) -> Pair {
    let is_run = comptime!(plan.left.run > 1);
    Pair { place: row_start + column, has_second: column + 1 < sizes.columns, is_run }
}

/// Starts the sums at the addend plus the bias. A place beyond the edge reads the first one instead.
/// With no branch between them, all reads are under way together.
#[cube]
fn start_sums<C: Float>(
    sums: &mut Array<PairSums>,
    parameters: &Array<f32>,
    addend: &Array<C>,
    sizes: &ProductSizes,
    corner: &Corner,
    #[comptime] plan: ProductPlan,
) {
    let warp = comptime!(plan.warp);
    if sizes.has_addend == 1 {
        #[unroll]
        for own_row in 0..comptime!(2 * warp.down) {
            let row = within(corner.row + row_in_warp(own_row), sizes.rows);
            #[unroll]
            for j in 0..warp.across {
                let column = within(corner.column + column_in_warp(j), sizes.columns);
                let pair = pair_at(row * sizes.columns, column, sizes, plan);
                sums[own_row * warp.across + j] = pair.read::<C>(addend);
            }
        }
    }
    if comptime!(plan.kind == ProductKind::Forward) {
        if sizes.has_bias == 1 {
            #[unroll]
            for j in 0..warp.across {
                let column = corner.column + column_in_warp(j);
                let mut bias =
                    PairSums::new(parameters[sizes.bias_start + within(column, sizes.columns)]);
                bias[1] = parameters[sizes.bias_start + within(column + 1, sizes.columns)];
                #[unroll]
                for own_row in 0..comptime!(2 * warp.down) {
                    sums[own_row * warp.across + j] += bias;
                }
            }
        }
    }
}

impl<R: GpuRuntime> Gpu<R> {
    /// Returns x·W + b, plus any `addend`.
    pub(in crate::gpu) fn product_forward(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        x: &Tensor,
        addend: Option<Tensor>,
        dtype: ComputeDtype,
    ) -> Tensor {
        self.product(
            ProductKind::Forward,
            parameters,
            layer,
            [x, &parameters.factors],
            addend,
            dtype,
        )
    }

    /// Returns d_output·Wᵀ, plus any `addend`.
    pub(in crate::gpu) fn product_back(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        d_output: &Tensor,
        addend: Option<Tensor>,
        dtype: ComputeDtype,
    ) -> Tensor {
        let factors = [d_output, &parameters.factors];
        self.product(ProductKind::Back, parameters, layer, factors, addend, dtype)
    }

    /// Returns rows whose sum is the layer's part of the gradient.
    pub(in crate::gpu) fn product_gradient(
        &self,
        parameters: &Parameters,
        layer: &Linear,
        x: &Tensor,
        d_output: &Tensor,
    ) -> Tensor {
        self.product(
            ProductKind::Gradient,
            parameters,
            layer,
            [x, d_output],
            None,
            ComputeDtype::F32,
        )
    }

    fn product(
        &self,
        kind: ProductKind,
        parameters: &Parameters,
        layer: &Linear,
        [left, right]: [&Tensor; 2],
        addend: Option<Tensor>,
        dtype: ComputeDtype,
    ) -> Tensor {
        assert!(addend.as_ref().is_none_or(|addend| addend.dtype() == dtype));
        let dtypes = [left.dtype(), right.dtype(), dtype, parameters.precision];
        let plan = ProductPlan::new(self, kind, layer, dtypes);
        let [inputs, outputs] = layer.weight.shape;
        let [rows, columns, terms] = match kind {
            ProductKind::Forward => [left.rows(), outputs, inputs],
            ProductKind::Back => [left.rows(), inputs, outputs],
            ProductKind::Gradient => [inputs, outputs, left.rows()],
        };
        let squares = rows.div_ceil(plan.side) * columns.div_ceil(plan.side);

        let (terms_in_part, right_start, shape) = if kind == ProductKind::Gradient {
            let share = terms.div_ceil((WANTED_BLOCKS / squares).max(1));
            let in_part = share.max(FEWEST_TERMS).next_multiple_of(plan.warp.depth);
            (in_part, 0, [terms.div_ceil(in_part), layer.range().len()])
        } else {
            (terms, layer.weight.aligned_start, [rows, columns])
        };
        let output = self.empty(shape, dtype);
        let sizes = ProductSizesLaunch::new(
            rows,
            columns,
            terms,
            terms_in_part,
            right_start,
            layer.bias.map_or(0, |bias| bias.start),
            layer.bias.is_some().into(),
            addend.is_some().into(),
        );

        let blocks = squares * terms.div_ceil(terms_in_part);
        // SAFETY: Windows and writes are cut off at the sizes, which are those of the tensors.
        self.launch(&plan, [blocks, plan.threads], |client, grid, block| unsafe {
            product::launch_unchecked(
                client,
                grid,
                block,
                array(left),
                array(right),
                array(&parameters.values),
                array(addend.as_ref().unwrap_or(&parameters.values)),
                array(&output),
                sizes,
                plan,
                plan.dtypes.map(storage_type),
            );
        });
        output
    }
}
