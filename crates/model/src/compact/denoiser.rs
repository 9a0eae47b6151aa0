//! Defines the compact denoiser on burn's tensors, for the interpolant x_t = (1 − t)·x₀ + t·ε.
//!
//! An encoder turns the curve into a Gaussian guess at x₀. That guess gives the best linear
//! denoiser in closed form, and the blocks predict only what it misses, scaled to unit variance.
//! So a narrow posterior is as easy to learn as a wide one.

use burn::tensor::Tensor;
use burn::tensor::activation::relu;

use super::bases::PriorBases;
use super::design::CompactArchitecture;
use super::layers::{AdaptiveNorm, Attention, FeedForward, linear, normalise};
use crate::parameters::layout::ParameterLayout;
use crate::parameters::weights::{Linear, Matrix, Weights};

/// The time is shown as sines and cosines of ln((1 − t)/t) times these angular frequencies.
const TIME_FREQUENCIES: [f32; 6] = [0.15, 0.3, 0.55, 0.9, 1.4, 2.2];

/// A residual block: attention, if the network has tokens, and then a feed-forward part.
#[derive(Clone, Debug)]
pub(super) struct DenoiserBlock {
    attention: Option<(AdaptiveNorm, Attention)>,
    pub(super) norm: AdaptiveNorm,
    pub(super) feed_forward: FeedForward,
}

impl DenoiserBlock {
    fn new(layout: &mut ParameterLayout, index: usize, sizes: &CompactArchitecture) -> Self {
        let &CompactArchitecture { width, hidden, context, .. } = sizes;
        let tokens = sizes.tokens.unwrap_or(1);
        let name = |part| format!("blocks.{index}.{part}");
        layout.start_bucket();
        let attention = sizes.heads.map(|heads| {
            let norm = AdaptiveNorm::new(layout, &name("attention_norm"), context, width);
            (norm, Attention::new(layout, &name("attention"), width, tokens, heads))
        });
        let norm = AdaptiveNorm::new(layout, &name("norm"), context, width);
        let feed_forward = FeedForward::new(layout, &name("feed_forward"), width, hidden);
        Self { attention, norm, feed_forward }
    }
}

/// The structure of the compact network. Its parameters are passed in, as [`Weights`].
#[derive(Clone, Debug)]
pub(super) struct Denoiser {
    pub(super) layout: ParameterLayout,
    /// This is the prior's standard deviation of each component of x₀.
    pub(super) prior_deviation: Vec<f32>,
    /// The guess is never narrower than this share of the prior's deviation.
    pub(super) least_narrowing: f32,
    /// Each sample is this many rows in the blocks. The MLP has one.
    tokens: usize,

    // These layers run once for a curve.
    pub(super) features: Linear,
    pub(super) encoder: Vec<FeedForward>,
    pub(super) mean: Linear,
    pub(super) log_deviation: Linear,
    pub(super) curve_context: Linear,

    // These layers run at each diffusion time.
    pub(super) time_context: Linear,
    pub(super) input: Linear,
    pub(super) blocks: Vec<DenoiserBlock>,
    pub(super) output_norm: AdaptiveNorm,
    pub(super) output: Linear,
}

/// The encoder's output, with a row for each curve: an independent Gaussian for each component of
/// x₀, and a context that holds the rest of what it saw.
#[derive(Clone, Debug)]
pub(super) struct GaussianGuess {
    pub(super) mean: Matrix,
    pub(super) deviation: Matrix,
    /// This is ln(deviation / the prior's deviation).
    pub(super) log_narrowing: Matrix,
    context: Matrix,
}

/// A prediction of x₀.
#[derive(Clone, Debug)]
pub(super) struct DenoiserOutput {
    pub(super) x0: Matrix,
    /// This is the root-mean-square error that the Gaussian guess alone would leave.
    pub(super) expected_error: Matrix,
}

impl Denoiser {
    pub(super) fn new(
        sizes: &CompactArchitecture,
        bases: &PriorBases,
        feature_count: usize,
    ) -> Self {
        let &CompactArchitecture { width, encoder_width, context, .. } = sizes;
        let prior_deviation = bases.latent_deviation();
        let latent = prior_deviation.len();
        let tokens = sizes.tokens.unwrap_or(1);
        let time_feature_count = 2 * TIME_FREQUENCIES.len();

        // Layers enter the flat parameter vector in the order in which they are made here.
        let mut layout = ParameterLayout::default();
        Self {
            features: linear(&mut layout, "features", [feature_count, encoder_width], 1.0),
            encoder: (0..sizes.encoder_blocks)
                .map(|index| {
                    let name = format!("encoder.{index}");
                    FeedForward::new(&mut layout, &name, encoder_width, encoder_width)
                })
                .collect(),
            mean: linear(&mut layout, "mean", [encoder_width, latent], 0.0),
            log_deviation: linear(&mut layout, "log_deviation", [encoder_width, latent], 0.0),
            curve_context: linear(&mut layout, "curve_context", [encoder_width, context], 1.0),
            time_context: linear(&mut layout, "time_context", [time_feature_count, context], 1.0),
            input: linear(&mut layout, "input", [2 * latent, tokens * width], 1.0),
            blocks: (0..sizes.blocks)
                .map(|index| DenoiserBlock::new(&mut layout, index, sizes))
                .collect(),
            output_norm: AdaptiveNorm::new(&mut layout, "output_norm", context, width),
            output: linear(&mut layout, "output", [tokens * width, latent], 0.0),
            layout,
            prior_deviation,
            least_narrowing: bases.least_narrowing(),
            tokens,
        }
    }

