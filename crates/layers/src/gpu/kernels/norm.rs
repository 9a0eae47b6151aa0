//! The kernels of a norm. A team of threads holds a row in its registers, so each is read once.
//!
//! Every norm is normalised · (base + scale) + shift. On the way back a team takes a run of rows,
//! and sums their derivatives by the scale and the shift.

use cubecl::prelude::*;

use super::access::{Team, team_sum};
use crate::gpu::launcher::{BLOCK_THREADS, Gpu, GpuRuntime, array, storage_type};
use crate::layers::NORM_EPSILON;
use crate::math::NormOf;
use crate::parameters::Parameters;
use crate::{ComputeDtype, Tensor};

/// On the way back a team takes this many rows, unless a modulation decides that.
const ROWS_IN_RUN: usize = 16;
/// A thread's loops over its values are unrolled up to this length, which keeps them in registers.
const LONGEST_UNROLLED: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct NormPlan {
    is_back: bool,
    /// This is the type of the output, and of the derivative by it.
    dtype: ComputeDtype,
    width: usize,
    team: Team,
    /// Each thread holds this many values of a row.
    held: usize,
    is_unrolled: bool,
    /// A layer norm is centred and has the base 0. The others have the base 1.
    is_layer_norm: bool,
    has_scale: bool,
}

/// What a norm is told at run time.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
struct NormSizes {
    rows: usize,
    /// This many rows share a row of the scale and the shift, which begin at these places.
    rows_in_group: usize,
    scale_start: usize,
    shift_start: usize,
}

#[cube]
fn column_of(k: usize, #[comptime] plan: NormPlan) -> usize {
    k * plan.team.size + UNIT_POS as usize % plan.team.size
}

#[cube]
fn team_number(#[comptime] plan: NormPlan) -> usize {
    (CUBE_POS * BLOCK_THREADS + UNIT_POS as usize) / plan.team.size
}

/// Reads this thread's share of a row, with zeros beyond the row's end.
#[cube]
fn read_row<E: Float>(array: &Array<E>, start: usize, #[comptime] plan: NormPlan) -> Array<f32> {
    let mut values = zero_row(plan);
    #[unroll(plan.is_unrolled)]
    for k in 0..plan.held {
        if column_of(k, plan) < plan.width {
            values[k] = f32::cast_from(array[start + column_of(k, plan)]);
        }
    }
    values
}

#[cube]
fn write_row<E: Float>(
    array: &mut Array<E>,
    start: usize,
    values: &Array<f32>,
    #[comptime] plan: NormPlan,
) {
    #[unroll(plan.is_unrolled)]
    for k in 0..plan.held {
        if column_of(k, plan) < plan.width {
            array[start + column_of(k, plan)] = E::cast_from(values[k]);
        }
    }
}

#[cube]
fn zero_row(#[comptime] plan: NormPlan) -> Array<f32> {
    let mut values = Array::<f32>::new(plan.held);
    #[unroll(plan.is_unrolled)]
    for k in 0..plan.held {
        values[k] = 0.0;
    }
    values
}

/// Returns the mean over the whole row of the products of `a` and `b`.
#[cube]
fn mean_product(a: &Array<f32>, b: &Array<f32>, #[comptime] plan: NormPlan) -> f32 {
    let mut sum = 0.0f32;
    #[unroll(plan.is_unrolled)]
    for k in 0..plan.held {
        sum += a[k] * b[k];
    }
    team_sum(sum, plan.team) / comptime!(plan.width as f32)
}

/// Takes the mean out of a row, if the norm is one that does.
#[cube]
fn centre(values: &mut Array<f32>, #[comptime] plan: NormPlan) {
    if comptime!(plan.is_layer_norm) {
        let mut sum = 0.0f32;
        #[unroll(plan.is_unrolled)]
        for k in 0..plan.held {
            sum += values[k];
        }
        let mean = team_sum(sum, plan.team) / comptime!(plan.width as f32);
        #[unroll(plan.is_unrolled)]
        for k in 0..plan.held {
            values[k] = select(column_of(k, plan) < plan.width, values[k] - mean, 0.0f32);
        }
    }
}

/// Normalises a row, and returns the factor that it was scaled by.
#[cube]
fn normalise(values: &mut Array<f32>, #[comptime] plan: NormPlan) -> f32 {
    centre(values, plan);
    let factor = 1.0 / (mean_product(values, values, plan) + NORM_EPSILON).sqrt();
    #[unroll(plan.is_unrolled)]
    for k in 0..plan.held {
        values[k] *= factor;
    }
    factor
}

