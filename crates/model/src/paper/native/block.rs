//! Runs one block of the transformer forward and backward. Activations are rows × width.

use super::attention::{AttentionWeights, Columns};
use super::functions::apply_gelu;
use super::layers::NormActivations;
use crate::native::elementwise::update;
use crate::native::linear::FlatParameters;
use crate::paper::transformer::TransformerBlock;

/// The sizes of a pass. Each sample has an equal run of rows, in the tokens and in the context.
#[derive(Clone, Copy)]
pub(super) struct BlockShape {
    pub(super) samples: usize,
    pub(super) heads: usize,
    pub(super) width: usize,
}

/// What a block keeps of its forward pass.
pub(super) struct BlockActivations {
    shape: BlockShape,
    self_norm: NormActivations,
    query_key_value: Vec<f32>,
    self_attention: AttentionWeights,
    cross_norm: NormActivations,
    cross_query: Vec<f32>,
    cross_key_value: Vec<f32>,
    cross_attention: AttentionWeights,
    feed_forward_norm: NormActivations,
    before_convolution: Vec<f32>,
    gelu_slopes: Vec<f32>,
    activated: Vec<f32>,
}

impl BlockShape {
    /// Returns the `PARTS` matrices of this width that lie side by side in `joined`.
    fn side_by_side<const PARTS: usize>(self, joined: &[f32]) -> [Columns<&[f32]>; PARTS] {
        std::array::from_fn(|part| self.columns(joined, part, PARTS))
    }

    fn columns<T>(self, values: T, part: usize, parts: usize) -> Columns<T> {
        Columns { values, first: part * self.width, row_length: parts * self.width }
    }
}

impl TransformerBlock {
    /// Adds what the block computes from `hidden` to it.
    pub(super) fn forward(
        &self,
        parameters: FlatParameters,
        shape: BlockShape,
        context: &[f32],
        hidden: &mut [f32],
    ) -> BlockActivations {
        let BlockShape { samples, heads, width } = shape;
        let self_norm = self.self_attention_norm.forward(parameters, hidden);
        let query_key_value = parameters.linear(&self.self_query_key_value, &self_norm.output);
        let inputs = shape.side_by_side(&query_key_value);
        let self_attention = AttentionWeights::add_attention(inputs, samples, heads, width, hidden);

        let cross_norm = self.cross_attention_norm.forward(parameters, hidden);
        let cross_query = parameters.linear(&self.cross_query, &cross_norm.output);
        let cross_key_value = parameters.linear(&self.cross_key_value, context);
        let [key, value] = shape.side_by_side(&cross_key_value);
        let inputs = [shape.columns(&cross_query[..], 0, 1), key, value];
        let cross_attention =
            AttentionWeights::add_attention(inputs, samples, heads, width, hidden);

        let feed_forward_norm = self.feed_forward_norm.forward(parameters, hidden);
        let before_convolution = parameters.linear(&self.up, &feed_forward_norm.output);
        let mut activated = self.depthwise.forward(parameters, samples, &before_convolution);
        let gelu_slopes = apply_gelu(&mut activated);
        parameters.add_linear(&self.down, &activated, hidden);
        BlockActivations {
            shape,
            self_norm,
            query_key_value,
            self_attention,
            cross_norm,
            cross_query,
            cross_key_value,
            cross_attention,
            feed_forward_norm,
            before_convolution,
            gelu_slopes,
            activated,
        }
    }

    /// Turns the derivative by the block's output into that by its input, adds to the derivative by
    /// the context, and adds the block's own part of the `gradient`.
    pub(super) fn backward(
        &self,
        parameters: FlatParameters,
        context: &[f32],
        saved: BlockActivations,
        [d_hidden, d_context]: [&mut [f32]; 2],
        gradient: &mut [f32],
    ) {
        let shape = saved.shape;
        let mut d_mixed = parameters.linear_back(&self.down, &saved.activated, d_hidden, gradient);
        update(&mut d_mixed, &saved.gelu_slopes, |derivative, slope| derivative * slope);
        let unmixed = &saved.before_convolution;
        let d_up = self.depthwise.backward(parameters, shape.samples, unmixed, &d_mixed, gradient);
        let norm = &saved.feed_forward_norm;
        let d_normed = parameters.linear_back(&self.up, &norm.output, &d_up, gradient);
        self.feed_forward_norm.backward(parameters, norm, &d_normed, d_hidden, gradient);

        let mut d_query = vec![0.0; saved.cross_query.len()];
        let mut d_key_value = vec![0.0; saved.cross_key_value.len()];
        let [key, value] = shape.side_by_side(&saved.cross_key_value);
        let inputs = [shape.columns(&saved.cross_query[..], 0, 1), key, value];
        saved.cross_attention.backward(inputs, d_hidden, |input, place, derivative| match input {
            0 => shape.columns(&mut d_query[..], 0, 1).add_product(place, derivative),
            _ => shape.columns(&mut d_key_value[..], input - 1, 2).add_product(place, derivative),
        });
        let layer = &self.cross_key_value;
        parameters.add_linear_back(layer, context, &d_key_value, Some(d_context), gradient);
        let norm = &saved.cross_norm;
        let d_normed = parameters.linear_back(&self.cross_query, &norm.output, &d_query, gradient);
        self.cross_attention_norm.backward(parameters, norm, &d_normed, d_hidden, gradient);

        let mut d_joined = vec![0.0; saved.query_key_value.len()];
        let inputs = shape.side_by_side(&saved.query_key_value);
        saved.self_attention.backward(inputs, d_hidden, |input, place, derivative| {
            shape.columns(&mut d_joined[..], input, 3).add_product(place, derivative);
        });
        let norm = &saved.self_norm;
        let layer = &self.self_query_key_value;
        let d_normed = parameters.linear_back(layer, &norm.output, &d_joined, gradient);
        self.self_attention_norm.backward(parameters, norm, &d_normed, d_hidden, gradient);
    }
}
