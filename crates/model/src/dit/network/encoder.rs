//! Defines the encoder, a transformer whose tokens are patches of the nodes.
//!
//! Its rows are the tokens of one curve after another, and each block takes and gives such rows.
//! So attention across curves can go between any two blocks.

use acctl_layers::{
    ActivationFunction, FeedForward, Initialiser, LayerNorm, Linear, Matrix, Norm, Parameter,
    ParameterLayout, Pass,
};
use rayon::prelude::*;

use super::heads::HEADS;
use crate::blocks::{Attention, linear};
use crate::dit::data::{FACTS, Features, PILOTS};
use crate::dit::design::DitArchitecture;
use crate::dit::nodes::{NODES, PATCH};

/// A token stands for a patch of nodes, and also sees half a patch to each side.
pub(in crate::dit) const TOKENS: usize = NODES / PATCH;
/// Each pilot is shown as a root, as a logarithm and against the one before. The last channel is
/// the sensitivity.
const CHANNELS: usize = 3 * PILOTS + 1;

/// Declares two layers with a GELU between them.
fn perceptron(layout: &mut ParameterLayout, name: &str, sizes: [usize; 3]) -> FeedForward {
    let [inputs, hidden, outputs] = sizes;
    FeedForward {
        up: linear(layout, &format!("{name}.up"), [inputs, hidden], 1.0),
        activation: ActivationFunction::Gelu.into(),
        down: linear(layout, &format!("{name}.down"), [hidden, outputs], 0.5),
    }
}

/// Attention and a feed-forward part, each after a norm of its own.
#[derive(Clone, Debug)]
pub(super) struct Block {
    attention_norm: LayerNorm,
    attention: Attention,
    norm: LayerNorm,
    feed_forward: FeedForward,
}

impl Block {
    pub(super) fn new(layout: &mut ParameterLayout, name: &str, width: usize) -> Self {
        let name = |part| format!("{name}.{part}");
        let heads = width / DitArchitecture::ENCODER_HEAD_WIDTH;
        Self {
            attention_norm: LayerNorm::new(layout, &name("attention_norm"), width),
            attention: Attention::new(layout, &name("attention"), width, heads),
            norm: LayerNorm::new(layout, &name("norm"), width),
            feed_forward: perceptron(layout, &name("feed_forward"), [width, 4 * width, width]),
        }
    }

    pub(super) fn apply(&self, pass: &Pass, x: Matrix, curves: usize) -> Matrix {
        let normed = pass.norm_as_factor(Norm::Layer(self.attention_norm), &x);
        let x = self.attention.add(pass, &normed, curves, x);
        let normed = pass.norm_as_factor(Norm::Layer(self.norm), &x);
        pass.add_feed_forward(&self.feed_forward, &normed, x)
    }
}

#[derive(Clone, Debug)]
pub(in crate::dit) struct Encoder {
    patches: Linear,
    facts: FeedForward,
    places: Parameter,
    blocks: Vec<Block>,
    norm: LayerNorm,
    heads: Linear,
}

/// The encoder's results, with a row for each token of each curve.
pub(in crate::dit) struct Encoded {
    pub(in crate::dit) tokens: Matrix,
    /// A row has the values of each head in turn, at the token's nodes.
    pub(in crate::dit) heads: Matrix,
}

impl Encoder {
    pub(in crate::dit) fn new(layout: &mut ParameterLayout, sizes: &DitArchitecture) -> Self {
        let width = sizes.encoder_width;
        let patches = linear(layout, "encoder.patches", [CHANNELS * 2 * PATCH, width], 0.5);
        let facts = perceptron(layout, "encoder.facts", [FACTS, width, width]);
        let places =
            layout.declare("encoder.places".into(), [TOKENS, width], Initialiser::Normal(0.3));
        let block = |index| {
            layout.start_bucket();
            Block::new(layout, &format!("encoder.blocks.{index}"), width)
        };
        let blocks = (0..sizes.encoder_blocks).map(block).collect();
        let norm = LayerNorm::new(layout, "encoder.norm", width);
        let heads = linear(layout, "encoder.heads", [width, HEADS * PATCH], 0.0);
        Self { patches, facts, places, blocks, norm, heads }
    }

    pub(in crate::dit) fn run(&self, pass: &Pass, curves: &[Features]) -> Encoded {
        let count = curves.len();
        let patches: Vec<Vec<f32>> = curves.par_iter().map(|&curve| patches_of(curve)).collect();
        let facts: Vec<f32> = curves.iter().flat_map(|curve| curve.facts()).copied().collect();
        let curve_of_token: Vec<u32> =
            (0..count * TOKENS).map(|row| (row / TOKENS) as u32).collect();

        let facts = pass.feed_forward(&self.facts, &pass.upload(&facts, count));
        let x = pass.add_parameter(self.places, pass.take_rows(&facts, &curve_of_token));
        let mut x =
            pass.add_linear(&self.patches, &pass.upload(&patches.concat(), count * TOKENS), x);
        for block in &self.blocks {
            x = block.apply(pass, x, count);
        }
        let tokens = pass.norm(Norm::Layer(self.norm), &x);
        Encoded { heads: pass.linear(&self.heads, &tokens), tokens }
    }
}

/// Returns the inputs of each token: every channel over its nodes, with zeros beyond the ends.
fn patches_of(curve: Features) -> Vec<f32> {
    let of_pilots = |shown: fn(&f32) -> f32| -> [Vec<f32>; PILOTS] {
        std::array::from_fn(|pilot| curve.log_pilot(pilot).iter().map(shown).collect())
    };
    let roots = of_pilots(|log| 10.0 * (log / 2.0).exp());
    let logs = of_pilots(|log| log / 6.0 + 2.0);
    let changes: [Vec<f32>; PILOTS] = std::array::from_fn(|pilot| {
        let before = &roots[(pilot + PILOTS - 1) % PILOTS];
        roots[pilot].iter().zip(before).map(|(root, before)| 2.0 * (root - before)).collect()
    });

    let margin = [0.0; PATCH / 2];
    let channels = roots.iter().chain(&logs).chain(&changes).map(Vec::as_slice);
    let padded: Vec<Vec<f32>> =
        channels.chain([curve.sensitivity()]).map(|one| [&margin, one, &margin].concat()).collect();
    let mut patches = Vec::with_capacity(TOKENS * CHANNELS * 2 * PATCH);
    for token in 0..TOKENS {
        for channel in &padded {
            patches.extend_from_slice(&channel[token * PATCH..][..2 * PATCH]);
        }
    }
    patches
}
