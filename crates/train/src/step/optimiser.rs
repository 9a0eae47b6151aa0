//! Applies a gradient with AdamW on the CPU, in one pass over the flat parameter vector.
//!
//! The same pass clips the gradient by its global norm and updates a moving average of the weights.
//! burn's optimiser, which GPUs use, would make a pass for each operation here.
//! The learning rate has a linear warm-up and a linear decay.

use acctl_physics::numeric::vectorised;
use rayon::prelude::*;

use super::loss_scale::INITIAL_SCALE;
use crate::TrainError;
use crate::config::OptimiserSettings;

/// This many skipped steps in a row end the run.
const MAX_SKIPPED: u32 = 20;
/// Adam's ε, which keeps its denominator away from zero.
pub(super) const EPSILON: f32 = 1e-8;
/// Moments smaller than this are set to zero.
const SMALLEST_MOMENT: f32 = 1e-30;
/// Sums go by chunks of a fixed size, so they do not depend on the number of threads.
const CHUNK: usize = 1 << 14;
/// A sum keeps this many partial sums, so that it can be vectorised.
const LANES: usize = 32;

/// Everything that changes in training. Each vector has one value for each parameter.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TrainingState {
    /// The number of steps taken, including those skipped for a gradient that was not finite.
    pub(crate) step: u64,
    /// The factor by which the loss is multiplied in f16.
    pub(crate) loss_scale: f32,
    pub(crate) weights: Vec<f32>,
    /// The moving average of the weights, which is what the model file holds.
    pub(crate) average: Vec<f32>,
    /// Adam's moving average of the gradient.
    pub(crate) first_moment: Vec<f32>,
    /// Adam's moving average of the squared gradient.
    pub(crate) second_moment: Vec<f32>,
}

/// Returns the learning rate of `step`, counted from 1, in a schedule of `steps` steps:
///
/// `learning_rate · min(step / warmup, 1) · (f + (1 − f) · max(1 − step / steps, 0))`,
///
/// where f is `final_rate`.
pub(crate) fn learning_rate(settings: &OptimiserSettings, step: u64, steps: u64) -> f64 {
    let warmup = (step as f64 / settings.warmup.max(1) as f64).min(1.0);
    let remaining = 1.0 - (step as f64 / steps as f64).min(1.0);
    let decay = settings.final_rate + (1.0 - settings.final_rate) * remaining;
    settings.learning_rate * warmup * decay
}

/// Returns the factor that brings a gradient of this `norm` down to the largest that is allowed.
pub(super) fn clip_factor(settings: &OptimiserSettings, norm: f64) -> f32 {
    if settings.clip == 0.0 { 1.0 } else { (settings.clip / norm).min(1.0) as f32 }
}

/// Returns r in `average ← average + r (weights − average)`, which at step t is
/// 1 − min(ema, (1 + t) / (10 + t)). It is large at first, so that the initial weights fade.
pub(super) fn average_rate(settings: &OptimiserSettings, step: u64) -> f32 {
    let step = step as f64;
    (1.0 - settings.ema.min((1.0 + step) / (10.0 + step))) as f32
}

/// Returns Σ xᵢ², summed in f64 and rounded alike on any number of threads.
pub(crate) fn sum_of_squares(values: &[f32]) -> f64 {
    let chunk_sums: Vec<f64> = values.par_chunks(CHUNK).map(sum_of_squares_on_one_thread).collect();
    chunk_sums.iter().sum()
}

/// Returns Σ xᵢ², summed in f64.
pub(crate) fn sum_of_squares_on_one_thread(values: &[f32]) -> f64 {
    let (groups, rest) = values.as_chunks::<LANES>();
    let sums = vectorised(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for group in groups {
                for lane in 0..LANES {
                    sums[lane] += f64::from(group[lane]) * f64::from(group[lane]);
                }
            }
            sums
        },
    );
    sums.into_iter().chain(rest.iter().map(|&value| f64::from(value).powi(2))).sum()
}

/// Counts the steps that were skipped because their gradient was not finite.
#[derive(Default)]
pub(crate) struct SkippedSteps {
    in_a_row: u32,
}

impl SkippedSteps {
    /// Takes note of a step, and fails once [`MAX_SKIPPED`] in a row have been skipped.
    pub(crate) fn record(&mut self, step: u64, gradient_norm: f64) -> Result<(), TrainError> {
        if gradient_norm.is_finite() {
            self.in_a_row = 0;
            return Ok(());
        }
        self.in_a_row += 1;
        if self.in_a_row == MAX_SKIPPED {
            return Err(TrainError::Diverged { step, count: self.in_a_row });
        }
        tracing::warn!("step {step} is skipped: its gradient is not finite");
        Ok(())
    }
}

impl TrainingState {
    /// Returns the state at step 0 of a run that starts from `weights`.
    pub(crate) fn new(weights: Vec<f32>) -> Self {
        let zeros = vec![0.0; weights.len()];
        let average = weights.clone();
        Self {
            step: 0,
            loss_scale: INITIAL_SCALE,
            weights,
            average,
            first_moment: zeros.clone(),
            second_moment: zeros,
        }
    }

