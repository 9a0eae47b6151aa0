//! Defines the compact denoiser, for the interpolant x_t = (1 − t)·x₀ + t·ε.
//!
//! An encoder turns the curve into a Gaussian guess at x₀. That guess gives the best linear
//! denoiser in closed form, and the blocks predict only what it misses, scaled to unit variance.
//! So a narrow posterior is as easy to learn as a wide one.

use acctl_layers::{FeedForward, Formula, Linear, Matrix, Norm, ParameterLayout, Pass};

use super::bases::PriorBases;
use super::design::CompactArchitecture;
use crate::blocks::{
    AdaptiveNorm, Attention, Modulation, TIME_FEATURES, feed_forward, linear, time_features,
};

/// What follows one of the blocks' norms, and is added to that norm's input.
#[derive(Clone, Debug)]
enum Branch {
    Attention(Attention),
    FeedForward(FeedForward),
}

/// The structure of the compact network. Its parameters come with each pass.
#[derive(Clone, Debug)]
pub(super) struct Denoiser {
    pub(super) layout: ParameterLayout,
    /// This is the prior's standard deviation of each component of x₀.
    pub(super) prior_deviation: Vec<f32>,
    /// The guess is never narrower than this share of the prior's deviation.
    least_narrowing: f32,
    /// Each sample is this many rows in the blocks. The MLP has one.
    tokens: usize,

    // These layers run once for a curve.
    features: Linear,
    encoder: Vec<FeedForward>,
    mean: Linear,
    log_deviation: Linear,
    curve_context: Linear,

    // These layers run at each diffusion time.
    time_context: Linear,
    input: Linear,
    /// A block is attention, if the network has tokens, and then a feed-forward part.
    branches: Vec<Branch>,
    /// There is a norm before each branch, and one before the output.
    pub(super) norms: Vec<AdaptiveNorm>,
    output: Linear,
}

/// The encoder's output, with a row for each curve: an independent Gaussian for each component of
/// x₀, and a context that holds the rest of what it saw.
pub(super) struct GaussianGuess {
    pub(super) mean: Matrix,
    pub(super) deviation: Matrix,
    pub(super) context: Matrix,
    /// This is the prior's deviation, as one row.
    pub(super) prior: Matrix,
}

/// All that depends on the curve and the time alone. It has the rows of the guess.
///
/// If x₀ has the guess's mean μ and deviation d, then x_t has the mean (1 − t)·μ and the deviation
/// s = √((1 − t)²·d² + t²). Given the standard score z of x_t, x₀ has the mean μ + z·(1 − t)·d²/s
/// and the deviation t·d/s.
pub(super) struct TimeStep {
    /// This is (1 − t)·μ.
    pub(super) centre: Matrix,
    /// This is 1/s.
    pub(super) inverse_spread: Matrix,
    /// This is (1 − t)·d²/s.
    gain: Matrix,
    /// This is t·d/s, the root-mean-square error that the Gaussian guess alone would leave.
    pub(super) expected_error: Matrix,
    /// The norms' modulations are made from this.
    pub(super) context: Matrix,
}

/// A prediction of x₀, which is `gaussian` + `correction` times the expected error.
pub(super) struct Denoised {
    pub(super) gaussian: Matrix,
    pub(super) correction: Matrix,
}

impl Denoised {
    pub(super) fn x0(&self, pass: &Pass, step: &TimeStep) -> Matrix {
        let [x0] = pass.evaluate(
            &Formula::new(|[gaussian, correction, error]| [gaussian + correction * error]),
            [&self.gaussian, &self.correction, &step.expected_error].map(Into::into),
        );
        x0
    }
}

impl Denoiser {
    pub(super) fn new(
        sizes: &CompactArchitecture,
        bases: &PriorBases,
        feature_count: usize,
    ) -> Self {
        let &CompactArchitecture { width, hidden, encoder_width, context, .. } = sizes;
        let prior_deviation = bases.latent_deviation();
        let latent = prior_deviation.len();
        let tokens = sizes.tokens.unwrap_or(1);

        // Layers enter the flat parameter vector in the order in which they are made here.
        let mut whole_layout = ParameterLayout::default();
        let layout = &mut whole_layout;
        let features = linear(layout, "features", [feature_count, encoder_width], 1.0);
        let encoder = (0..sizes.encoder_blocks)
            .map(|index| {
                feed_forward(layout, &format!("encoder.{index}"), encoder_width, encoder_width)
            })
            .collect();
        let mean = linear(layout, "mean", [encoder_width, latent], 0.0);
        let log_deviation = linear(layout, "log_deviation", [encoder_width, latent], 0.0);
        let curve_context = linear(layout, "curve_context", [encoder_width, context], 1.0);
        let time_context = linear(layout, "time_context", [TIME_FEATURES, context], 1.0);
        let input = linear(layout, "input", [2 * latent, tokens * width], 1.0);

        let mut branches = Vec::new();
        let mut norms = Vec::new();
        for index in 0..sizes.blocks {
            let name = |part| format!("blocks.{index}.{part}");
            layout.start_bucket();
            if let Some(heads) = sizes.heads {
                norms.push(AdaptiveNorm::new(layout, &name("attention_norm"), context, width));
                branches.push(Branch::Attention(Attention::new(
                    layout,
                    &name("attention"),
                    width,
                    heads,
                )));
            }
            norms.push(AdaptiveNorm::new(layout, &name("norm"), context, width));
            branches.push(Branch::FeedForward(feed_forward(
                layout,
                &name("feed_forward"),
                width,
                hidden,
            )));
        }
        norms.push(AdaptiveNorm::new(layout, "output_norm", context, width));
        let output = linear(layout, "output", [tokens * width, latent], 0.0);

        Self {
            layout: whole_layout,
            prior_deviation,
            least_narrowing: bases.least_narrowing(),
            tokens,
            features,
            encoder,
            mean,
            log_deviation,
            curve_context,
            time_context,
            input,
            branches,
            norms,
            output,
        }
    }

