//! Defines the paper's transformer, for diffusion and for regression.
//!
//! A spectrum is cut into patches of neighbouring frequencies, and each patch becomes a token. The
//! tokens attend to each other, and to context tokens made from the curve and the diffusion time.
//! Matrices carry the names that they have in the authors' checkpoints.

use std::f32::consts::TAU;

use acctl_layers::{
    Activation, ActivationFunction, DepthwiseConvolution, FeedForward, Initialiser, LayerNorm,
    Linear, Matrix, Norm, Parameter, ParameterLayout, Pass,
};

use super::channels::{CHANNELS, TIMES};
use super::design::{PaperArchitecture, PaperNetworkKind};

/// The names of the matrices from the patches to the output begin with this.
pub(super) const CORE_PREFIX: &str = "denoiser_trans_block";
/// This many times are left after the regression network's convolution of stride 2.
const TIME_PAIRS: usize = TIMES / 2;

/// Returns PyTorch's default for a layer with this many inputs: uniform within ±1/√inputs.
fn pytorch_initialiser(inputs: usize) -> Initialiser {
    Initialiser::Uniform(1.0 / (inputs as f64).sqrt())
}

/// Declares the layer x·W + b, where `shape` is inputs × outputs.
fn linear(layout: &mut ParameterLayout, name: &str, shape: [usize; 2]) -> Linear {
    let initialiser = pytorch_initialiser(shape[0]);
    Linear::new(layout, name, shape, initialiser, Some(initialiser))
}

/// Self-attention, attention to the context, and a convolutional feed-forward part. Neither
/// attention has an output projection.
#[derive(Debug)]
struct TransformerBlock {
    self_attention_norm: LayerNorm,
    cross_attention_norm: LayerNorm,
    feed_forward_norm: LayerNorm,
    self_query_key_value: Linear,
    cross_query: Linear,
    cross_key_value: Linear,
    feed_forward: FeedForward,
}

impl TransformerBlock {
    fn new(
        layout: &mut ParameterLayout,
        index: usize,
        sizes: &PaperArchitecture,
        tokens: usize,
    ) -> Self {
        let name = |part: &str| format!("{CORE_PREFIX}.decoder_blocks.{index}.{part}");
        let width = sizes.width;
        let hidden = sizes.expansion * width;
        let projection = |layout: &mut ParameterLayout, part, count: usize| {
            Linear::new(
                layout,
                &name(part),
                [width, count * width],
                pytorch_initialiser(width),
                None,
            )
        };
        layout.start_bucket();
        // The order of these fields is the order of the flat parameter vector.
        Self {
            self_attention_norm: LayerNorm::new(layout, &name("norm1"), width),
            cross_attention_norm: LayerNorm::new(layout, &name("norm2"), width),
            feed_forward_norm: LayerNorm::new(layout, &name("norm3"), width),
            self_query_key_value: projection(layout, "self_attention.qkv_linear", 3),
            cross_query: projection(layout, "cross_attention.q_linear", 1),
            cross_key_value: projection(layout, "cross_attention.kv_linear", 2),
            feed_forward: FeedForward {
                up: linear(layout, &name("mlp.mlp.0"), [width, hidden]),
                activation: Activation {
                    convolution: Some(DepthwiseConvolution::new(
                        layout,
                        &name("mlp.mlp.1"),
                        [tokens, hidden],
                        pytorch_initialiser(3),
                    )),
                    function: ActivationFunction::Gelu,
                },
                down: linear(layout, &name("mlp.mlp.3"), [hidden, width]),
            },
        }
    }

    /// Applies the block to `x`, which has a run of rows for each of the `samples`.
    fn apply(
        &self,
        pass: &Pass,
        x: Matrix,
        context: &ContextTokens,
        samples: usize,
        heads: usize,
    ) -> Matrix {
        let normed = pass.norm_as_factor(Norm::Layer(self.self_attention_norm), &x);
        let query_key_value = pass.linear_as_factor(&self.self_query_key_value, &normed);
        let x = pass.add_attention(&[&query_key_value], samples, heads, x);

        let normed = pass.norm_as_factor(Norm::Layer(self.cross_attention_norm), &x);
        let query = pass.linear_as_factor(&self.cross_query, &normed);
        let key_value = pass.linear_as_factor(&self.cross_key_value, &context.tokens);
        let x = pass.add_attention(&[&query, &key_value], context.curves, heads, x);

        let normed = pass.norm_as_factor(Norm::Layer(self.feed_forward_norm), &x);
        pass.add_feed_forward(&self.feed_forward, &normed, x)
    }
}

/// The tokens that blocks attend to, with a run of rows for each curve.
struct ContextTokens {
    tokens: Matrix,
    curves: usize,
}

/// The diffusion network's layers that make a context token of the diffusion time.
#[derive(Debug)]
struct TimeEmbedding {
    angular_speeds: Vec<f32>,
    layers: FeedForward,
}

