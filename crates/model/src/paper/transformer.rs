//! Defines the paper's transformer, for diffusion and for regression.
//!
//! A spectrum is cut into patches of neighbouring frequencies, and each patch becomes a token. The
//! tokens attend to each other, and to context tokens made from the curve and the diffusion time.
//! Matrices carry the names that they have in the authors' checkpoints.

use std::f32::consts::TAU;

use burn::tensor::Tensor;

use super::channels::{CHANNELS, TIMES};
use super::design::{PaperArchitecture, PaperNetworkKind};
use super::layers::{DepthwiseConvolution, LayerNorm, gelu, linear, linear_without_bias};
use crate::parameters::layout::{Initialiser, MatrixId, ParameterLayout};
use crate::parameters::weights::{Linear, Matrix, Weights};

/// The names of the matrices from the patches to the output begin with this.
pub(super) const CORE_PREFIX: &str = "denoiser_trans_block";
/// This many times are left after the regression network's convolution of stride 2.
const TIME_PAIRS: usize = TIMES / 2;

/// Self-attention, attention to the context, and a convolutional feed-forward part. Neither
/// attention has an output projection.
#[derive(Debug)]
pub(super) struct TransformerBlock {
    pub(super) self_attention_norm: LayerNorm,
    pub(super) cross_attention_norm: LayerNorm,
    pub(super) feed_forward_norm: LayerNorm,
    pub(super) self_query_key_value: Linear,
    pub(super) cross_query: Linear,
    pub(super) cross_key_value: Linear,
    pub(super) up: Linear,
    pub(super) depthwise: DepthwiseConvolution,
    pub(super) down: Linear,
}

impl TransformerBlock {
    fn new(layout: &mut ParameterLayout, index: usize, sizes: &PaperArchitecture) -> Self {
        let name = |part: &str| format!("{CORE_PREFIX}.decoder_blocks.{index}.{part}");
        let width = sizes.width;
        let hidden = sizes.expansion * width;
        layout.start_bucket();
        // The order of these fields is the order of the flat parameter vector.
        Self {
            self_attention_norm: LayerNorm::new(layout, &name("norm1"), width),
            cross_attention_norm: LayerNorm::new(layout, &name("norm2"), width),
            feed_forward_norm: LayerNorm::new(layout, &name("norm3"), width),
            self_query_key_value: linear_without_bias(
                layout,
                &name("self_attention.qkv_linear"),
                [width, 3 * width],
            ),
            cross_query: linear_without_bias(
                layout,
                &name("cross_attention.q_linear"),
                [width, width],
            ),
            cross_key_value: linear_without_bias(
                layout,
                &name("cross_attention.kv_linear"),
                [width, 2 * width],
            ),
            up: linear(layout, &name("mlp.mlp.0"), [width, hidden]),
            depthwise: DepthwiseConvolution::new(layout, &name("mlp.mlp.1"), hidden),
            down: linear(layout, &name("mlp.mlp.3"), [hidden, width]),
        }
    }

    /// Applies the block to `x`, which has a run of `tokens` rows for each sample.
    fn apply(
        &self,
        weights: &Weights,
        x: Matrix,
        context: &ContextTokens,
        tokens: usize,
        heads: usize,
    ) -> Matrix {
        let [rows, width] = x.dims();
        // Queries, keys and values come out of one product, side by side.
        let part = |joined: &Matrix, k: usize| joined.clone().narrow(1, k * width, width);

        let normed = self.self_attention_norm.apply(weights, x.clone());
        let joined = self.self_query_key_value.apply(weights, normed);
        let x = weights.attend([0, 1, 2].map(|k| part(&joined, k)), rows / tokens, heads) + x;

        let normed = self.cross_attention_norm.apply(weights, x.clone());
        let query = self.cross_query.apply(weights, normed);
        let key_value = self.cross_key_value.apply(weights, context.tokens.clone());
        let query_key_value = [query, part(&key_value, 0), part(&key_value, 1)];
        let x = weights.attend(query_key_value, context.curves, heads) + x;

        let normed = self.feed_forward_norm.apply(weights, x.clone());
        let hidden = self.up.apply(weights, normed);
        let activated = gelu(weights, self.depthwise.apply(weights, hidden, tokens));
        self.down.apply(weights, activated) + x
    }
}

/// The tokens that blocks attend to, with a run of rows for each curve.
pub(super) struct ContextTokens {
    pub(super) tokens: Matrix,
    curves: usize,
}

/// The diffusion network's layers that make a context token of the diffusion time.
#[derive(Debug)]
struct TimeEmbedding {
    angular_speeds: Vec<f32>,
    first: Linear,
    second: Linear,
}

