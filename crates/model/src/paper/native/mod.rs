//! Trains the paper's transformer on one CPU core in f32.
//!
//! The blocks are nearly all of the work, and run here with their own derivatives. The input layers
//! go through burn. `transformer.rs` explains what all of them compute.

mod attention;
mod block;
mod functions;
mod layers;

use self::block::BlockShape;
use super::transformer::Transformer;
use crate::native::linear::FlatParameters;
use crate::{Matrix, NativeGradient, TrainingBatch, Weights};

impl NativeGradient for Transformer {
    fn add_gradient(
        &self,
        flat: &[f32],
        batch: &TrainingBatch,
        factor: f32,
        gradient: &mut [f32],
    ) -> [f32; 2] {
        let weights = Weights::of_input_layers(&self.layout, flat).tracked();
        let [features, _, noisy] = batch.upload(&weights);
        let (x, context) = self.spectrum_and_context(&weights, features, noisy, &batch.times);
        let block_inputs = [self.embed(&weights, x), context.tokens];
        let [mut hidden, context] =
            block_inputs.each_ref().map(|input| weights.link.download(input.clone().inner()));

        let parameters = FlatParameters { layout: &self.layout, values: flat };
        let shape = BlockShape {
            samples: batch.times.len(),
            heads: self.sizes.heads,
            width: self.sizes.width,
        };
        let mut saved = Vec::new();
        for block in &self.blocks {
            saved.push(block.forward(parameters, shape, &context, &mut hidden));
        }

        // The prediction is overwritten by the derivative of the mean squared error by it.
        let mut d_prediction = parameters.linear(&self.output, &hidden);
        let count = batch.clean.len() as f32;
        let mut squared_error = 0.0;
        for (value, clean) in d_prediction.iter_mut().zip(&batch.clean) {
            let error = *value - clean;
            squared_error += f64::from(error * error);
            *value = 2.0 * factor / count * error;
        }

        let mut d_hidden = parameters.linear_back(&self.output, &hidden, &d_prediction, gradient);
        let mut d_context = vec![0.0; context.len()];
        for (block, activations) in self.blocks.iter().zip(saved).rev() {
            let derivatives = [&mut d_hidden[..], &mut d_context[..]];
            block.backward(parameters, &context, activations, derivatives, gradient);
        }
        add_input_gradient(&weights, block_inputs, [d_hidden, d_context], gradient);
        [squared_error as f32 / count; 2]
    }
}

/// Adds the gradient of the input layers' tracked `weights` to the start of `gradient`, given their
/// two `outputs` and the `derivatives` by those.
fn add_input_gradient(
    weights: &Weights,
    outputs: [Matrix; 2],
    derivatives: [Vec<f32>; 2],
    gradient: &mut [f32],
) {
    let [first, second] = [0, 1].map(|k| {
        let derivative = weights.upload(&derivatives[k], outputs[k].dims()[0]);
        (outputs[k].clone() * derivative).sum()
    });
    let mut computed = (first + second).backward();
    let values = weights.tensors().iter().flat_map(|weight| {
        weights.link.download(weight.grad_remove(&mut computed).expect("each is in the loss"))
    });
    for (sum, value) in gradient.iter_mut().zip(values) {
        *sum += value;
    }
}