    /// Runs the encoder on `features`, which have a row for each curve.
    pub(super) fn guess(&self, pass: &Pass, features: &Matrix) -> GaussianGuess {
        let mut hidden = pass.linear(&self.features, features);
        for part in &self.encoder {
            hidden = pass.add_feed_forward(part, &pass.norm_as_factor(Norm::Rms, &hidden), hidden);
        }
        let shift = pass.linear(&self.mean, &hidden);
        let log = pass.linear(&self.log_deviation, &pass.norm_as_factor(Norm::Rms, &hidden));
        let prior = pass.upload(&self.prior_deviation, 1);
        let [mean, deviation] = pass.evaluate(
            &Formula::new(|[shift, log, prior, least]| {
                [shift * prior, (log.exp() + least) * prior]
            }),
            [(&shift).into(), (&log).into(), (&prior).into(), self.least_narrowing.into()],
        );
        GaussianGuess { mean, deviation, context: pass.linear(&self.curve_context, &hidden), prior }
    }

    /// Carries the guess to the `times`, of which there is one for each of its rows.
    pub(super) fn time_step(&self, pass: &Pass, guess: &GaussianGuess, times: &[f32]) -> TimeStep {
        let waves: Vec<f32> = times.iter().flat_map(time_features).collect();
        let waves = pass.upload(&waves, times.len());
        let context = pass.add_linear(&self.time_context, &waves, guess.context.clone());
        let [context] = pass.evaluate(&Formula::new(|[x]| [x.relu()]), [(&context).into()]);

        let factors = Formula::new(|[mean, deviation, t]| {
            let signal = deviation * (1.0 - t);
            let inverse_spread = 1.0 / (signal.square() + t.square()).sqrt();
            let gain = deviation * signal * inverse_spread;
            [mean * (1.0 - t), inverse_spread, gain, deviation * t * inverse_spread]
        });
        // The guess is trained by its own likelihood, so no gradient flows into it from here.
        let operands =
            [guess.mean.detach(), guess.deviation.detach(), pass.upload(times, times.len())];
        let [centre, inverse_spread, gain, expected_error] =
            pass.evaluate(&factors, operands.each_ref().map(Into::into));
        TimeStep { centre, inverse_spread, gain, expected_error, context }
    }

    /// Predicts x₀. The guess has a row for each row of `x`, or one for all of them.
    /// `modulation_of` is asked for that of each of the [norms](Self::norms), by its place.
    pub(super) fn denoise(
        &self,
        pass: &Pass,
        guess: &GaussianGuess,
        step: &TimeStep,
        x: &Matrix,
        modulation_of: impl Fn(usize) -> Modulation,
    ) -> Denoised {
        let linear_denoiser = Formula::new(|[x, centre, inverse_spread, gain, mean, prior]| {
            let score = (x - centre) * inverse_spread;
            let gaussian = score * gain + mean;
            [score, gaussian, gaussian / prior]
        });
        let TimeStep { centre, inverse_spread, gain, .. } = step;
        let operands = [x, centre, inverse_spread, gain, &guess.mean.detach(), &guess.prior];
        let [score, gaussian, relative_to_prior] =
            pass.evaluate(&linear_denoiser, operands.map(Into::into));

        let hidden = pass.linear(&self.input, &pass.join(&[&score, &relative_to_prior]));
        let [samples, sample_width] = hidden.shape();
        let mut hidden = hidden.reshape([samples * self.tokens, sample_width / self.tokens]);
        for (place, branch) in self.branches.iter().enumerate() {
            let normed = modulation_of(place).apply(pass, &hidden);
            hidden = match branch {
                Branch::Attention(attention) => attention.add(pass, &normed, samples, hidden),
                Branch::FeedForward(part) => pass.add_feed_forward(part, &normed, hidden),
            };
        }
        let normed = modulation_of(self.branches.len()).apply(pass, &hidden);
        let correction = pass.linear(&self.output, &normed.reshape([samples, sample_width]));
        Denoised { gaussian, correction }
    }
}