impl TimeEmbedding {
    fn new(layout: &mut ParameterLayout, sizes: &PaperArchitecture) -> Self {
        let &PaperArchitecture { width, time_features, .. } = sizes;
        Self {
            angular_speeds: angular_speeds(time_features / 2),
            first: linear(layout, "fourier_feats.1", [time_features, width]),
            second: linear(layout, "fourier_feats.3", [width, width]),
        }
    }

    /// Returns curves × width, given a time for each curve.
    fn apply(&self, weights: &Weights, times: &[f32], curves: usize) -> Matrix {
        let mut waves = Vec::new();
        for &t in times {
            waves.extend(self.angular_speeds.iter().map(|speed| (speed * t).sin()));
            waves.extend(self.angular_speeds.iter().map(|speed| (speed * t).cos()));
        }
        let hidden = self.first.apply(weights, weights.upload(&waves, curves));
        self.second.apply(weights, gelu(weights, hidden))
    }
}

/// The regression network's layers that make a stand-in for the noisy spectrum from the curve.
#[derive(Debug)]
struct SurrogateSpectrum {
    mix_times: Linear,
    /// This is a convolution of stride 2, from all channels at two times to one value.
    merge_pairs: Linear,
    to_frequencies: Linear,
    pairs_norm: LayerNorm,
    frequencies_norm: LayerNorm,
}

impl SurrogateSpectrum {
    fn new(layout: &mut ParameterLayout, frequencies: usize) -> Self {
        Self {
            mix_times: linear(layout, "label_to_x.0", [TIMES, TIMES]),
            merge_pairs: linear(layout, "label_to_x.1", [2 * CHANNELS, 1]),
            to_frequencies: linear(layout, "label_to_x.3", [TIME_PAIRS, frequencies]),
            pairs_norm: LayerNorm::new(layout, "label_to_x.2", TIME_PAIRS),
            frequencies_norm: LayerNorm::new(layout, "label_to_x.4", frequencies),
        }
    }

    /// Turns `channels`, of (curves · channels) × times, into curves × frequencies.
    fn apply(&self, weights: &Weights, channels: Matrix, curves: usize) -> Matrix {
        let mixed = self.mix_times.apply(weights, channels).narrow(1, 0, 2 * TIME_PAIRS);
        let paired = mixed.reshape([curves, CHANNELS, TIME_PAIRS, 2]).swap_dims(1, 2);
        let paired = paired.reshape([curves * TIME_PAIRS, 2 * CHANNELS]);
        let merged = self.merge_pairs.apply(weights, paired).reshape([curves, TIME_PAIRS]);
        let spectrum = self.to_frequencies.apply(weights, self.pairs_norm.apply(weights, merged));
        self.frequencies_norm.apply(weights, spectrum)
    }
}

/// The layers that differ between the two kinds of network.
#[derive(Debug)]
enum InputLayers {
    Diffusion(TimeEmbedding),
    Regression(SurrogateSpectrum),
}

/// The structure of the paper's network. Its parameters are passed in, as [`Weights`].
#[derive(Debug)]
pub(super) struct Transformer {
    pub(super) layout: ParameterLayout,
    pub(super) sizes: PaperArchitecture,
    input_layers: InputLayers,
    /// This makes a context token of each channel of the curve, which the authors call the label.
    channel_embedding: Linear,
    context_norm: LayerNorm,
    patch: Linear,
    patch_norm: Option<LayerNorm>,
    embedding: Linear,
    embedding_norm: LayerNorm,
    /// This is tokens × width, and is added to each sample's tokens.
    positions: MatrixId,
    pub(super) blocks: Vec<TransformerBlock>,
    pub(super) output: Linear,
}

/// Returns 2π times `count` frequencies from 1 to 1000, even in their logarithm.
///
/// The last bit of a speed shows in the sine of thousands of radians, so the logarithms are rounded
/// as PyTorch rounds them: each is counted from the nearer end.
pub(super) fn angular_speeds(count: usize) -> Vec<f32> {
    let last = count - 1;
    let log_highest = 1000_f32.ln();
    let step = log_highest / last as f32;
    let log_frequency = |i| {
        if i < count / 2 {
            step * i as f32
        } else {
            (-step).mul_add((last - i) as f32, log_highest)
        }
    };
    (0..count).map(|i| TAU * log_frequency(i).exp()).collect()
}

