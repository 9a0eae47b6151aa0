//! The compact denoiser, for the interpolant x_t = (1 − t)·x₀ + t·ε.
//!
//! An encoder turns the curve into a Gaussian guess at x₀. That guess gives the best linear
//! denoiser in closed form, and the blocks predict only what it misses, scaled to unit variance.
//! So a narrow posterior is as easy to learn as a wide one.

use burn::tensor::Tensor;
use burn::tensor::activation::relu;

use super::design::Architecture;
use super::layers::{AdaptiveNorm, Attention, FeedForward, linear, normalise};
use super::space::Space;
use crate::layout::Layout;
use crate::weights::{Linear, Matrix, Weights};

/// Angular frequencies of the features of ln((1 − t)/t).
const TIME_FREQUENCIES: [f32; 6] = [0.15, 0.3, 0.55, 0.9, 1.4, 2.2];

#[derive(Clone, Debug)]
pub(super) struct Block {
    attention: Option<(AdaptiveNorm, Attention)>,
    pub(super) norm: AdaptiveNorm,
    pub(super) feed_forward: FeedForward,
}

/// A network's structure. Its parameters are passed in, as [`Weights`].
#[derive(Clone, Debug)]
pub(super) struct Denoiser {
    pub(super) layout: Layout,
    /// The prior's deviation of each component of x₀.
    pub(super) prior_deviation: Vec<f32>,
    /// The guess is never narrower than this share of it.
    pub(super) least_narrowing: f32,
    tokens: usize,
    pub(super) features: Linear,
    pub(super) encoder: Vec<FeedForward>,
    pub(super) mean: Linear,
    pub(super) log_deviation: Linear,
    pub(super) curve_context: Linear,
    pub(super) time_context: Linear,
    pub(super) input: Linear,
    pub(super) blocks: Vec<Block>,
    pub(super) output_norm: AdaptiveNorm,
    pub(super) output: Linear,
}

/// The encoder's view of curves, a row for each: a Gaussian for x₀, and the rest of what it saw.
#[derive(Clone, Debug)]
pub(super) struct Guess {
    pub(super) mean: Matrix,
    pub(super) deviation: Matrix,
    /// ln(deviation / the prior's deviation).
    pub(super) log_narrowing: Matrix,
    context: Matrix,
}

/// A prediction of x₀.
#[derive(Clone, Debug)]
pub(super) struct Denoised {
    pub(super) x0: Matrix,
    /// The error that the Gaussian guess alone would leave.
    pub(super) expected_error: Matrix,
}

impl Denoiser {
    pub(super) fn new(sizes: &Architecture, space: &Space, features: usize) -> Self {
        let &Architecture { width, encoder_width: inner, context, .. } = sizes;
        let prior_deviation = space.latent_deviation();
        let (latent, tokens) = (prior_deviation.len(), sizes.tokens.unwrap_or(1));
        let block = |layout: &mut Layout, index: usize| {
            let name = |part| format!("blocks.{index}.{part}");
            Block {
                attention: sizes.heads.map(|heads| {
                    let norm = AdaptiveNorm::new(layout, &name("attention_norm"), context, width);
                    (norm, Attention::new(layout, &name("attention"), width, tokens, heads))
                }),
                norm: AdaptiveNorm::new(layout, &name("norm"), context, width),
                feed_forward: FeedForward::new(layout, &name("feed_forward"), width, sizes.hidden),
            }
        };
        let mut layout = Layout::default();
        let l = &mut layout;
        Self {
            features: linear(l, "features", [features, inner], 1.0),
            encoder: (0..sizes.encoder_blocks)
                .map(|index| FeedForward::new(l, &format!("encoder.{index}"), inner, inner))
                .collect(),
            mean: linear(l, "mean", [inner, latent], 0.0),
            log_deviation: linear(l, "log_deviation", [inner, latent], 0.0),
            curve_context: linear(l, "curve_context", [inner, context], 1.0),
            time_context: linear(l, "time_context", [2 * TIME_FREQUENCIES.len(), context], 1.0),
            input: linear(l, "input", [2 * latent, tokens * width], 1.0),
            blocks: (0..sizes.blocks).map(|index| block(l, index)).collect(),
            output_norm: AdaptiveNorm::new(l, "output_norm", context, width),
            output: linear(l, "output", [tokens * width, latent], 0.0),
            layout,
            prior_deviation,
            least_narrowing: space.least_narrowing(),
            tokens,
        }
    }

