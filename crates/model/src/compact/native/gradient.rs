//! Computes the loss of a batch, and its derivative by every parameter, by backpropagation.
//!
//! A name `d_x` is the derivative of the objective, times the caller's factor, by x.

use super::layers::{FeedForwardActivations, Modulation, NormedRows};
use super::{NativeDenoiser, NativeGuess};
use crate::TrainingBatch;
use crate::native::elementwise::update;

/// The runs of consecutive examples that share a curve.
struct CurveRuns {
    lengths: Vec<usize>,
}

impl CurveRuns {
    /// Finds the runs of a batch. Returns them, and the features with one row for each run.
    fn find(batch: &TrainingBatch) -> (Self, Vec<f32>) {
        let feature_count = batch.features.len() / batch.times.len();
        let rows: Vec<&[f32]> = batch.features.chunks(feature_count).collect();
        let runs: Vec<&[&[f32]]> = rows.chunk_by(|a, b| a == b).collect();
        let first_rows: Vec<&[f32]> = runs.iter().map(|run| run[0]).collect();
        (Self { lengths: runs.iter().map(|run| run.len()).collect() }, first_rows.concat())
    }

    /// Turns a row for each run into a row for each example, by repeating rows.
    fn repeat(&self, values: &[f32]) -> Vec<f32> {
        let rows = values.chunks(values.len() / self.lengths.len()).zip(&self.lengths);
        let repeated: Vec<&[f32]> =
            rows.flat_map(|(row, &count)| std::iter::repeat_n(row, count)).collect();
        repeated.concat()
    }

    /// Turns a row for each example into a row for each run, by summing rows.
    fn sum(&self, values: &[f32], examples: usize) -> Vec<f32> {
        let width = values.len() / examples;
        let mut sums = vec![0.0; self.lengths.len() * width];
        let mut rows = values.chunks(width);
        for (sum, &count) in sums.chunks_mut(width).zip(&self.lengths) {
            for row in rows.by_ref().take(count) {
                update(sum, row, |sum, value| sum + value);
            }
        }
        sums
    }
}

/// How the terms of the objective are weighted.
#[derive(Clone, Copy)]
struct LossWeighting<'a> {
    /// Each component of x₀ has this weight in the objective.
    weights: &'a [f32],
    /// The gradient is multiplied by this, but the reported losses are not.
    factor: f32,
}

/// What an adaptive norm keeps of its forward pass.
struct AdaptiveNormActivations {
    normed: NormedRows,
    modulation: Modulation,
    output: Vec<f32>,
}

/// The result of a forward and a backward pass through the blocks.
struct BlocksPass {
    /// This is the part of the objective that comes from the error in x₀.
    objective: f32,
    denoising: f32,
    /// This is the derivative by the curve's context, with a row for each example.
    d_context: Vec<f32>,
}

