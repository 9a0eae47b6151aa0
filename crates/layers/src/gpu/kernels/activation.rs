//! The kernels between a feed-forward part's layers: the convolution and the function in one pass.
//!
//! A thread takes a few neighbouring channels through a run of one sample's tokens. The way back
//! computes the function's arguments anew, so only the input is kept.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use cubecl::prelude::*;

use super::access::{quick_exp, read_run, write_run};
use crate::gpu::launcher::{BLOCK_THREADS, Gpu, GpuRuntime, array, storage_type};
use crate::parameters::Parameters;
use crate::{Activation, ActivationFunction, ComputeDtype, Tensor};

const CHANNELS_IN_THREAD: usize = 4;
/// With a convolution, a thread takes this many tokens. It also reads up to two beyond each end.
const TOKENS_IN_RUN: usize = 32;
/// It reads this many of them together, so that it waits for memory only once.
const TOKENS_AT_ONCE: usize = 4;
const INVERSE_ROOT_OF_TWO_PI: f32 = FRAC_2_SQRT_PI * FRAC_1_SQRT_2 / 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct ActivationPlan {
    is_back: bool,
    has_convolution: bool,
    function: ActivationFunction,
    dtype: ComputeDtype,
    channels: usize,
}

/// What a convolution is told at run time.
#[derive(CubeLaunch, CubeType, Clone, Copy)]
struct ConvolutionSizes {
    samples: usize,
    tokens: usize,
    width: usize,
    /// The three rows of taps begin here among the parameters, and the bias is a fourth.
    taps_start: usize,
}

/// Returns Φ(x), the normal distribution.
#[cube]
fn normal_distribution<N: Size>(x: Vector<f32, N>) -> Vector<f32, N> {
    ((x * Vector::new(FRAC_1_SQRT_2)).erf() + Vector::new(1.0)) * Vector::new(0.5)
}

/// Returns max(x, 0), and passes a NaN on.
#[cube]
fn relu<N: Size>(x: Vector<f32, N>) -> Vector<f32, N> {
    select_many(x.less_than(Vector::new(0.0)), Vector::new(0.0), x)
}

#[cube]
fn function_of<N: Size>(x: Vector<f32, N>, #[comptime] plan: ActivationPlan) -> Vector<f32, N> {
    if comptime!(plan.function == ActivationFunction::Gelu) {
        x * normal_distribution::<N>(x)
    } else {
        relu::<N>(x) * relu::<N>(x)
    }
}

#[cube]
fn slope_at<N: Size>(x: Vector<f32, N>, #[comptime] plan: ActivationPlan) -> Vector<f32, N> {
    if comptime!(plan.function == ActivationFunction::Gelu) {
        let density =
            quick_exp::<N>(x * x * Vector::new(-0.5)) * Vector::new(INVERSE_ROOT_OF_TWO_PI);
        normal_distribution::<N>(x) + x * density
    } else {
        relu::<N>(x) * Vector::new(2.0)
    }
}

/// Applies the function to `x`, or on the way back multiplies `d_output` by its slope.
#[cube(launch_unchecked)]
fn activate<E: Float>(
    x: &Array<E>,
    d_output: &Array<E>,
    result: &mut Array<E>,
    size: usize,
    #[comptime] plan: ActivationPlan,
    #[define(E)] _dtype: StorageType,
) {
    let size!(N) = comptime!(plan.channels);
    let place = (CUBE_POS * BLOCK_THREADS + UNIT_POS as usize) * plan.channels;
    if place < size {
        let argument = Vector::<f32, N>::cast_from(read_run::<E, N>(x, place));
        let values = if comptime!(plan.is_back) {
            slope_at::<N>(argument, plan) * Vector::cast_from(read_run::<E, N>(d_output, place))
        } else {
            function_of::<N>(argument, plan)
        };
        write_run::<E, N>(&mut result.to_slice_mut(), place, Vector::cast_from(values));
    }
}

/// The channels and tokens that one thread of a convolution takes.
#[derive(CubeType, Clone, Copy)]
struct TokenRun {
    /// This counts the runs of all samples.
    number: usize,
    sample: usize,
    first_token: usize,
    column: usize,
    sizes: ConvolutionSizes,
}

