//! Keeps the times and losses of the latest steps, from which the run's status is averaged.

use std::collections::VecDeque;
use std::time::Duration;

use acctl_physics::numeric::{mean, median};

/// The status averages over this many steps.
const WINDOW: usize = 50;

struct StepFigures {
    seconds: f64,
    loss: f64,
    exchange_seconds: f64,
}

/// The figures of the last [`WINDOW`] steps.
#[derive(Default)]
pub(crate) struct RecentSteps {
    /// The time at which the step in hand began.
    step_began: Option<Duration>,
    steps: VecDeque<StepFigures>,
}

impl RecentSteps {
    /// Starts the clock for the first step. Each later step begins when the one before it ends.
    pub(crate) fn start_clock(&mut self, now: Duration) {
        self.step_began.get_or_insert(now);
    }

    /// Ends a step, and returns its length in seconds.
    pub(crate) fn finish_step(&mut self, now: Duration, loss: f64, exchange_seconds: f64) -> f64 {
        let began = self.step_began.replace(now).unwrap_or(now);
        let seconds = (now - began).as_secs_f64();
        if self.steps.len() == WINDOW {
            self.steps.pop_front();
        }
        self.steps.push_back(StepFigures { seconds, loss, exchange_seconds });
        seconds
    }

    pub(crate) fn mean_seconds(&self) -> Option<f64> {
        self.finite_values(|step| step.seconds).map(|seconds| mean(&seconds))
    }

    pub(crate) fn mean_loss(&self) -> Option<f64> {
        self.finite_values(|step| step.loss).map(|losses| mean(&losses))
    }

    pub(crate) fn median_exchange_seconds(&self) -> Option<f64> {
        self.finite_values(|step| step.exchange_seconds).map(median)
    }

    /// Returns the finite values of one figure, or `None` if there are none.
    fn finite_values(&self, figure: fn(&StepFigures) -> f64) -> Option<Vec<f64>> {
        let values: Vec<f64> =
            self.steps.iter().map(figure).filter(|value| value.is_finite()).collect();
        if values.is_empty() { None } else { Some(values) }
    }
}
