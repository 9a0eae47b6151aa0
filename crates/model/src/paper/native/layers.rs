//! Runs the transformer's norms and convolutions on row-major slices, each with its derivative.

use acctl_physics::numeric::vectorised;

use crate::native::elementwise::{dot, sum_of, update};
use crate::native::linear::FlatParameters;
use crate::paper::layers::{DepthwiseConvolution, LayerNorm, NORM_EPSILON};

/// What a layer norm keeps of its forward pass.
pub(super) struct NormActivations {
    /// Each row of these has a mean of 0 and a variance of 1.
    standardised: Vec<f32>,
    inverse_deviations: Vec<f32>,
    pub(super) output: Vec<f32>,
}

/// Adds the product of `left` and `right` to `sums`, value by value.
#[inline(always)]
fn add_products(sums: &mut [f32], left: &[f32], right: &[f32]) {
    for ((sum, left), right) in sums.iter_mut().zip(left).zip(right) {
        *sum += left * right;
    }
}

impl LayerNorm {
    pub(super) fn forward(&self, parameters: FlatParameters, x: &[f32]) -> NormActivations {
        let scale = parameters.get(self.scale);
        let width = scale.len();
        let mut standardised = x.to_vec();
        let mut inverse_deviations = Vec::with_capacity(x.len() / width);
        let mut output = parameters.get(self.shift).repeat(x.len() / width);
        vectorised(
            #[inline(always)]
            || {
                for (row, output) in standardised.chunks_mut(width).zip(output.chunks_mut(width)) {
                    let mean = sum_of(row) / width as f32;
                    row.iter_mut().for_each(|value| *value -= mean);
                    let variance = dot(row, row) / width as f32;
                    let factor = (variance + NORM_EPSILON as f32).sqrt().recip();
                    row.iter_mut().for_each(|value| *value *= factor);
                    inverse_deviations.push(factor);
                    add_products(output, row, scale);
                }
            },
        );
        NormActivations { standardised, inverse_deviations, output }
    }

    /// Adds the derivative by the input to `d_input`, and the norm's own part of the `gradient`.
    ///
    /// For a standardised row y with the factor f, that derivative is f·(d − mean(d) −
    /// y·mean(y·d)), where d is the derivative by y.
    pub(super) fn backward(
        &self,
        parameters: FlatParameters,
        saved: &NormActivations,
        d_output: &[f32],
        d_input: &mut [f32],
        gradient: &mut [f32],
    ) {
        let scale = parameters.get(self.scale);
        let width = scale.len();
        let mut d_row = vec![0.0; width];
        vectorised(
            #[inline(always)]
            || {
                let rows = saved.standardised.chunks(width).zip(&saved.inverse_deviations);
                let derivatives = d_output.chunks(width).zip(d_input.chunks_mut(width));
                for ((row, factor), (d_output, d_input)) in rows.zip(derivatives) {
                    add_products(&mut gradient[parameters.range(self.scale)], d_output, row);
                    update(&mut gradient[parameters.range(self.shift)], d_output, |sum, d| sum + d);

                    d_row.fill(0.0);
                    add_products(&mut d_row, d_output, scale);
                    let mean = sum_of(&d_row) / width as f32;
                    let along = dot(&d_row, row) / width as f32;
                    for ((d_input, d), y) in d_input.iter_mut().zip(&d_row).zip(row) {
                        *d_input += factor * (d - mean - along * y);
                    }
                }
            },
        );
    }
}

/// Calls `visit` with each of the three taps and the two rows that it joins: that of the output,
/// and that of the input. The `rows` fall into `samples` equal runs, which are not mixed.
#[inline(always)]
fn for_each_tap(rows: usize, samples: usize, mut visit: impl FnMut(usize, usize, usize)) {
    let tokens = rows / samples;
    for row in 0..rows {
        let token = row % tokens;
        for tap in usize::from(token == 0)..3 - usize::from(token + 1 == tokens) {
            visit(tap, row, row + tap - 1);
        }
    }
}

impl DepthwiseConvolution {
    pub(super) fn forward(
        &self,
        parameters: FlatParameters,
        samples: usize,
        x: &[f32],
    ) -> Vec<f32> {
        let taps = parameters.get(self.taps);
        let width = taps.len() / 3;
        let row = |index: usize| index * width..(index + 1) * width;
        let mut output = parameters.get(self.bias).repeat(x.len() / width);
        vectorised(
            #[inline(always)]
            || {
                for_each_tap(
                    x.len() / width,
                    samples,
                    #[inline(always)]
                    |tap, to, from| {
                        add_products(&mut output[row(to)], &taps[row(tap)], &x[row(from)])
                    },
                );
            },
        );
        output
    }

    /// Returns the derivative by the input `x`, and adds the layer's own part of the `gradient`.
    pub(super) fn backward(
        &self,
        parameters: FlatParameters,
        samples: usize,
        x: &[f32],
        d_output: &[f32],
        gradient: &mut [f32],
    ) -> Vec<f32> {
        let taps = parameters.get(self.taps);
        let width = taps.len() / 3;
        let row = |index: usize| index * width..(index + 1) * width;
        for d_row in d_output.chunks(width) {
            update(&mut gradient[parameters.range(self.bias)], d_row, |sum, d| sum + d);
        }

        let d_taps = &mut gradient[parameters.range(self.taps)];
        let mut d_input = vec![0.0; x.len()];
        vectorised(
            #[inline(always)]
            || {
                for_each_tap(
                    x.len() / width,
                    samples,
                    #[inline(always)]
                    |tap, to, from| {
                        add_products(&mut d_input[row(from)], &taps[row(tap)], &d_output[row(to)]);
                        add_products(&mut d_taps[row(tap)], &x[row(from)], &d_output[row(to)]);
                    },
                );
            },
        );
        d_input
    }
}
