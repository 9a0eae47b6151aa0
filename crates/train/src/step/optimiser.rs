//! Applies a gradient with AdamW, in one pass over the flat parameter vector on any device.
//!
//! The same pass clips the gradient by its global norm and updates a moving average of the
//! weights. The learning rate has a linear warm-up and a linear decay.

use acctl_layers::{DeviceLink, Number, Tensor, UpdateRule};

use super::loss_scale::INITIAL_SCALE;
use crate::TrainError;
use crate::config::OptimiserSettings;

/// This many skipped steps in a row end the run.
const MAX_SKIPPED: u32 = 20;
/// Adam's ε, which keeps its denominator away from zero.
const EPSILON: f32 = 1e-8;
/// Moments smaller than this are set to zero.
const SMALLEST_MOMENT: f32 = 1e-30;

/// Everything that changes in training. Each vector has one value for each parameter, and all are
/// on the host or on one device.
#[derive(Clone, Debug)]
pub(crate) struct TrainingState {
    /// The number of steps taken, including those skipped for a gradient that was not finite.
    pub(crate) step: u64,
    /// The factor by which the loss is multiplied in f16.
    pub(crate) loss_scale: f32,
    pub(crate) weights: Tensor,
    /// The moving average of the weights, which is what the model file holds.
    pub(crate) average: Tensor,
    /// Adam's moving average of the gradient.
    pub(crate) first_moment: Tensor,
    /// Adam's moving average of the squared gradient.
    pub(crate) second_moment: Tensor,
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
fn clip_factor(settings: &OptimiserSettings, norm: f64) -> f32 {
    if settings.clip == 0.0 { 1.0 } else { (settings.clip / norm).min(1.0) as f32 }
}

/// Returns r in `average ← average + r (weights − average)`, which at step t is
/// 1 − min(ema, (1 + t) / (10 + t)). It is large at first, so that the initial weights fade.
fn average_rate(settings: &OptimiserSettings, step: u64) -> f32 {
    let step = step as f64;
    (1.0 - settings.ema.min((1.0 + step) / (10.0 + step))) as f32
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
        let zeros = Tensor::vector(vec![0.0; weights.len()]);
        let weights = Tensor::vector(weights);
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

    /// Returns the vectors, which must be on the host, in the order in which they are saved and
    /// hashed.
    pub(crate) fn vectors(&self) -> [&[f32]; 4] {
        [&self.weights, &self.average, &self.first_moment, &self.second_moment].map(Tensor::values)
    }

    /// Returns the same state, with each vector replaced by its `copy`.
    pub(super) fn map(&self, copy: impl Fn(&Tensor) -> Tensor) -> Self {
        Self {
            weights: copy(&self.weights),
            average: copy(&self.average),
            first_moment: copy(&self.first_moment),
            second_moment: copy(&self.second_moment),
            ..*self
        }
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
        link: &DeviceLink,
        settings: &OptimiserSettings,
        rate: f64,
        gradient: Tensor,
        norm: f64,
    ) {
        let step = self.step + 1;
        if norm.is_finite() {
            let betas = settings.betas.map(|beta| beta as f32);
            let unbias = betas.map(|beta| 1.0 / (1.0 - f64::from(beta).powf(step as f64)) as f32);
            let numbers = [
                clip_factor(settings, norm),
                betas[0],
                betas[1],
                rate as f32 * unbias[0],
                unbias[1],
                (1.0 - rate * settings.weight_decay) as f32,
                average_rate(settings, step),
            ];
            let Self { weights, average, first_moment, second_moment, .. } = self;
            link.update(AdamW, [weights, average, first_moment, second_moment], gradient, numbers);
        }
        self.step = step;
    }
}

struct AdamW;

impl UpdateRule<4, 7> for AdamW {
    #[inline(always)]
    fn apply<N: Number>([weight, average, m, v]: [N; 4], gradient: N, numbers: [N; 7]) -> [N; 4] {
        let [clip, first_beta, second_beta, rate, second_unbias, decay, average_rate] = numbers;
        let [one, epsilon] = [rate.constant(1.0), rate.constant(EPSILON)];
        let g = clip * gradient;
        let m = flush_to_zero(first_beta * m + (one - first_beta) * g);
        let v = flush_to_zero(second_beta * v + (one - second_beta) * g * g);
        let weight = decay * weight - rate * m / ((second_unbias * v).sqrt() + epsilon);
        [weight, average + average_rate * (weight - average), m, v]
    }
}

/// Rounds a tiny moment to zero. The moments of a dead unit would otherwise decay into subnormal
/// numbers, which a CPU is very slow to multiply.
#[inline(always)]
fn flush_to_zero<N: Number>(moment: N) -> N {
    moment.abs().if_less(moment.constant(SMALLEST_MOMENT), moment.constant(0.0), moment)
}

#[cfg(test)]
mod tests {
    use acctl_layers::{Devices, sum_of_squares};

    use super::*;

    fn take_step(state: &mut TrainingState, settings: &OptimiserSettings, gradient: &[f32]) {
        let norm = sum_of_squares(gradient).sqrt();
        let gradient = Tensor::vector(gradient.to_vec());
        state.apply(Devices::cpu().first().link(), settings, 0.1, gradient, norm);
    }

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
        take_step(&mut state, &settings(), &[30.0, -40.0]);
        let close =
            |a: &Tensor, b: [f32; 2]| a.values().iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-5);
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
            take_step(&mut state, &adam, &[gradient]);
        }
        let second_move = 0.1 * (1.7 / 0.19) / (0.9991_f32 / 0.001_999).sqrt();
        assert!((state.weights.values()[0] - (0.9 - second_move)).abs() < 1e-5);
    }

    #[test]
    fn a_gradient_that_is_not_finite_changes_no_weight() {
        let mut state = TrainingState::new(vec![1.0, 2.0]);
        take_step(&mut state, &settings(), &[0.1, f32::NAN]);
        assert_eq!(state.step, 1);
        assert_eq!(state.vectors(), TrainingState::new(vec![1.0, 2.0]).vectors());
    }

    #[test]
    fn tiny_moments_of_either_sign_become_zero() {
        let mut state = TrainingState::new(vec![1.0; 3]);
        take_step(&mut state, &settings(), &[1e-31, -1e-31, -1e-20]);
        assert_eq!(state.first_moment.values()[..2], [0.0; 2]);
        assert!(state.first_moment.values()[2] < 0.0);
        assert_eq!(state.second_moment.values(), [0.0; 3]);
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