    /// Returns each component's weight in the objective of this many examples.
    ///
    /// Weighting by the prior's deviation spends the network on the components that shape a
    /// spectrum. It does not move the optimum.
    pub(super) fn loss_weights(&self, examples: usize) -> Vec<f32> {
        let total = examples as f32 * self.prior_deviation.iter().sum::<f32>();
        self.prior_deviation.iter().map(|d| d / total).collect()
    }

    /// Returns the squared error of the best linear denoiser that ignores the curve. It is the sum
    /// of t²·d²/((1 − t)²·d² + t²) over the prior's deviations d.
    pub(super) fn unconditional_error(&self, t: f32) -> f32 {
        let component_error = |d: &f32| (t * d).powi(2) / (((1.0 - t) * d).powi(2) + t * t);
        self.prior_deviation.iter().map(component_error).sum()
    }

    /// Runs the encoder on `features`, which have a row for each curve.
    pub(super) fn guess(&self, weights: &Weights, features: Matrix) -> GaussianGuess {
        let prior = weights.upload(&self.prior_deviation, 1);
        let mut hidden = self.features.apply(weights, features);
        for block in &self.encoder {
            hidden = hidden.clone() + block.apply(weights, normalise(hidden));
        }
        let narrowing = self.log_deviation.apply(weights, normalise(hidden.clone())).exp()
            + self.least_narrowing;
        GaussianGuess {
            mean: self.mean.apply(weights, hidden.clone()) * prior.clone(),
            deviation: narrowing.clone() * prior,
            log_narrowing: narrowing.log(),
            context: self.curve_context.apply(weights, hidden),
        }
    }

    /// Predicts x₀. `guess` and `times` have a row for each row of `x`, or one for all of them; in
    /// that case all that depends on curve and time alone is computed once.
    ///
    /// If x₀ has the guess's mean μ and deviation d, then x_t has the mean (1 − t)·μ and the
    /// deviation s = √((1 − t)²·d² + t²). Given the standard score z of x_t, x₀ has the mean
    /// μ + z·(1 − t)·d²/s and the deviation t·d/s. The blocks' output is a correction to that mean,
    /// in units of that deviation.
    pub(super) fn denoise(
        &self,
        weights: &Weights,
        guess: &GaussianGuess,
        x: Matrix,
        times: &[f32],
    ) -> DenoiserOutput {
        let [samples, _] = x.dims();
        let time: Vec<f32> = times.iter().flat_map(time_features).collect();
        let time = weights.upload(&time, times.len());
        let context = relu(guess.context.clone() + self.time_context.apply(weights, time));

        // The guess is trained by its own likelihood, so no gradient flows into it from here.
        let mean = guess.mean.clone().detach();
        let deviation = guess.deviation.clone().detach();
        let t = weights.upload(times, times.len());
        let one_minus_t = t.clone().neg() + 1.0;
        let signal = deviation.clone() * one_minus_t.clone();
        let inverse_spread =
            (signal.clone() * signal.clone() + t.clone() * t.clone()).sqrt().recip();
        let score = (x - mean.clone() * one_minus_t) * inverse_spread.clone();
        let gaussian = score.clone() * (deviation.clone() * signal * inverse_spread.clone()) + mean;
        let expected_error = deviation * inverse_spread * t;

        let relative_to_prior = gaussian.clone() / weights.upload(&self.prior_deviation, 1);
        let hidden = self.input.apply(weights, Tensor::cat(vec![score, relative_to_prior], 1));
        let [_, sample_width] = hidden.dims();
        let mut hidden = hidden.reshape([samples * self.tokens, sample_width / self.tokens]);
        // The input layers are bucket 0, so the bucket before each block has the block's index.
        for (index, block) in self.blocks.iter().enumerate() {
            hidden = weights.leave_bucket(index, hidden);
            let context = weights.leave_bucket(0, context.clone());
            if let Some((norm, attention)) = &block.attention {
                let normed = norm.apply(weights, hidden.clone(), &context);
                hidden = attention.apply(weights, normed) + hidden;
            }
            let normed = block.norm.apply(weights, hidden.clone(), &context);
            hidden = block.feed_forward.apply(weights, normed) + hidden;
        }

        let hidden = self.output_norm.apply(weights, hidden, &weights.leave_bucket(0, context));
        let correction = self.output.apply(weights, hidden.reshape([samples, sample_width]));
        DenoiserOutput { x0: correction * expected_error.clone() + gaussian, expected_error }
    }
}

/// Returns the sine and the cosine of ln((1 − t)/t) times each of the [`TIME_FREQUENCIES`].
pub(super) fn time_features(t: &f32) -> impl Iterator<Item = f32> + use<> {
    let log_snr = ((1.0 - t) / t).ln();
    TIME_FREQUENCIES.into_iter().flat_map(move |f| <[f32; 2]>::from((f * log_snr).sin_cos()))
}
