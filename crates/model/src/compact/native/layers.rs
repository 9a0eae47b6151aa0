//! Implements the denoiser's layers on row-major slices, each with its derivative.
//!
//! A name `d_x` is the derivative of the loss by x, and has the shape of x.

use acctl_physics::numeric::vectorised;
use faer::Accum;

use super::sparse::SparseProduct;
use crate::compact::layers::{AdaptiveNorm, FeedForward, NORM_EPSILON};
use crate::native::elementwise::{add_to_rows, dot, squared_relu, update};
use crate::native::linear::{FlatParameters, product, transposed};

/// Returns the factor that scales a row to a root mean square of 1.
#[inline(always)]
fn norm_factor(row: &[f32]) -> f32 {
    (dot(row, row) / row.len() as f32 + NORM_EPSILON).sqrt().recip()
}

/// Rows scaled to a root mean square of 1.
pub(super) struct NormedRows {
    pub(super) values: Vec<f32>,
    /// Each row was multiplied by one of these.
    factors: Vec<f32>,
}

impl NormedRows {
    pub(super) fn new(x: &[f32], width: usize) -> Self {
        let mut values = x.to_vec();
        let mut factors = vec![0.0; x.len() / width];
        vectorised(
            #[inline(always)]
            || {
                for (row, factor) in values.chunks_exact_mut(width).zip(&mut factors) {
                    let row_factor = norm_factor(row);
                    row.iter_mut().for_each(|value| *value *= row_factor);
                    *factor = row_factor;
                }
            },
        );
        Self { values, factors }
    }

    /// Adds the derivative by the input to `d_input`, given that by the normed values.
    ///
    /// For a normed row y with the factor f, it is f·(d_y − y·(y · d_y)/width).
    pub(super) fn add_back(&self, d_values: &[f32], d_input: &mut [f32]) {
        let width = self.values.len() / self.factors.len();
        vectorised(
            #[inline(always)]
            || {
                let rows = self.values.chunks_exact(width).zip(d_values.chunks_exact(width));
                for (((row, d_row), d_input), factor) in
                    rows.zip(d_input.chunks_exact_mut(width)).zip(&self.factors)
                {
                    let along = dot(row, d_row) / width as f32;
                    for ((d_input, value), d_value) in d_input.iter_mut().zip(row).zip(d_row) {
                        *d_input += factor * (d_value - along * value);
                    }
                }
            },
        );
    }
}

/// The scale and shift of an adaptive norm, with a row for each sample or one for all.
pub(super) struct Modulation {
    scale: Vec<f32>,
    shift: Vec<f32>,
}

impl Modulation {
    /// Norms each row of `x` and modulates it, in a single pass. The modulation must have one row.
    pub(super) fn norm_and_apply(&self, x: &[f32], normed: &mut Vec<f32>) {
        let width = self.scale.len();
        normed.resize(x.len(), 0.0);
        vectorised(
            #[inline(always)]
            || {
                for (row, normed) in x.chunks_exact(width).zip(normed.chunks_exact_mut(width)) {
                    let factor = norm_factor(row);
                    let pairs = self.scale.iter().zip(&self.shift);
                    for ((normed, x), (scale, shift)) in normed.iter_mut().zip(row).zip(pairs) {
                        *normed = x * factor * (1.0 + scale) + shift;
                    }
                }
            },
        );
    }

    /// Replaces each normed value y by y·(1 + scale) + shift.
    pub(super) fn apply(&self, values: &mut [f32]) {
        vectorised(
            #[inline(always)]
            || {
                for part in values.chunks_exact_mut(self.scale.len()) {
                    for ((value, scale), shift) in part.iter_mut().zip(&self.scale).zip(&self.shift)
                    {
                        *value = *value * (1.0 + scale) + shift;
                    }
                }
            },
        );
    }

    /// Turns the derivative by the output of [`apply`](Self::apply) into that by its input, in
    /// place. The modulation must have a row for each sample.
    pub(super) fn back(&self, derivative: &mut [f32]) {
        update(derivative, &self.scale, |slope, scale| slope * (1.0 + scale));
    }
}

/// The hidden units of a feed-forward part, which it keeps for its derivative.
pub(super) struct FeedForwardActivations {
    before_relu: Vec<f32>,
    after_relu: Vec<f32>,
}

impl FlatParameters<'_> {
    /// Adds a feed-forward part's output to `sum`, and keeps nothing for a derivative. `scratch` is
    /// working memory, which is passed in so that it can be used again.
    pub(super) fn add_feed_forward(
        &self,
        FeedForward { up, down }: &FeedForward,
        x: &[f32],
        sum: &mut [f32],
        scratch: &mut Vec<f32>,
    ) {
        let [inputs, hidden] = self.shape(up);
        scratch.resize(x.len() / inputs * hidden, 0.0);
        let up_weight = transposed(self.get(up.weight), hidden);
        product(scratch, Accum::Replace, up_weight, transposed(x, inputs));

        let [up_bias, down_bias] =
            [up, down].map(|layer| self.get(layer.bias.expect("both have one")));
        add_to_rows(sum, down_bias);
        SparseProduct { x: scratch, bias: up_bias, weight: self.get(down.weight), sum }.add();
    }

    /// Adds a feed-forward part's output to `sum`, and returns what its derivative needs.
    pub(super) fn feed_forward(
        &self,
        part: &FeedForward,
        x: &[f32],
        sum: &mut [f32],
    ) -> FeedForwardActivations {
        let before_relu = self.linear(&part.up, x);
        let mut after_relu = vec![0.0; before_relu.len()];
        update(&mut after_relu, &before_relu, |_, x| squared_relu(x));
        self.add_linear(&part.down, &after_relu, sum);
        FeedForwardActivations { before_relu, after_relu }
    }

    /// Goes back through a feed-forward part, and returns the derivative by `x`.
    pub(super) fn feed_forward_back(
        &self,
        part: &FeedForward,
        activations: &FeedForwardActivations,
        x: &[f32],
        d_output: &[f32],
        gradient: &mut [f32],
    ) -> Vec<f32> {
        let FeedForwardActivations { before_relu, after_relu } = activations;
        let mut d_units = self.linear_back(&part.down, after_relu, d_output, gradient);
        update(&mut d_units, before_relu, |slope, x| if x < 0.0 { 0.0 } else { 2.0 * x * slope });
        self.linear_back(&part.up, x, &d_units, gradient)
    }

    /// Returns a norm's scale and shift, with a row for each row of `context`.
    pub(super) fn modulation(&self, norm: &AdaptiveNorm, context: &[f32]) -> Modulation {
        Modulation {
            scale: self.linear(&norm.scale, context),
            shift: self.linear(&norm.shift, context),
        }
    }

    /// Goes back through the layers that gave a norm's scale and shift, and adds to `d_context`.
    /// `d_output` is the derivative by normed·(1 + scale) + shift.
    pub(super) fn add_modulation_back(
        &self,
        norm: &AdaptiveNorm,
        normed: &[f32],
        context: &[f32],
        d_output: &[f32],
        d_context: &mut [f32],
        gradient: &mut [f32],
    ) {
        let mut d_scale = d_output.to_vec();
        update(&mut d_scale, normed, |slope, value| slope * value);
        self.add_linear_back(&norm.scale, context, &d_scale, Some(d_context), gradient);
        self.add_linear_back(&norm.shift, context, d_output, Some(d_context), gradient);
    }
}
