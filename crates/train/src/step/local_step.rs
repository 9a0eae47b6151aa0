//! Takes one whole training step in this process alone.

use std::time::Duration;

use acctl_model::{ComputeDtype, DeviceError};
use acctl_proto::training::Row;

use super::accumulator::{GradientAccumulator, GradientRequest};
use super::loss_scale::retry_until_finite;
use super::model::ModelInTraining;
use super::optimiser::learning_rate;
use crate::TrainConfig;

/// What one step has given.
pub(crate) struct StepOutcome {
    /// The step's line of `metrics.csv`, without a validation error.
    pub(crate) row: Row,
    /// The devices had to wait this long for examples.
    pub(crate) waiting_time: Duration,
}

/// Computes the gradient of the next step's examples and applies it. In f16 it also adjusts the
/// loss scale.
pub(crate) fn take_step(
    config: &TrainConfig,
    model: &mut ModelInTraining,
    accumulator: &mut GradientAccumulator,
) -> Result<StepOutcome, DeviceError> {
    let settings = &config.settings;
    let step = model.step() + 1;
    let all_examples = 0..config.batch();
    let mut attempt = |loss_scale| {
        let ranges = std::slice::from_ref(&all_examples);
        let request = GradientRequest { ranges, loss_scale, adds_to_last: false, deliver: None };
        let accumulated = accumulator.accumulate(config, model, request)?;
        let norm = model.sum_of_squares(&accumulated.gradient)?.sqrt();
        Ok::<_, DeviceError>(((accumulated, norm), norm.is_finite()))
    };

    let mut loss_scale = model.loss_scale();
    let (accumulated, gradient_norm) = if settings.optimiser.precision == ComputeDtype::F16 {
        retry_until_finite(&mut loss_scale, step, attempt)?
    } else {
        let (unscaled, _is_finite) = attempt(1.0)?;
        unscaled
    };

    let learning_rate = learning_rate(&settings.optimiser, step, settings.steps);
    model.apply(learning_rate, &accumulated.gradient, gradient_norm)?;
    model.set_loss_scale(loss_scale);
    let row = Row {
        step,
        loss: accumulated.losses.objective,
        denoising_error: accumulated.losses.denoising,
        gradient_norm,
        learning_rate,
        validation_error: None,
    };
    Ok(StepOutcome { row, waiting_time: accumulated.waiting_time })
}
