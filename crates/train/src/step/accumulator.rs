//! Computes the gradient of some of a step's examples: it cuts their ranges of indices into shards,
//! gets the examples, and sums the shards' gradients.

use std::ops::Range;
use std::time::{Duration, Instant};

use acctl_model::{DeviceError, TrainingBatch};

use super::examples::{ExampleSource, ExampleSupply, SuppliedShards, held_out_shards};
use super::gradient::{Gradient, GradientPart, Losses};
use super::model::ModelInTraining;
use super::runner::GradientWork;
use super::shards::ShardCutter;
use crate::TrainConfig;

/// Which examples of the next step to compute, and how.
pub(crate) struct GradientRequest<'a> {
    pub(crate) ranges: &'a [Range<usize>],
    pub(crate) loss_scale: f32,
    /// If this is set, their gradient and losses are added to those of the last request.
    pub(crate) adds_to_last: bool,
    /// This gets each part of the gradient on the host, as soon as that part is final.
    pub(crate) deliver: Option<&'a dyn Fn(GradientPart)>,
}

/// The gradient and the losses so far, and what the latest request has cost.
pub(crate) struct AccumulatedGradient {
    pub(crate) gradient: Gradient,
    pub(crate) losses: Losses,
    /// The devices had to wait this long for examples.
    pub(crate) waiting_time: Duration,
    /// The time that the request took. If the network runs on the threads that also make the
    /// examples, it includes the time that went into making its examples ahead.
    pub(crate) busy_time: Duration,
}

/// Computes the gradients of one model, step after step.
pub(crate) struct GradientAccumulator {
    is_repeatable: bool,
    supply: ExampleSupply,
    gradient: Option<Gradient>,
    losses: Losses,
}

impl GradientAccumulator {
    /// If `is_repeatable` is set, sums round alike on any number of the CPU's threads.
    pub(crate) fn new(is_repeatable: bool) -> Self {
        Self {
            is_repeatable,
            supply: ExampleSupply::default(),
            gradient: None,
            losses: Losses::default(),
        }
    }

    fn cut(
        &self,
        config: &TrainConfig,
        model: &ModelInTraining,
        ranges: &[Range<usize>],
    ) -> Vec<Range<usize>> {
        let settings = &config.settings.optimiser;
        let cutter = ShardCutter::new(settings, &model.network, &model.devices, self.is_repeatable);
        ranges.iter().flat_map(|range| cutter.cut(range.clone())).collect()
    }

    /// Computes the gradient that is asked for, of the step after the model's last.
    pub(crate) fn accumulate(
        &mut self,
        config: &TrainConfig,
        model: &ModelInTraining,
        request: GradientRequest,
    ) -> Result<AccumulatedGradient, DeviceError> {
        let GradientRequest { ranges, loss_scale, adds_to_last, deliver } = request;
        let start = Instant::now();
        let shard_ranges = self.cut(config, model, ranges);
        let SuppliedShards { shards, mut time_saved } =
            self.supply.shards(&ExampleSource::of(config, model), model.step() + 1, &shard_ranges);
        let waiting_time = start.elapsed();
        if model.devices.are_separate() {
            self.work_ahead(config, model, ranges);
            time_saved = Duration::ZERO;
        }

        let last = self.gradient.take();
        let is_repeatable = self.is_repeatable;
        let work = GradientWork { shards, loss_scale, last, adds_to_last, is_repeatable, deliver };
        let (losses, gradient) = model.gradient(work).map_err(with_advice_on_memory)?;
        if !adds_to_last {
            self.losses = Losses::default();
        }
        self.losses += losses;
        self.gradient = Some(gradient.clone());
        let busy_time = start.elapsed() + time_saved;
        Ok(AccumulatedGradient { gradient, losses: self.losses, waiting_time, busy_time })
    }

    /// Starts to make the examples in `ranges` for the steps that follow the one in hand.
    pub(crate) fn work_ahead(
        &mut self,
        config: &TrainConfig,
        model: &ModelInTraining,
        ranges: &[Range<usize>],
    ) {
        self.supply.work_ahead(&ExampleSource::of(config, model), model.step() + 1, ranges);
    }

    /// Frees the CPU's threads from making examples ahead.
    pub(crate) fn stop_working_ahead(&mut self) {
        self.supply.stop();
    }

    /// Simulates the held-out examples in `ranges`, as shards that suit the model's devices.
    pub(crate) fn held_out(
        &self,
        config: &TrainConfig,
        model: &ModelInTraining,
        ranges: &[Range<usize>],
    ) -> Vec<TrainingBatch> {
        held_out_shards(&ExampleSource::of(config, model), &self.cut(config, model, ranges))
    }
}

/// Adds advice on running out of memory. That is the likeliest cause of a failed step, but a GPU's
/// own message seldom names it.
fn with_advice_on_memory(mut error: DeviceError) -> DeviceError {
    if let DeviceError::Failed { cause, .. } = &mut error {
        *cause += "; if its memory ran out, lower optimiser.shard and resume";
    }
    error
}