#[cube]
impl TokenRun {
    fn new(sizes: ConvolutionSizes, #[comptime] plan: ActivationPlan) -> Self {
        let thread = CUBE_POS * BLOCK_THREADS + UNIT_POS as usize;
        let threads_across = sizes.width / plan.channels;
        let runs_in_sample = sizes.tokens.div_ceil(TOKENS_IN_RUN);
        let number = thread / threads_across;
        TokenRun {
            number,
            sample: number / runs_in_sample,
            first_token: number % runs_in_sample * TOKENS_IN_RUN,
            column: thread % threads_across * plan.channels,
            sizes,
        }
    }

    fn place(&self, token: usize) -> usize {
        (self.sample * self.sizes.tokens + token) * self.sizes.width + self.column
    }

    /// Reads the token that is `back` before `token`, or zeros if the sample has no such token.
    fn read<E: Float, N: Size>(
        &self,
        array: &Array<E>,
        token: usize,
        back: usize,
    ) -> Vector<f32, N> {
        let mut values = Vector::<E, N>::new(E::new(0.0));
        if token >= back && token < self.sizes.tokens + back {
            values = read_run::<E, N>(array, self.place(token - back));
        }
        Vector::cast_from(values)
    }

    /// Reads the tokens from the one that is `back` before `token` on.
    fn read_several<E: Float, N: Size>(
        &self,
        array: &Array<E>,
        token: usize,
        back: usize,
    ) -> Array<Vector<f32, N>> {
        let mut values = Array::<Vector<f32, N>>::new(TOKENS_AT_ONCE);
        #[unroll]
        for k in 0..TOKENS_AT_ONCE {
            values[k] = self.read::<E, N>(array, token + k, back);
        }
        values
    }

    fn write<E: Float, N: Size>(&self, array: &mut Array<E>, token: usize, values: Vector<f32, N>) {
        if token < self.sizes.tokens {
            write_run::<E, N>(
                &mut array.to_slice_mut(),
                self.place(token),
                Vector::cast_from(values),
            );
        }
    }

    /// Reads the three taps and the bias.
    fn taps<N: Size>(&self, parameters: &Array<f32>) -> Array<Vector<f32, N>> {
        let mut taps = Array::<Vector<f32, N>>::new(4usize);
        #[unroll]
        for row in 0..4usize {
            let start = self.sizes.taps_start + row * self.sizes.width + self.column;
            let mut values = Vector::<f32, N>::new(parameters[start]);
            #[unroll]
            for k in 1..N::value() {
                values[k] = parameters[start + k];
            }
            taps[row] = values;
        }
        taps
    }
}

#[cube]
fn mix<N: Size>(
    taps: &Array<Vector<f32, N>>,
    before: Vector<f32, N>,
    here: Vector<f32, N>,
    after: Vector<f32, N>,
) -> Vector<f32, N> {
    taps[0] * before + taps[1] * here + taps[2] * after
}

#[cube(launch_unchecked)]
fn convolve<E: Float>(
    x: &Array<E>,
    parameters: &Array<f32>,
    output: &mut Array<E>,
    sizes: ConvolutionSizes,
    #[comptime] plan: ActivationPlan,
    #[define(E)] _dtype: StorageType,
) {
    let size!(N) = comptime!(plan.channels);
    let run = TokenRun::new(sizes, plan);
    if run.sample >= sizes.samples {
        terminate!();
    }
    let taps = run.taps::<N>(parameters);
    let mut before = run.read::<E, N>(x, run.first_token, 1usize);
    let mut here = run.read::<E, N>(x, run.first_token, 0usize);
    let end = min(run.first_token + TOKENS_IN_RUN, sizes.tokens);
    for token in range_stepped(run.first_token, end, TOKENS_AT_ONCE) {
        let coming = run.read_several::<E, N>(x, token + 1, 0usize);
        #[unroll]
        for k in 0..TOKENS_AT_ONCE {
            let argument = mix::<N>(&taps, before, here, coming[k]) + taps[3];
            run.write::<E, N>(output, token + k, function_of::<N>(argument, plan));
            before = here;
            here = coming[k];
        }
    }
}