    /// Each component's weight in the objective of this many examples. Weighting by the deviation
    /// spends the network on those that shape a spectrum. It does not move the optimum.
    pub(super) fn shares(&self, examples: usize) -> Vec<f32> {
        let total = examples as f32 * self.prior_deviation.iter().sum::<f32>();
        self.prior_deviation.iter().map(|d| d / total).collect()
    }

    /// The squared error of the best linear denoiser that ignores the curve.
    pub(super) fn blind_error(&self, t: f32) -> f32 {
        let left = |d: &f32| (t * d).powi(2) / (((1.0 - t) * d).powi(2) + t * t);
        self.prior_deviation.iter().map(left).sum()
    }

    /// Encodes conditions, a row for each curve.
    pub(super) fn guess(&self, weights: &Weights, features: Matrix) -> Guess {
        let prior = weights.rows(&self.prior_deviation, 1);
        let mut hidden = self.features.apply(weights, features);
        for block in &self.encoder {
            hidden = hidden.clone() + block.apply(weights, normalise(hidden));
        }
        let narrowing = self.log_deviation.apply(weights, normalise(hidden.clone())).exp()
            + self.least_narrowing;
        Guess {
            mean: self.mean.apply(weights, hidden.clone()) * prior.clone(),
            deviation: narrowing.clone() * prior,
            log_narrowing: narrowing.log(),
            context: self.curve_context.apply(weights, hidden),
        }
    }

    /// Predicts x₀. `guess` and `times` have a row for each row of `x`, or one for all of them; in
    /// that case all that depends on curve and time alone is computed once.
    pub(super) fn denoise(
        &self,
        weights: &Weights,
        guess: &Guess,
        x: Matrix,
        times: &[f32],
    ) -> Denoised {
        let [samples, _] = x.dims();
        let time: Vec<f32> = times.iter().flat_map(time_features).collect();
        let time = weights.rows(&time, times.len());
        let context = relu(guess.context.clone() + self.time_context.apply(weights, time));

        // The guess is trained by its own likelihood; here it only sets the frame.
        let (mean, deviation) = (guess.mean.clone().detach(), guess.deviation.clone().detach());
        let t = weights.rows(times, times.len());
        let alpha = t.clone().neg() + 1.0;
        let signal = deviation.clone() * alpha.clone();
        let inverse = (signal.clone() * signal.clone() + t.clone() * t.clone()).sqrt().recip();
        let surprise = (x - mean.clone() * alpha) * inverse.clone();
        let gaussian = surprise.clone() * (deviation.clone() * signal * inverse.clone()) + mean;
        let expected_error = deviation * inverse * t;

        let position = gaussian.clone() / weights.rows(&self.prior_deviation, 1);
        let hidden = self.input.apply(weights, Tensor::cat(vec![surprise, position], 1));
        let [_, all_tokens] = hidden.dims();
        let mut hidden = hidden.reshape([samples * self.tokens, all_tokens / self.tokens]);
        for block in &self.blocks {
            if let Some((norm, attention)) = &block.attention {
                let normed = norm.apply(weights, hidden.clone(), &context);
                hidden = attention.apply(weights, normed) + hidden;
            }
            let normed = block.norm.apply(weights, hidden.clone(), &context);
            hidden = block.feed_forward.apply(weights, normed) + hidden;
        }
        let hidden = self.output_norm.apply(weights, hidden, &context);
        let missed = self.output.apply(weights, hidden.reshape([samples, all_tokens]));
        Denoised { x0: missed * expected_error.clone() + gaussian, expected_error }
    }
}

pub(super) fn time_features(t: &f32) -> impl Iterator<Item = f32> + use<> {
    let log_snr = ((1.0 - t) / t).ln();
    TIME_FREQUENCIES.into_iter().flat_map(move |f| <[f32; 2]>::from((f * log_snr).sin_cos()))
}
