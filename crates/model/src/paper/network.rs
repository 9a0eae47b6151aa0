//! The paper's transformer, for diffusion and for regression. Matrices carry the names that they
//! have in the authors' checkpoints.

use std::f32::consts::TAU;

use burn::tensor::Tensor;

use super::channels::{CHANNELS, TIMES};
use super::design::{Architecture, Kind};
use super::layers::{Depthwise, LayerNorm, gelu, linear, projection};
use crate::layout::{Initial, Layout, Slot};
use crate::weights::{Linear, Matrix, Weights};

pub(super) const CORE: &str = "denoiser_trans_block";
/// What is left of the times after the regression network's convolution of stride 2.
const PAIRS: usize = TIMES / 2;

/// Self-attention, attention to the context, and a convolutional feed-forward part. Neither
/// attention has an output projection.
#[derive(Debug)]
struct Block {
    norms: [LayerNorm; 3],
    query_key_value: Linear,
    query: Linear,
    key_value: Linear,
    up: Linear,
    depthwise: Depthwise,
    down: Linear,
}

impl Block {
    fn new(l: &mut Layout, index: usize, sizes: &Architecture) -> Self {
        let name = |part: &str| format!("{CORE}.decoder_blocks.{index}.{part}");
        let (width, hidden) = (sizes.width, sizes.expansion * sizes.width);
        Self {
            norms: ["norm1", "norm2", "norm3"].map(|norm| LayerNorm::new(l, &name(norm), width)),
            query_key_value: projection(l, &name("self_attention.qkv_linear"), [width, 3 * width]),
            query: projection(l, &name("cross_attention.q_linear"), [width, width]),
            key_value: projection(l, &name("cross_attention.kv_linear"), [width, 2 * width]),
            up: linear(l, &name("mlp.mlp.0"), [width, hidden]),
            depthwise: Depthwise::new(l, &name("mlp.mlp.1"), hidden),
            down: linear(l, &name("mlp.mlp.3"), [hidden, width]),
        }
    }

    fn apply(
        &self,
        w: &Weights,
        x: Matrix,
        context: &Context,
        tokens: usize,
        heads: usize,
    ) -> Matrix {
        let [rows, width] = x.dims();
        let part = |all: &Matrix, k: usize| all.clone().narrow(1, k * width, width);

        let own = self.query_key_value.apply(w, self.norms[0].apply(w, x.clone()));
        let x = w.attend([0, 1, 2].map(|k| part(&own, k)), rows / tokens, heads) + x;

        let query = self.query.apply(w, self.norms[1].apply(w, x.clone()));
        let seen = self.key_value.apply(w, context.tokens.clone());
        let x = w.attend([query, part(&seen, 0), part(&seen, 1)], context.curves, heads) + x;

        let hidden = self.up.apply(w, self.norms[2].apply(w, x.clone()));
        self.down.apply(w, gelu(w, self.depthwise.apply(w, hidden, tokens))) + x
    }
}

/// The tokens that blocks attend to: a run of them for each curve.
struct Context {
    tokens: Matrix,
    curves: usize,
}

/// What differs between the two kinds.
#[derive(Debug)]
enum Entrance {
    /// Makes a token of the diffusion time.
    Time { speeds: Vec<f32>, layers: [Linear; 2] },
    /// Makes a stand-in for the noisy spectrum from the curve.
    Surrogate { mix: Linear, pairs: Linear, spread: Linear, norms: [LayerNorm; 2] },
}

#[derive(Debug)]
pub(super) struct Transformer {
    pub(super) layout: Layout,
    sizes: Architecture,
    entrance: Entrance,
    label: Linear,
    context_norm: LayerNorm,
    patch: Linear,
    patch_norm: Option<LayerNorm>,
    embedding: Linear,
    embedding_norm: LayerNorm,
    positions: Slot,
    blocks: Vec<Block>,
    output: Linear,
}

/// 2π times frequencies from 1 to 1000, even in their logarithm. The last bit of a speed shows in
/// the sine of thousands of radians, so they are rounded as PyTorch rounds: from the nearer end.
pub(super) fn angular_speeds(count: usize) -> Vec<f32> {
    let (last, end) = (count - 1, 1000_f32.ln());
    let step = end / last as f32;
    let log =
        |i| if i < count / 2 { step * i as f32 } else { (-step).mul_add((last - i) as f32, end) };
    (0..count).map(|i| TAU * log(i).exp()).collect()
}