impl Transformer {
    pub(super) fn new(sizes: &PaperArchitecture, frequencies: usize) -> Self {
        let &PaperArchitecture { width, patch, .. } = sizes;
        let mut layout = ParameterLayout::default();
        let patch_layer = |index: usize| format!("{CORE_PREFIX}.patchify_and_embed.{index}");

        // Layers enter the flat parameter vector in the order in which they are made here.
        let input_layers = match sizes.kind {
            PaperNetworkKind::Diffusion => {
                InputLayers::Diffusion(TimeEmbedding::new(&mut layout, sizes))
            }
            PaperNetworkKind::Regression => {
                InputLayers::Regression(SurrogateSpectrum::new(&mut layout, frequencies))
            }
        };
        Self {
            input_layers,
            channel_embedding: linear(&mut layout, "label_proj", [TIMES, width]),
            context_norm: LayerNorm::new(&mut layout, "norm", width),
            patch: linear(&mut layout, &patch_layer(0), [patch, patch]),
            patch_norm: sizes
                .patch_norm
                .then(|| LayerNorm::new(&mut layout, &patch_layer(2), patch)),
            embedding: linear(&mut layout, &patch_layer(3), [patch, width]),
            embedding_norm: LayerNorm::new(&mut layout, &patch_layer(4), width),
            positions: layout.declare(
                format!("{CORE_PREFIX}.pos_embed.weight"),
                [frequencies / patch, width],
                Initialiser::Normal(1.0),
            ),
            blocks: (0..sizes.blocks)
                .map(|index| TransformerBlock::new(&mut layout, index, sizes))
                .collect(),
            output: linear(&mut layout, &format!("{CORE_PREFIX}.out_proj.0"), [width, patch]),
            sizes: sizes.clone(),
            layout,
        }
    }

    /// Predicts x₀. `features` and `times` have a row for each row of `x`, or one for all of them.
    /// The regression network looks at `features` alone, and gives a row for each of theirs.
    pub(super) fn predict(
        &self,
        weights: &Weights,
        features: Matrix,
        x: Matrix,
        times: &[f32],
    ) -> Matrix {
        let (x, context) = self.spectrum_and_context(weights, features, x, times);
        let [samples, frequencies] = x.dims();
        let tokens = frequencies / self.sizes.patch;

        let mut hidden = self.embed(weights, x);
        // The input layers are bucket 0, so the bucket before each block has the block's index.
        for (index, block) in self.blocks.iter().enumerate() {
            let context_tokens = weights.leave_bucket(0, context.tokens.clone());
            let context = ContextTokens { tokens: context_tokens, curves: context.curves };
            let input = weights.leave_bucket(index, hidden);
            hidden = block.apply(weights, input, &context, tokens, self.sizes.heads);
        }
        self.output.apply(weights, hidden).reshape([samples, frequencies])
    }

    /// Returns what the blocks start from, which is `x` or the regression network's stand-in for
    /// it, and the tokens that they attend to.
    pub(super) fn spectrum_and_context(
        &self,
        weights: &Weights,
        features: Matrix,
        x: Matrix,
        times: &[f32],
    ) -> (Matrix, ContextTokens) {
        let [curves, _] = features.dims();
        let width = self.sizes.width;
        let channels = features.reshape([curves * CHANNELS, TIMES]);
        let channel_tokens = self.channel_embedding.apply(weights, channels.clone());

        let (x, tokens) = match &self.input_layers {
            InputLayers::Diffusion(time_embedding) => {
                // Each curve's context is its time token, followed by a token for each channel.
                let time_token = time_embedding.apply(weights, times, curves);
                let channel_tokens = channel_tokens.reshape([curves, CHANNELS * width]);
                let joined = Tensor::cat(vec![time_token, channel_tokens], 1);
                (x, joined.reshape([curves * (1 + CHANNELS), width]))
            }
            InputLayers::Regression(surrogate) => {
                (surrogate.apply(weights, channels, curves), channel_tokens)
            }
        };
        (x, ContextTokens { tokens: self.context_norm.apply(weights, tokens), curves })
    }

    /// Cuts `x`, of samples × frequencies, into tokens, and returns a row for each.
    pub(super) fn embed(&self, weights: &Weights, x: Matrix) -> Matrix {
        let PaperArchitecture { width, patch, .. } = self.sizes;
        let [samples, frequencies] = x.dims();
        let tokens = frequencies / patch;

        let mut patches = self.patch.apply(weights, x.reshape([samples * tokens, patch]));
        if let Some(norm) = &self.patch_norm {
            // The mean is taken out first, because burn takes the variance as a difference of
            // squares, which two close values ruin.
            patches = norm.apply(weights, patches.clone() - patches.mean_dim(1));
        }
        let embedded = self.embedding_norm.apply(weights, self.embedding.apply(weights, patches));
        let positions = weights.get(self.positions).reshape([1, tokens * width]);
        let positioned = embedded.reshape([samples, tokens * width]) + positions;
        positioned.reshape([samples * tokens, width])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_sizes_give_the_published_number_of_parameters() {
        let transformer = Transformer::new(&PaperArchitecture::default(), 1024);
        assert_eq!(transformer.layout.parameter_count(), 11_383_564);
    }
}
