//! AdamW with clipping by the global norm, a warm-up and linear decay, and a moving average of the
//! weights, all in one pass over the flat parameter vector.

use acctl_physics::numeric::{dot, vectorised};
use rayon::prelude::*;

use crate::TrainError;
use crate::scaling::INITIAL_SCALE;
use crate::settings::Optimiser;

/// This many skipped steps in a row end the run.
const MAX_SKIPPED: u32 = 20;
const EPSILON: f32 = 1e-8;
/// Sums go by chunks of a fixed size, so they do not depend on the number of threads.
const CHUNK: usize = 1 << 14;

/// All that changes in training.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct State {
    /// Steps taken, those skipped for a non-finite gradient included.
    pub(crate) step: u64,
    /// What the loss is multiplied by in f16.
    pub(crate) loss_scale: f32,
    pub(crate) weights: Vec<f32>,
    pub(crate) average: Vec<f32>,
    pub(crate) first_moment: Vec<f32>,
    pub(crate) second_moment: Vec<f32>,
}

/// The rate of step `step`, counted from 1, in a schedule of `steps`.
pub(crate) fn learning_rate(settings: &Optimiser, step: u64, steps: u64) -> f64 {
    let warm = (step as f64 / settings.warmup.max(1) as f64).min(1.0);
    let left = 1.0 - (step as f64 / steps as f64).min(1.0);
    settings.learning_rate * warm * (settings.final_rate + (1.0 - settings.final_rate) * left)
}

pub(crate) fn squares(values: &[f32]) -> f64 {
    let sum = |chunk: &[f32]| {
        let wide: Vec<f64> = chunk.iter().map(|&g| g.into()).collect();
        dot(&wide, &wide)
    };
    values.par_chunks(CHUNK).map(sum).collect::<Vec<f64>>().iter().sum()
}

/// Counts the steps in a row that were skipped.
#[derive(Default)]
pub(crate) struct Skipped(u32);

impl Skipped {
    pub(crate) fn note(&mut self, step: u64, gradient_norm: f64) -> Result<(), TrainError> {
        self.0 = if gradient_norm.is_finite() { 0 } else { self.0 + 1 };
        if self.0 == MAX_SKIPPED {
            return Err(TrainError::Diverged { step, count: self.0 });
        } else if self.0 > 0 {
            tracing::warn!("step {step} is skipped: its gradient is not finite");
        }
        Ok(())
    }
}

impl State {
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

    pub(crate) fn vectors(&self) -> [&[f32]; 4] {
        [&self.weights, &self.average, &self.first_moment, &self.second_moment]
    }

    /// Takes a step, and returns the gradient's norm before clipping.
    pub(crate) fn update(&mut self, settings: &Optimiser, rate: f64, gradient: &[f32]) -> f64 {
        let norm = squares(gradient).sqrt();
        self.apply(settings, rate, gradient, norm);
        norm
    }

    /// Takes a step with a gradient of this norm. If that is not finite, only the step count changes.
    pub(crate) fn apply(&mut self, settings: &Optimiser, rate: f64, gradient: &[f32], norm: f64) {
        self.step += 1;
        if !norm.is_finite() {
            return;
        }
        let step = self.step as f64;
        let clip = if settings.clip == 0.0 { 1.0 } else { (settings.clip / norm).min(1.0) as f32 };
        let betas = settings.betas.map(|beta| beta as f32);
        let unbias = betas.map(|beta| 1.0 / (1.0 - f64::from(beta).powf(step)) as f32);
        let keep = (1.0 - rate * settings.weight_decay) as f32;
        // The average starts short, so that the initial weights fade from it.
        let follow = (1.0 - settings.ema.min((1.0 + step) / (10.0 + step))) as f32;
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
                        *m = flush(betas[0] * *m + (1.0 - betas[0]) * g);
                        *v = flush(betas[1] * *v + (1.0 - betas[1]) * g * g);
                        *weight = keep * *weight
                            - rate * unbias[0] * *m / ((unbias[1] * *v).sqrt() + EPSILON);
                        *average += follow * (*weight - *average);
                    }
                },
            );
        });
    }
}

/// The moments of a dead unit decay into subnormal numbers, which are very slow to multiply.
#[inline(always)]
fn flush(value: f32) -> f32 {
    if value.abs() < 1e-30 { 0.0 } else { value }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings() -> Optimiser {
        Optimiser { weight_decay: 0.5, clip: 1.0, warmup: 10, ..Optimiser::default() }
    }

    #[test]
    fn the_first_step_clips_globally_decays_and_moves_by_the_rate() {
        let mut state = State::new(vec![1.0, 2.0]);
        assert_eq!(state.update(&settings(), 0.1, &[30.0, -40.0]), 50.0);
        let close = |a: &[f32], b: [f32; 2]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-5);
        assert!(close(&state.first_moment, [0.06, -0.08]));
        assert!(close(&state.weights, [0.95 - 0.1, 1.9 + 0.1]));
        assert!(close(&state.average, [1.0 - 0.15 * 9.0 / 11.0, 2.0]));
    }

    /// Two steps of `torch.optim.Adam(lr=0.1)` on the gradients 30 and −10, worked by hand.
    #[test]
    fn with_no_clipping_or_decay_it_is_adam() {
        let adam = Optimiser { clip: 0.0, weight_decay: 0.0, betas: [0.9, 0.999], ..settings() };
        let mut state = State::new(vec![1.0]);
        for gradient in [30.0, -10.0] {
            state.update(&adam, 0.1, &[gradient]);
        }
        let second = 0.1 * (1.7 / 0.19) / (0.9991_f32 / 0.001_999).sqrt();
        assert!((state.weights[0] - (0.9 - second)).abs() < 1e-5);
    }

    #[test]
    fn a_gradient_that_is_not_finite_changes_no_weight() {
        let mut state = State::new(vec![1.0, 2.0]);
        assert!(state.update(&settings(), 0.1, &[0.1, f32::NAN]).is_nan());
        assert_eq!(state, State { step: 1, ..State::new(vec![1.0, 2.0]) });
    }

    #[test]
    fn the_rate_rises_then_falls_to_a_floor() {
        let rate = |step| learning_rate(&settings(), step, 1000) / settings().learning_rate;
        assert!(rate(1) < 0.11 && rate(10) > 0.98 && (rate(500) - 0.505).abs() < 1e-9);
        assert_eq!((rate(1000), rate(5000)), (0.01, 0.01));
    }
}