impl Transformer {
    pub(super) fn new(sizes: &Architecture, points: usize) -> Self {
        let &Architecture { width, patch, time_features, .. } = sizes;
        let mut layout = Layout::default();
        let l = &mut layout;
        let input = |index: usize| format!("{CORE}.patchify_and_embed.{index}");
        Self {
            entrance: match sizes.kind {
                Kind::Diffusion => Entrance::Time {
                    speeds: angular_speeds(time_features / 2),
                    layers: [
                        linear(l, "fourier_feats.1", [time_features, width]),
                        linear(l, "fourier_feats.3", [width, width]),
                    ],
                },
                Kind::Regression => Entrance::Surrogate {
                    mix: linear(l, "label_to_x.0", [TIMES, TIMES]),
                    pairs: linear(l, "label_to_x.1", [2 * CHANNELS, 1]),
                    spread: linear(l, "label_to_x.3", [PAIRS, points]),
                    norms: [
                        LayerNorm::new(l, "label_to_x.2", PAIRS),
                        LayerNorm::new(l, "label_to_x.4", points),
                    ],
                },
            },
            label: linear(l, "label_proj", [TIMES, width]),
            context_norm: LayerNorm::new(l, "norm", width),
            patch: linear(l, &input(0), [patch, patch]),
            patch_norm: sizes.patch_norm.then(|| LayerNorm::new(l, &input(2), patch)),
            embedding: linear(l, &input(3), [patch, width]),
            embedding_norm: LayerNorm::new(l, &input(4), width),
            positions: l.declare(
                format!("{CORE}.pos_embed.weight"),
                [points / patch, width],
                Initial::Normal(1.0),
            ),
            blocks: (0..sizes.blocks).map(|index| Block::new(l, index, sizes)).collect(),
            output: linear(l, &format!("{CORE}.out_proj.0"), [width, patch]),
            sizes: sizes.clone(),
            layout,
        }
    }

    /// Predicts x₀. `features` and `times` have a row for each row of `x`, or one for all of them.
    /// The regression network looks at `features` alone, and gives a row for each of theirs.
    pub(super) fn predict(
        &self,
        w: &Weights,
        features: Matrix,
        x: Matrix,
        times: &[f32],
    ) -> Matrix {
        let ([curves, _], width) = (features.dims(), self.sizes.width);
        let channels = features.reshape([curves * CHANNELS, TIMES]);
        let labels = self.label.apply(w, channels.clone());
        let (x, tokens) = match &self.entrance {
            Entrance::Time { speeds, layers: [first, second] } => {
                let waves = |t: f32| {
                    let sines = speeds.iter().map(move |speed| (speed * t).sin());
                    sines.chain(speeds.iter().map(move |speed| (speed * t).cos()))
                };
                let waves: Vec<f32> = times.iter().copied().flat_map(waves).collect();
                let time = second.apply(w, gelu(w, first.apply(w, w.rows(&waves, curves))));
                let both = Tensor::cat(vec![time, labels.reshape([curves, CHANNELS * width])], 1);
                (x, both.reshape([curves * (1 + CHANNELS), width]))
            }
            Entrance::Surrogate { mix, pairs, spread, norms } => {
                let mixed = mix.apply(w, channels).narrow(1, 0, 2 * PAIRS);
                let paired = mixed.reshape([curves, CHANNELS, PAIRS, 2]).swap_dims(1, 2);
                let short = pairs.apply(w, paired.reshape([curves * PAIRS, 2 * CHANNELS]));
                let long = spread.apply(w, norms[0].apply(w, short.reshape([curves, PAIRS])));
                (norms[1].apply(w, long), labels)
            }
        };
        self.core(w, x, &Context { tokens: self.context_norm.apply(w, tokens), curves })
    }

    fn core(&self, w: &Weights, x: Matrix, context: &Context) -> Matrix {
        let (Architecture { width, patch, heads, .. }, [samples, points]) = (&self.sizes, x.dims());
        let tokens = points / patch;
        let mut x = self.patch.apply(w, x.reshape([samples * tokens, *patch]));
        if let Some(norm) = &self.patch_norm {
            // burn takes the variance as a difference of squares, which two close values ruin.
            x = norm.apply(w, x.clone() - x.mean_dim(1));
        }
        let x = self.embedding_norm.apply(w, self.embedding.apply(w, x));
        let positions = w.get(self.positions).reshape([1, tokens * width]);
        let x =
            (x.reshape([samples, tokens * width]) + positions).reshape([samples * tokens, *width]);
        let x = self.blocks.iter().fold(x, |x, block| block.apply(w, x, context, tokens, *heads));
        self.output.apply(w, x).reshape([samples, points])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_sizes_give_the_published_number_of_parameters() {
        assert_eq!(Transformer::new(&Architecture::default(), 1024).layout.total(), 11_383_564);
    }
}