    /// Returns the vectors in the order in which they are saved and hashed.
    pub(crate) fn vectors(&self) -> [&[f32]; 4] {
        [&self.weights, &self.average, &self.first_moment, &self.second_moment]
    }

    /// Takes a step with a gradient whose `norm` is known. If the norm is not finite, only the
    /// step count changes.
    ///
    /// At step t, with the clipped gradient g and the weight decay λ, each weight w changes by
    ///
    /// ```text
    /// m ← β₁ m + (1 − β₁) g
    /// v ← β₂ v + (1 − β₂) g²
    /// w ← (1 − rate λ) w − rate (m / (1 − β₁ᵗ)) / (√(v / (1 − β₂ᵗ)) + ε)
    /// ```
    pub(crate) fn apply(
        &mut self,
        settings: &OptimiserSettings,
        rate: f64,
        gradient: &[f32],
        norm: f64,
    ) {
        self.step += 1;
        if !norm.is_finite() {
            return;
        }

        let step = self.step as f64;
        let clip = clip_factor(settings, norm);
        let betas = settings.betas.map(|beta| beta as f32);
        let unbias = betas.map(|beta| 1.0 / (1.0 - f64::from(beta).powf(step)) as f32);
        let decay_factor = (1.0 - rate * settings.weight_decay) as f32;
        let average_rate = average_rate(settings, self.step);
        let rate = rate as f32;

        let chunks = (
            self.weights.par_chunks_mut(CHUNK),
            self.average.par_chunks_mut(CHUNK),
            self.first_moment.par_chunks_mut(CHUNK),
            self.second_moment.par_chunks_mut(CHUNK),
            gradient.par_chunks(CHUNK),
        );
        chunks.into_par_iter().for_each(|(weights, average, first, second, gradient)| {
            vectorised(
                #[inline(always)]
                || {
                    let moments = first.iter_mut().zip(&mut *second).zip(gradient);
                    for ((weight, average), ((m, v), g)) in
                        weights.iter_mut().zip(&mut *average).zip(moments)
                    {
                        let g = clip * g;
                        *m = flush_to_zero(betas[0] * *m + (1.0 - betas[0]) * g);
                        *v = flush_to_zero(betas[1] * *v + (1.0 - betas[1]) * g * g);
                        *weight = decay_factor * *weight
                            - rate * unbias[0] * *m / ((unbias[1] * *v).sqrt() + EPSILON);
                        *average += average_rate * (*weight - *average);
                    }
                },
            );
        });
    }
}

/// Rounds a tiny moment to zero. The moments of a dead unit would otherwise decay into subnormal
/// numbers, which are very slow to multiply.
#[inline(always)]
fn flush_to_zero(value: f32) -> f32 {
    if value.abs() < SMALLEST_MOMENT { 0.0 } else { value }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings() -> OptimiserSettings {
        OptimiserSettings {
            weight_decay: 0.5,
            clip: 1.0,
            warmup: 10,
            ..OptimiserSettings::default()
        }
    }

    #[test]
    fn the_first_step_clips_globally_decays_and_moves_by_the_rate() {
        let mut state = TrainingState::new(vec![1.0, 2.0]);
        state.apply(&settings(), 0.1, &[30.0, -40.0], sum_of_squares(&[30.0, -40.0]).sqrt());
        let close = |a: &[f32], b: [f32; 2]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-5);
        assert!(close(&state.first_moment, [0.06, -0.08]));
        assert!(close(&state.weights, [0.95 - 0.1, 1.9 + 0.1]));
        assert!(close(&state.average, [1.0 - 0.15 * 9.0 / 11.0, 2.0]));
    }

    /// The expected value works through two steps of `torch.optim.Adam(lr=0.1)` on the gradients
    /// 30 and −10.
    #[test]
    fn with_no_clipping_or_decay_it_is_adam() {
        let adam =
            OptimiserSettings { clip: 0.0, weight_decay: 0.0, betas: [0.9, 0.999], ..settings() };
        let mut state = TrainingState::new(vec![1.0]);
        for gradient in [30.0, -10.0] {
            state.apply(&adam, 0.1, &[gradient], f64::from(gradient).abs());
        }
        let second_move = 0.1 * (1.7 / 0.19) / (0.9991_f32 / 0.001_999).sqrt();
        assert!((state.weights[0] - (0.9 - second_move)).abs() < 1e-5);
    }

    #[test]
    fn a_gradient_that_is_not_finite_changes_no_weight() {
        let mut state = TrainingState::new(vec![1.0, 2.0]);
        let gradient = [0.1, f32::NAN];
        state.apply(&settings(), 0.1, &gradient, sum_of_squares(&gradient).sqrt());
        assert_eq!(state, TrainingState { step: 1, ..TrainingState::new(vec![1.0, 2.0]) });
    }

    #[test]
    fn the_rate_rises_then_falls_to_a_floor() {
        let rate = |step| learning_rate(&settings(), step, 1000) / settings().learning_rate;
        assert!(rate(1) < 0.11);
        assert!(rate(10) > 0.98);
        assert!((rate(500) - 0.505).abs() < 1e-9);
        assert_eq!(rate(1000), 0.01);
        assert_eq!(rate(5000), 0.01);
    }
}
