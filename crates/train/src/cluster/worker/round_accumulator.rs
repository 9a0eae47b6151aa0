//! Computes a worker's part of a step's gradient, and of the validation error, on its devices.

use std::ops::Range;

use acctl_model::DeviceError;
use acctl_proto::training::{Computed, Round, Span};

use crate::TrainConfig;
use crate::step::accumulator::{AccumulatedGradient, GradientAccumulator, GradientRequest};
use crate::step::gradient::GradientPart;
use crate::step::model::ModelInTraining;

/// A worker's part of the gradient so far. That part outlives a round that is dropped, so when the
/// round is redone only the examples that were added need computing.
pub(super) struct RoundAccumulator {
    accumulator: GradientAccumulator,
    /// The order whose examples have been summed.
    accumulated: Round,
}

impl RoundAccumulator {
    pub(super) fn new() -> Self {
        // Shares follow the workers' speeds, so no two runs round alike in any case.
        let is_repeatable = false;
        Self { accumulator: GradientAccumulator::new(is_repeatable), accumulated: Round::default() }
    }

    /// Returns the gradient of the round's examples, and the report on those that had to be
    /// computed. If `deliver` is given, it gets each part of that gradient as soon as it is final.
    pub(super) fn accumulate(
        &mut self,
        config: &TrainConfig,
        model: &ModelInTraining,
        round: Round,
        deliver: Option<&dyn Fn(GradientPart)>,
    ) -> Result<(AccumulatedGradient, Computed), DeviceError> {
        // The record is taken out first, so that a half-made gradient is not reused after an error.
        let earlier = std::mem::take(&mut self.accumulated);
        let added_spans = spans_added_since(&earlier, &round);
        let ranges = ranges_of(added_spans.unwrap_or(&round.examples));
        let request = GradientRequest {
            ranges: &ranges,
            loss_scale: round.loss_scale,
            adds_to_last: added_spans.is_some(),
            deliver,
        };
        let accumulated = self.accumulator.accumulate(config, model, request)?;
        self.accumulated = round;

        let examples = ranges.iter().map(Range::len).sum::<usize>() as u32;
        let computed = Computed { examples, seconds: accumulated.busy_time.as_secs_f64() };
        Ok((accumulated, computed))
    }

    /// Has the CPU make the next steps' examples while it would otherwise wait for the exchange.
    /// GPUs need no such call, since their examples are made while they compute.
    pub(super) fn work_ahead(&mut self, config: &TrainConfig, model: &ModelInTraining) {
        if !model.devices.are_separate() {
            self.accumulator.work_ahead(config, model, &ranges_of(&self.accumulated.examples));
        }
    }

    /// Stops making examples ahead, so that the CPU's threads are free for an update or a review.
    pub(super) fn stop_working_ahead(&mut self, model: &ModelInTraining) {
        if !model.devices.are_separate() {
            self.accumulator.stop_working_ahead();
        }
    }

    /// Returns what these held-out examples contribute to the validation error.
    pub(super) fn validation_error(
        &self,
        config: &TrainConfig,
        model: &ModelInTraining,
        examples: &[Span],
    ) -> Result<f64, DeviceError> {
        let held_out = self.accumulator.held_out(config, model, &ranges_of(examples));
        let total_examples = config.settings.output.validation_examples;
        Ok(model.losses_of_average(&held_out, total_examples)?.denoising)
    }
}

fn ranges_of(spans: &[Span]) -> Vec<Range<usize>> {
    spans.iter().map(|span| span.start as usize..span.end as usize).collect()
}

/// Returns the spans that `round` adds to `earlier`, or `None` if it does not continue from that.
fn spans_added_since<'a>(earlier: &Round, round: &'a Round) -> Option<&'a [Span]> {
    if earlier.base != round.base || earlier.loss_scale != round.loss_scale {
        return None;
    }
    round.examples.strip_prefix(earlier.examples.as_slice())
}
