//! The loss of a batch, and its derivative by every parameter.

use super::layers::{Normed, update};
use super::{Guess, NativeDenoiser};
use crate::TrainingBatch;

/// The lengths of the runs of examples that share a curve.
struct Runs(Vec<usize>);

impl Runs {
    /// From a row for each run to a row for each example.
    fn repeat(&self, values: &[f32]) -> Vec<f32> {
        let rows = values.chunks(values.len() / self.0.len()).zip(&self.0);
        rows.flat_map(|(row, &count)| std::iter::repeat_n(row, count)).collect::<Vec<_>>().concat()
    }

    fn sum(&self, values: &[f32], examples: usize) -> Vec<f32> {
        let width = values.len() / examples;
        let (mut sums, mut rows) = (vec![0.0; self.0.len() * width], values.chunks(width));
        for (sum, &count) in sums.chunks_mut(width).zip(&self.0) {
            rows.by_ref().take(count).for_each(|row| update(sum, row, |sum, value| sum + value));
        }
        sums
    }
}

impl NativeDenoiser<'_> {
    /// Adds `factor` times the gradient of the batch's objective to `gradient`. Returns the
    /// objective and the denoising error, as in [`BatchLoss`](crate::Loss).
    pub fn add_gradient(
        &self,
        flat: &[f32],
        batch: &TrainingBatch,
        factor: f32,
        gradient: &mut [f32],
    ) -> [f32; 2] {
        let (network, flat) = (self.0, self.flat(flat));
        let (prior, least) = (&network.prior_deviation, network.least_narrowing);
        let ([_, inner], examples) = (flat.shape(&network.features), batch.times.len());
        // Examples that repeat a curve go through the encoder once.
        let rows: Vec<&[f32]> = batch.features.chunks(batch.features.len() / examples).collect();
        let runs: Vec<&[&[f32]]> = rows.chunk_by(|a, b| a == b).collect();
        let features = runs.iter().map(|run| run[0]).collect::<Vec<_>>().concat();
        let runs = Runs(runs.iter().map(|run| run.len()).collect());
        let mut hidden = flat.linear(&network.features, &features);
        let mut trail = Vec::new();
        for part in &network.encoder {
            let normed = Normed::new(&hidden, inner);
            trail.push((flat.feed_forward(part, &normed.values, &mut hidden), normed));
        }
        let normed = Normed::new(&hidden, inner);
        let Guess { mean, deviation } = self.guess(flat, &hidden, &normed.values);
        let guess = Guess { mean: runs.repeat(&mean), deviation: runs.repeat(&deviation) };
        let curve = runs.repeat(&flat.linear(&network.curve_context, &hidden));
        let shares = network.shares(examples);
        let ([mut objective, denoising], by_context) =
            self.denoise(flat.values, batch, (&guess, curve), (&shares, factor), gradient);

        let (mut by_mean, mut by_log) = (guess.mean, guess.deviation);
        let rows = by_mean.chunks_mut(prior.len()).zip(by_log.chunks_mut(prior.len()));
        for ((by_mean, by_log), clean) in rows.zip(batch.clean.chunks(prior.len())) {
            let mut sum = 0.0;
            for k in 0..prior.len() {
                let (score, narrowing) =
                    ((by_mean[k] - clean[k]) / by_log[k], by_log[k] / prior[k]);
                sum += shares[k] * (0.5 * score * score + narrowing.ln());
                by_mean[k] = factor * shares[k] * score / narrowing;
                by_log[k] = factor * shares[k] * (1.0 - score * score) * (1.0 - least / narrowing);
            }
            objective += sum;
        }
        let [by_context, by_mean, by_log] =
            [by_context, by_mean, by_log].map(|all| runs.sum(&all, examples));
        let mut slope = flat.through(&network.curve_context, [&hidden, &by_context], gradient);
        flat.linear_back(&network.mean, [&hidden, &by_mean], Some(&mut slope), gradient);
        let by_normed = flat.through(&network.log_deviation, [&normed.values, &by_log], gradient);
        normed.back(&by_normed, &mut slope);
        for (part, (fed, normed)) in network.encoder.iter().zip(trail).rev() {
            let by_normed = flat.feed_forward_back(part, &fed, [&normed.values, &slope], gradient);
            normed.back(&by_normed, &mut slope);
        }
        flat.linear_back(&network.features, [&features, &slope], None, gradient);
        [objective, denoising]
    }

    /// The denoiser's part of the losses and the gradient, and the derivative by the curve's context.
    fn denoise(
        &self,
        flat: &[f32],
        batch: &TrainingBatch,
        (guess, curve): (&Guess, Vec<f32>),
        (shares, factor): (&[f32], f32),
        gradient: &mut [f32],
    ) -> ([f32; 2], Vec<f32>) {
        let (network, flat) = (self.0, self.flat(flat));
        let [time, context] = self.context(flat, curve, &batch.times);
        let frame = guess.frame(&batch.times);
        let [mut error, input] = self.enter(guess, &frame, &batch.noisy);
        let mut hidden = flat.linear(&network.input, &input);
        let modulate = |norm, hidden: &[f32]| {
            let normed = Normed::new(hidden, flat.shape(&network.input)[1]);
            let (modulation, mut values) = (flat.modulation(norm, &context), normed.values.clone());
            modulation.apply(&mut values);
            (normed, modulation, values)
        };
        let mut trail = Vec::new();
        for block in &network.blocks {
            let entered = modulate(&block.norm, &hidden);
            trail.push((flat.feed_forward(&block.feed_forward, &entered.2, &mut hidden), entered));
        }
        let (normed, modulation, last) = modulate(&network.output_norm, &hidden);
        let mut missed = flat.linear(&network.output, &last);

        update(&mut error, &batch.clean, |gaussian, clean| gaussian - clean);
        let (latent, mut losses) = (shares.len(), [0.0; 2]);
        for (index, (missed, t)) in missed.chunks_mut(latent).zip(&batch.times).enumerate() {
            let [error, expected] =
                [&error, &frame.expected_error].map(|all| &all[index * latent..]);
            let mut sums = [0.0; 2];
            for k in 0..latent {
                let relative = missed[k] + error[k] / expected[k];
                sums[0] += shares[k] * relative * relative;
                sums[1] += (relative * expected[k]).powi(2);
                missed[k] = 2.0 * factor * shares[k] * relative;
            }
            losses[0] += sums[0];
            losses[1] += sums[1] / network.blind_error(*t) / batch.times.len() as f32;
        }

        let (mut slope, mut by_context) = (vec![0.0; hidden.len()], vec![0.0; context.len()]);
        let mut leave = |norm, normed: &Normed, [by_values, slope, gradient]: [&mut [f32]; 3]| {
            let sums = [&mut *by_values, &mut by_context, gradient];
            flat.modulation_back(norm, [&normed.values, &context], sums);
            normed.back(by_values, slope);
        };
        let mut by_last = flat.through(&network.output, [&last, &missed], gradient);
        leave((&network.output_norm, &modulation), &normed, [&mut by_last, &mut slope, gradient]);
        for (block, (fed, (normed, modulation, values))) in network.blocks.iter().zip(&trail).rev()
        {
            let mut by_values =
                flat.feed_forward_back(&block.feed_forward, fed, [values, &slope], gradient);
            leave((&block.norm, modulation), normed, [&mut by_values, &mut slope, gradient]);
        }
        flat.linear_back(&network.input, [&input, &slope], None, gradient);
        update(&mut by_context, &context, |slope, value| if value > 0.0 { slope } else { 0.0 });
        flat.linear_back(&network.time_context, [&time, &by_context], None, gradient);
        (losses, by_context)
    }
}