/// Multiplies a row by base + scale.
#[cube]
fn apply_scale(
    values: &mut Array<f32>,
    scale: &Array<f32>,
    start: usize,
    #[comptime] plan: NormPlan,
) {
    let base = comptime!(if plan.is_layer_norm { 0.0f32 } else { 1.0f32 });
    let scales = read_row::<f32>(scale, start, plan);
    #[unroll(plan.is_unrolled)]
    for k in 0..plan.held {
        values[k] *= scales[k] + base;
    }
}

#[cube]
fn add_row(sums: &mut Array<f32>, terms: &Array<f32>, #[comptime] plan: NormPlan) {
    #[unroll(plan.is_unrolled)]
    for k in 0..plan.held {
        sums[k] += terms[k];
    }
}

// A team beyond the last row must still come to every barrier, so it repeats that row in silence.

#[cube(launch_unchecked)]
fn norm<E: Float>(
    x: &Array<f32>,
    scale: &Array<f32>,
    shift: &Array<f32>,
    output: &mut Array<E>,
    sizes: NormSizes,
    #[comptime] plan: NormPlan,
    #[define(E)] _dtype: StorageType,
) {
    let row = min(team_number(plan), sizes.rows - 1);
    let mut values = read_row::<f32>(x, row * plan.width, plan);
    normalise(&mut values, plan);
    if comptime!(plan.has_scale) {
        let group_start = row / sizes.rows_in_group * plan.width;
        apply_scale(&mut values, scale, sizes.scale_start + group_start, plan);
        add_row(&mut values, &read_row::<f32>(shift, sizes.shift_start + group_start, plan), plan);
    }
    if team_number(plan) < sizes.rows {
        write_row::<E>(output, row * plan.width, &values, plan);
    }
}

/// Where a run's sums go, and what is added to the derivative by the input.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
struct NormBackSizes {
    rows_in_run: usize,
    /// The sums of successive runs are this far apart, and the shift's begin at `d_shift_start`.
    sums_stride: usize,
    d_shift_start: usize,
    /// This is 0 or 1.
    has_addend: usize,
}

#[cube(launch_unchecked)]
fn norm_back<E: Float>(
    x: &Array<f32>,
    scale: &Array<f32>,
    d_output: &Array<E>,
    addend: &Array<f32>,
    d_input: &mut Array<f32>,
    d_scale: &mut Array<f32>,
    d_shift: &mut Array<f32>,
    sizes: NormSizes,
    back: NormBackSizes,
    #[comptime] plan: NormPlan,
    #[define(E)] _dtype: StorageType,
) {
    let first_row = team_number(plan) * back.rows_in_run;
    let mut scale_sums = zero_row(plan);
    let mut shift_sums = zero_row(plan);
    for step in 0..back.rows_in_run {
        let is_real = first_row + step < sizes.rows;
        let row = min(first_row + step, sizes.rows - 1);
        let mut values = read_row::<f32>(x, row * plan.width, plan);
        let mut derivatives = read_row::<E>(d_output, row * plan.width, plan);
        let mut sums = zero_row(plan);
        if back.has_addend == 1 {
            add_row(&mut sums, &read_row::<f32>(addend, row * plan.width, plan), plan);
        }

        let factor = normalise(&mut values, plan);
        if comptime!(plan.has_scale) {
            if is_real {
                add_row(&mut shift_sums, &derivatives, plan);
                #[unroll(plan.is_unrolled)]
                for k in 0..plan.held {
                    scale_sums[k] += derivatives[k] * values[k];
                }
            }
            let start = sizes.scale_start + row / sizes.rows_in_group * plan.width;
            apply_scale(&mut derivatives, scale, start, plan);
        }
        let along = mean_product(&derivatives, &values, plan);
        centre(&mut derivatives, plan);
        #[unroll(plan.is_unrolled)]
        for k in 0..plan.held {
            sums[k] += factor * (derivatives[k] - along * values[k]);
        }
        if is_real {
            write_row::<f32>(d_input, row * plan.width, &sums, plan);
        }
    }

    if comptime!(plan.has_scale) {
        if first_row < sizes.rows {
            let start = team_number(plan) * back.sums_stride;
            write_row::<f32>(d_scale, start, &scale_sums, plan);
            write_row::<f32>(d_shift, start + back.d_shift_start, &shift_sums, plan);
        }
    }
}