/// With g for the derivative by the function's argument, that by a token of `x` mixes the g of the
/// token after, of itself and of the token before. `sums` gets each run's gradient.
#[cube(launch_unchecked)]
fn convolve_back<E: Float>(
    x: &Array<E>,
    parameters: &Array<f32>,
    d_output: &Array<E>,
    d_input: &mut Array<E>,
    sums: &mut Array<f32>,
    sizes: ConvolutionSizes,
    #[comptime] plan: ActivationPlan,
    #[define(E)] _dtype: StorageType,
) {
    let size!(N) = comptime!(plan.channels);
    let run = TokenRun::new(sizes, plan);
    if run.sample >= sizes.samples {
        terminate!();
    }
    let taps = run.taps::<N>(parameters);
    let mut d_taps = Array::<Vector<f32, N>>::new(4usize);
    #[unroll]
    for row in 0..4usize {
        d_taps[row] = Vector::new(0.0);
    }

    let first = run.read_several::<E, N>(x, run.first_token, 2usize);
    let mut before = first[1];
    let mut here = first[2];
    let mut after = first[3];
    let mut g_before = run.read::<E, N>(d_output, run.first_token, 1usize)
        * slope_at::<N>(mix::<N>(&taps, first[0], before, here) + taps[3], plan);
    let mut g_here = run.read::<E, N>(d_output, run.first_token, 0usize)
        * slope_at::<N>(mix::<N>(&taps, before, here, after) + taps[3], plan);

    let end = min(run.first_token + TOKENS_IN_RUN, sizes.tokens);
    for token in range_stepped(run.first_token, end, TOKENS_AT_ONCE) {
        let coming = run.read_several::<E, N>(x, token + 2, 0usize);
        let d_after = run.read_several::<E, N>(d_output, token + 1, 0usize);
        #[unroll]
        for k in 0..TOKENS_AT_ONCE {
            let argument = mix::<N>(&taps, here, after, coming[k]) + taps[3];
            let g_after = d_after[k] * slope_at::<N>(argument, plan);
            run.write::<E, N>(d_input, token + k, mix::<N>(&taps, g_after, g_here, g_before));
            d_taps[0] += g_here * before;
            d_taps[1] += g_here * here;
            d_taps[2] += g_here * after;
            d_taps[3] += g_here;

            before = here;
            here = after;
            after = coming[k];
            g_before = g_here;
            g_here = g_after;
        }
    }
    #[unroll]
    for row in 0..4usize {
        let place = (4 * run.number + row) * sizes.width + run.column;
        write_run::<f32, N>(&mut sums.to_slice_mut(), place, d_taps[row]);
    }
}

impl<R: GpuRuntime> Gpu<R> {
    /// Returns the activation of `x`, or given `d_output` the derivative by `x`. On the way back
    /// through a convolution, it also returns rows whose sum is that layer's part of the gradient.
    pub(in crate::gpu) fn activation(
        &self,
        parameters: &Parameters,
        activation: &Activation,
        x: &Tensor,
        d_output: Option<&Tensor>,
    ) -> (Tensor, Option<Tensor>) {
        let [rows, width] = x.shape();
        let has_runs = R::HAS_WARPS && width.is_multiple_of(CHANNELS_IN_THREAD);
        let plan = ActivationPlan {
            is_back: d_output.is_some(),
            has_convolution: activation.convolution.is_some(),
            function: activation.function,
            dtype: x.dtype(),
            channels: if has_runs { CHANNELS_IN_THREAD } else { 1 },
        };
        let grid_for =
            |runs: usize| [(runs * width / plan.channels).div_ceil(BLOCK_THREADS), BLOCK_THREADS];
        let dtype = storage_type(plan.dtype);
        let result = self.empty(x.shape(), plan.dtype);
        let [input, values, derivative, target] =
            [x, &parameters.values, d_output.unwrap_or(x), &result].map(array);

        let Some(convolution) = activation.convolution else {
            // SAFETY: The three tensors have this size, which is a whole number of runs.
            self.launch(&plan, grid_for(rows), |client, grid, block| unsafe {
                let size = x.size();
                activate::launch_unchecked(
                    client, grid, block, input, derivative, target, size, plan, dtype,
                );
            });
            return (result, None);
        };

        let tokens = convolution.tokens;
        let runs = rows / tokens * tokens.div_ceil(TOKENS_IN_RUN);
        let sizes =
            ConvolutionSizesLaunch::new(rows / tokens, tokens, width, convolution.taps.start);
        let sums = plan.is_back.then(|| self.empty([runs, 4 * width], ComputeDtype::F32));
        // SAFETY: Samples and tokens are cut off at those of the tensors, and each run has its sums.
        self.launch(&plan, grid_for(runs), |client, grid, block| unsafe {
            match sums.as_ref().map(array) {
                None => convolve::launch_unchecked(
                    client, grid, block, input, values, target, sizes, plan, dtype,
                ),
                Some(sums) => convolve_back::launch_unchecked(
                    client, grid, block, input, values, derivative, target, sums, sizes, plan,
                    dtype,
                ),
            }
        });
        (result, sums)
    }
}