impl NativeDenoiser<'_> {
    /// Does the work of [`NativeGradient`](crate::NativeGradient).
    pub fn add_gradient(
        &self,
        flat: &[f32],
        batch: &TrainingBatch,
        factor: f32,
        gradient: &mut [f32],
    ) -> [f32; 2] {
        let network = self.network;
        let parameters = self.parameters(flat);
        let prior = &network.prior_deviation;
        let least_narrowing = network.least_narrowing;
        let [_, encoder_width] = parameters.shape(&network.features);
        let examples = batch.times.len();

        // The encoder runs forward. Examples that repeat a curve go through it once.
        let (runs, features) = CurveRuns::find(batch);
        let mut hidden = parameters.linear(&network.features, &features);
        let mut saved = Vec::new();
        for part in &network.encoder {
            let normed = NormedRows::new(&hidden, encoder_width);
            let activations = parameters.feed_forward(part, &normed.values, &mut hidden);
            saved.push((activations, normed));
        }
        let normed = NormedRows::new(&hidden, encoder_width);
        let NativeGuess { mean, deviation } = self.guess(parameters, &hidden, &normed.values);
        let guess = NativeGuess { mean: runs.repeat(&mean), deviation: runs.repeat(&deviation) };
        let curve_context = runs.repeat(&parameters.linear(&network.curve_context, &hidden));

        // The blocks run forward and backward.
        let weights = network.loss_weights(examples);
        let weighting = LossWeighting { weights: &weights, factor };
        let BlocksPass { mut objective, denoising, d_context } =
            self.pass_blocks(flat, batch, &guess, curve_context, weighting, gradient);

        // The guess adds its negative log-likelihood, score²/2 + ln(narrowing). Its mean and
        // deviation are overwritten by the derivatives by the outputs of the layers that gave them.
        let mut d_mean = guess.mean;
        let mut d_log = guess.deviation;
        let rows = d_mean.chunks_mut(prior.len()).zip(d_log.chunks_mut(prior.len()));
        for ((d_mean, d_log), clean) in rows.zip(batch.clean.chunks(prior.len())) {
            let mut sum = 0.0;
            for k in 0..prior.len() {
                let mean = d_mean[k];
                let deviation = d_log[k];
                let score = (mean - clean[k]) / deviation;
                let narrowing = deviation / prior[k];
                sum += weights[k] * (0.5 * score * score + narrowing.ln());
                d_mean[k] = factor * weights[k] * score / narrowing;
                d_log[k] = factor
                    * weights[k]
                    * (1.0 - score * score)
                    * (1.0 - least_narrowing / narrowing);
            }
            objective += sum;
        }

        // The encoder runs backward, with one row for each run.
        let [d_context, d_mean, d_log] =
            [d_context, d_mean, d_log].map(|by_example| runs.sum(&by_example, examples));
        let mut d_hidden =
            parameters.linear_back(&network.curve_context, &hidden, &d_context, gradient);
        parameters.add_linear_back(&network.mean, &hidden, &d_mean, Some(&mut d_hidden), gradient);
        let d_normed =
            parameters.linear_back(&network.log_deviation, &normed.values, &d_log, gradient);
        normed.add_back(&d_normed, &mut d_hidden);
        for (part, (activations, normed)) in network.encoder.iter().zip(saved).rev() {
            let d_normed = parameters.feed_forward_back(
                part,
                &activations,
                &normed.values,
                &d_hidden,
                gradient,
            );
            normed.add_back(&d_normed, &mut d_hidden);
        }
        parameters.add_linear_back(&network.features, &features, &d_hidden, None, gradient);
        [objective, denoising]
    }

    /// Runs everything after the encoder forward and backward, and adds its part of the gradient.
    /// `guess` and `curve_context` have a row for each example. The guess is held fixed here.
    fn pass_blocks(
        &self,
        flat: &[f32],
        batch: &TrainingBatch,
        guess: &NativeGuess,
        curve_context: Vec<f32>,
        LossWeighting { weights, factor }: LossWeighting,
        gradient: &mut [f32],
    ) -> BlocksPass {
        let network = self.network;
        let parameters = self.parameters(flat);

        // This is the forward pass.
        let [time_features, context] = self.context(parameters, curve_context, &batch.times);
        let factors = guess.denoiser_factors(&batch.times);
        let [gaussian, input] = self.denoise_gaussian(guess, &factors, &batch.noisy);
        let mut hidden = parameters.linear(&network.input, &input);
        let apply_norm = |norm, hidden: &[f32]| {
            let [_, width] = parameters.shape(&network.input);
            let normed = NormedRows::new(hidden, width);
            let modulation = parameters.modulation(norm, &context);
            let mut output = normed.values.clone();
            modulation.apply(&mut output);
            AdaptiveNormActivations { normed, modulation, output }
        };
        let mut saved: Vec<(AdaptiveNormActivations, FeedForwardActivations)> = Vec::new();
        for block in &network.blocks {
            let norm = apply_norm(&block.norm, &hidden);
            let activations =
                parameters.feed_forward(&block.feed_forward, &norm.output, &mut hidden);
            saved.push((norm, activations));
        }
        let last_norm = apply_norm(&network.output_norm, &hidden);
        let mut correction = parameters.linear(&network.output, &last_norm.output);

        // The error in x₀, relative to the expected one, gives the losses. The correction is
        // overwritten by the derivative by it.
        let mut gaussian_error = gaussian;
        update(&mut gaussian_error, &batch.clean, |gaussian, clean| gaussian - clean);
        let latent = weights.len();
        let mut objective = 0.0;
        let mut denoising = 0.0;
        for (index, (correction, t)) in correction.chunks_mut(latent).zip(&batch.times).enumerate()
        {
            let gaussian_error = &gaussian_error[index * latent..];
            let expected = &factors.expected_error[index * latent..];
            let mut weighted_sum = 0.0;
            let mut squared_error = 0.0;
            for k in 0..latent {
                let relative = correction[k] + gaussian_error[k] / expected[k];
                weighted_sum += weights[k] * relative * relative;
                squared_error += (relative * expected[k]).powi(2);
                correction[k] = 2.0 * factor * weights[k] * relative;
            }
            objective += weighted_sum;
            denoising += squared_error / network.unconditional_error(*t) / batch.times.len() as f32;
        }
        let d_correction = correction;

        // This is the backward pass. Each norm adds to the derivatives by hidden and context.
        let mut d_hidden = vec![0.0; hidden.len()];
        let mut d_context = vec![0.0; context.len()];
        let mut d_last =
            parameters.linear_back(&network.output, &last_norm.output, &d_correction, gradient);
        let mut norm_back = |norm,
                             saved: &AdaptiveNormActivations,
                             d_output: &mut [f32],
                             d_hidden: &mut [f32],
                             gradient: &mut [f32]| {
            let AdaptiveNormActivations { normed, modulation, .. } = saved;
            parameters.add_modulation_back(
                norm,
                &normed.values,
                &context,
                d_output,
                &mut d_context,
                gradient,
            );
            modulation.back(d_output);
            normed.add_back(d_output, d_hidden);
        };
        norm_back(&network.output_norm, &last_norm, &mut d_last, &mut d_hidden, gradient);
        for (block, (norm, activations)) in network.blocks.iter().zip(&saved).rev() {
            let part = &block.feed_forward;
            let mut d_output =
                parameters.feed_forward_back(part, activations, &norm.output, &d_hidden, gradient);
            norm_back(&block.norm, norm, &mut d_output, &mut d_hidden, gradient);
        }
        parameters.add_linear_back(&network.input, &input, &d_hidden, None, gradient);

        // The context went through a ReLU.
        update(&mut d_context, &context, |slope, value| if value > 0.0 { slope } else { 0.0 });
        parameters.add_linear_back(
            &network.time_context,
            &time_features,
            &d_context,
            None,
            gradient,
        );
        BlocksPass { objective, denoising, d_context }
    }
}