impl NormPlan {
    fn new<R: GpuRuntime>(norm: &NormOf<Tensor>, x: &Tensor, dtype: ComputeDtype) -> Self {
        assert_eq!(x.dtype(), ComputeDtype::F32, "a norm's input is no factor");
        let width = x.columns();
        let team = Team { size: width.next_power_of_two().min(32), has_warps: R::HAS_WARPS };
        let held = width.div_ceil(team.size);
        Self {
            is_back: false,
            dtype,
            width,
            team,
            held,
            is_unrolled: held <= LONGEST_UNROLLED,
            is_layer_norm: matches!(norm, NormOf::Layer(_)),
            has_scale: !matches!(norm, NormOf::Rms),
        }
    }

    fn grid(&self, teams: usize) -> [usize; 2] {
        [(teams * self.team.size).div_ceil(BLOCK_THREADS), BLOCK_THREADS]
    }
}

/// Returns the tensors that hold a norm's scale and shift, and where in them those are.
fn affine<'a, R: Runtime>(
    parameters: &'a Parameters,
    norm: &'a NormOf<Tensor>,
    rows: usize,
) -> ([&'a Tensor; 2], NormSizesLaunch<R>) {
    match norm {
        NormOf::Layer(layer) => {
            let sizes = NormSizesLaunch::new(rows, rows, layer.scale.start, layer.shift.start);
            ([&parameters.values; 2], sizes)
        }
        NormOf::Rms => ([&parameters.values; 2], NormSizesLaunch::new(rows, rows, 0, 0)),
        NormOf::Modulated { scale, shift } => {
            ([scale, shift], NormSizesLaunch::new(rows, rows / scale.rows(), 0, 0))
        }
    }
}

impl<R: GpuRuntime> Gpu<R> {
    pub(in crate::gpu) fn normalise(
        &self,
        parameters: &Parameters,
        kind: &NormOf<Tensor>,
        x: &Tensor,
        dtype: ComputeDtype,
    ) -> Tensor {
        let plan = NormPlan::new::<R>(kind, x, dtype);
        let ([scale, shift], sizes) = affine(parameters, kind, x.rows());
        let output = self.empty(x.shape(), dtype);
        let [x_array, scale, shift, output_array] = [x, scale, shift, &output].map(array);
        // SAFETY: Rows and columns are cut off at those of the tensors.
        self.launch(&plan, plan.grid(x.rows()), |client, grid, block| unsafe {
            let dtype = storage_type(dtype);
            norm::launch_unchecked(
                client,
                grid,
                block,
                x_array,
                scale,
                shift,
                output_array,
                sizes,
                plan,
                dtype,
            );
        });
        output
    }

    /// Returns the derivatives by the input, the scale and the shift. For a layer norm the last two
    /// are one tensor, whose rows add up to the layer's part of the gradient.
    pub(in crate::gpu) fn normalise_back(
        &self,
        parameters: &Parameters,
        kind: &NormOf<Tensor>,
        x: &Tensor,
        d_output: &Tensor,
        addend: Option<Tensor>,
    ) -> [Tensor; 3] {
        let plan = NormPlan { is_back: true, ..NormPlan::new::<R>(kind, x, d_output.dtype()) };
        let [rows, width] = x.shape();
        let ([scale, _], sizes) = affine(parameters, kind, rows);
        let sums = |shape| self.empty(shape, ComputeDtype::F32);
        let (rows_in_run, d_scale, d_shift) = match kind {
            NormOf::Layer(_) => {
                let both = sums([rows.div_ceil(ROWS_IN_RUN), 2 * width]);
                (ROWS_IN_RUN, both.clone(), both)
            }
            NormOf::Rms => (1, sums([1, width]), sums([1, width])),
            NormOf::Modulated { .. } => {
                (rows / scale.rows(), sums(scale.shape()), sums(scale.shape()))
            }
        };
        let stride = d_scale.columns();
        let back =
            NormBackSizesLaunch::new(rows_in_run, stride, stride - width, addend.is_some().into());
        let d_input = sums(x.shape());

        // SAFETY: Rows and columns are cut off at those of the tensors, and each run has its sums.
        self.launch(&plan, plan.grid(rows.div_ceil(rows_in_run)), |client, grid, block| unsafe {
            norm_back::launch_unchecked(
                client,
                grid,
                block,
                array(x),
                array(scale),
                array(d_output),
                array(addend.as_ref().unwrap_or(x)),
                array(&d_input),
                array(&d_scale),
                array(&d_shift),
                sizes,
                back,
                plan,
                storage_type(plan.dtype),
            );
        });
        [d_input, d_scale, d_shift]
    }
}