impl TimeEmbedding {
    fn new(layout: &mut ParameterLayout, sizes: &PaperArchitecture) -> Self {
        let &PaperArchitecture { width, time_features, .. } = sizes;
        Self {
            angular_speeds: angular_speeds(time_features / 2),
            layers: FeedForward {
                up: linear(layout, "fourier_feats.1", [time_features, width]),
                activation: ActivationFunction::Gelu.into(),
                down: linear(layout, "fourier_feats.3", [width, width]),
            },
        }
    }

    /// Returns curves × width, given a time for each curve.
    fn apply(&self, pass: &Pass, times: &[f32]) -> Matrix {
        let mut waves = Vec::new();
        for &t in times {
            waves.extend(self.angular_speeds.iter().map(|speed| (speed * t).sin()));
            waves.extend(self.angular_speeds.iter().map(|speed| (speed * t).cos()));
        }
        pass.feed_forward(&self.layers, &pass.upload(&waves, times.len()))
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
    fn apply(&self, pass: &Pass, channels: &Matrix, curves: usize) -> Matrix {
        let mixed = pass.linear(&self.mix_times, channels).reshape([curves, CHANNELS * TIMES]);
        let pairs_by_channel: [Matrix; CHANNELS] = std::array::from_fn(|channel| {
            let times = channel * TIMES..channel * TIMES + 2 * TIME_PAIRS;
            pass.columns(&mixed, times).reshape([curves * TIME_PAIRS, 2])
        });
        let paired = pass.join(&pairs_by_channel.each_ref());
        let merged = pass.linear(&self.merge_pairs, &paired).reshape([curves, TIME_PAIRS]);
        let normed = pass.norm(Norm::Layer(self.pairs_norm), &merged);
        pass.norm(Norm::Layer(self.frequencies_norm), &pass.linear(&self.to_frequencies, &normed))
    }
}

/// The layers that differ between the two kinds of network.
#[derive(Debug)]
enum InputLayers {
    Diffusion(TimeEmbedding),
    Regression(SurrogateSpectrum),
}

/// The structure of the paper's network. Its parameters come with each pass.
#[derive(Debug)]
pub(super) struct Transformer {
    pub(super) layout: ParameterLayout,
    sizes: PaperArchitecture,
    input_layers: InputLayers,
    /// This makes a context token of each channel of the curve, which the authors call the label.
    channel_embedding: Linear,
    context_norm: LayerNorm,
    patch: Linear,
    patch_norm: Option<LayerNorm>,
    embedding: Linear,
    embedding_norm: LayerNorm,
    /// This is tokens × width, and is added to each sample's tokens.
    positions: Parameter,
    blocks: Vec<TransformerBlock>,
    output: Linear,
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
                .map(|index| TransformerBlock::new(&mut layout, index, sizes, frequencies / patch))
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
        pass: &Pass,
        features: &Matrix,
        x: &Matrix,
        times: &[f32],
    ) -> Matrix {
        let (x, context) = self.spectrum_and_context(pass, features, x, times);
        let [samples, frequencies] = x.shape();
        let mut hidden = self.embed(pass, x);
        for block in &self.blocks {
            hidden = block.apply(pass, hidden, &context, samples, self.sizes.heads);
        }
        pass.linear(&self.output, &hidden).reshape([samples, frequencies])
    }

    /// Returns what the blocks start from, which is `x` or the regression network's stand-in for
    /// it, and the tokens that they attend to.
    fn spectrum_and_context(
        &self,
        pass: &Pass,
        features: &Matrix,
        x: &Matrix,
        times: &[f32],
    ) -> (Matrix, ContextTokens) {
        let [curves, _] = features.shape();
        let width = self.sizes.width;
        let channels = features.clone().reshape([curves * CHANNELS, TIMES]);
        let channel_tokens = pass.linear(&self.channel_embedding, &channels);

        let (x, tokens) = match &self.input_layers {
            InputLayers::Diffusion(time_embedding) => {
                // Each curve's context is its time token, followed by a token for each channel.
                let time_token = time_embedding.apply(pass, times);
                let channel_tokens = channel_tokens.reshape([curves, CHANNELS * width]);
                let joined = pass.join(&[&time_token, &channel_tokens]);
                (x.clone(), joined.reshape([curves * (1 + CHANNELS), width]))
            }
            InputLayers::Regression(surrogate) => {
                (surrogate.apply(pass, &channels, curves), channel_tokens)
            }
        };
        (x, ContextTokens { tokens: pass.norm(Norm::Layer(self.context_norm), &tokens), curves })
    }

    /// Cuts `x`, of samples × frequencies, into tokens, and returns a row for each.
    fn embed(&self, pass: &Pass, x: Matrix) -> Matrix {
        let [samples, frequencies] = x.shape();
        let patch = self.sizes.patch;
        let mut patches =
            pass.linear(&self.patch, &x.reshape([samples * frequencies / patch, patch]));
        if let Some(norm) = self.patch_norm {
            patches = pass.norm(Norm::Layer(norm), &patches);
        }
        let embedded = pass.linear(&self.embedding, &patches);
        pass.add_parameter(self.positions, pass.norm(Norm::Layer(self.embedding_norm), &embedded))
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
