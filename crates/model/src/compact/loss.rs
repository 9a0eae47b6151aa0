//! Defines the compact denoiser's losses.
//!
//! The objective is the squared error in x₀ relative to what the Gaussian guess would leave, plus
//! the negative log-likelihood of that guess. The denoising error is the squared error relative to
//! that of a linear denoiser that ignores the curve.

use acctl_layers::{Formula, Pass};

use super::denoiser::{Denoiser, GaussianGuess};
use crate::{BatchLoss, TrainingBatch};

impl Denoiser {
    /// If successive examples `share_curves`, each curve goes through the encoder only once.
    pub(super) fn loss(&self, pass: &Pass, batch: &TrainingBatch, share_curves: bool) -> BatchLoss {
        let examples = batch.times.len();
        let guess = if share_curves {
            self.guess_by_curve(pass, batch)
        } else {
            self.guess(pass, &pass.upload(&batch.features, examples))
        };
        let step = self.time_step(pass, &guess, &batch.times);
        let noisy = pass.upload(&batch.noisy, examples);
        let modulation_of = |place: usize| self.norms[place].modulation(pass, &step.context);
        let denoised = self.denoise(pass, &guess, &step, &noisy, modulation_of);

        // Weighting by the prior's deviation spends the network on the components that shape a
        // spectrum. It does not move the optimum.
        let total_weight = examples as f32 * self.prior_deviation.iter().sum::<f32>();
        let references = self.unconditional_errors(&batch.times);
        let terms = Formula::new(
            |[
                correction,
                gaussian,
                expected,
                clean,
                mean,
                deviation,
                prior,
                total_weight,
                reference,
            ]| {
                let relative_error = correction + (gaussian - clean) / expected;
                let likelihood =
                    0.5 * ((mean - clean) / deviation).square() + (deviation / prior).ln();
                [
                    (relative_error.square() + likelihood) * (prior / total_weight),
                    (relative_error * expected).square() / reference,
                ]
            },
        );
        let operands = [
            (&denoised.correction).into(),
            (&denoised.gaussian).into(),
            (&step.expected_error).into(),
            (&pass.upload(&batch.clean, examples)).into(),
            (&guess.mean).into(),
            (&guess.deviation).into(),
            (&guess.prior).into(),
            total_weight.into(),
            (&pass.upload(&references, examples)).into(),
        ];
        let [objective_terms, denoising_terms] = pass.evaluate(&terms, operands);
        let prediction = denoised.x0(pass, &step);
        BatchLoss { prediction, objective_terms, denoising_terms: Some(denoising_terms) }
    }

    /// Runs the encoder on each run of equal features, and returns a row for each example.
    fn guess_by_curve(&self, pass: &Pass, batch: &TrainingBatch) -> GaussianGuess {
        let rows = batch.features.chunks(batch.features.len() / batch.times.len());
        let mut curves: Vec<&[f32]> = Vec::new();
        let mut curve_of_example = Vec::new();
        for row in rows {
            if !curves.last().is_some_and(|last| are_equal(last, row)) {
                curves.push(row);
            }
            curve_of_example.push(curves.len() as u32 - 1);
        }

        let guess = self.guess(pass, &pass.upload(&curves.concat(), curves.len()));
        let [mean, deviation, context] = [guess.mean, guess.deviation, guess.context]
            .map(|by_curve| pass.take_rows(&by_curve, &curve_of_example));
        GaussianGuess { mean, deviation, context, prior: guess.prior }
    }

    /// Returns, for each time, the number of times multiplied by the squared error of the best
    /// linear denoiser that ignores the curve. That error is the sum of t²·d²/((1 − t)²·d² + t²) over
    /// the prior's deviations d.
    fn unconditional_errors(&self, times: &[f32]) -> Vec<f32> {
        let count = times.len() as f32;
        let mut errors = vec![0.0; times.len()];
        for d in &self.prior_deviation {
            for (error, t) in errors.iter_mut().zip(times) {
                *error += count * (t * d).powi(2) / (((1.0 - t) * d).powi(2) + t * t);
            }
        }
        errors
    }
}

/// Unlike `==`, this does not stop at the first difference, and so is vectorised.
fn are_equal(a: &[f32], b: &[f32]) -> bool {
    a.iter().zip(b).fold(true, |so_far, (a, b)| so_far & (a == b))
}
