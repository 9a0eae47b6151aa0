//! This file shows the progress and then the result of `acctl train` and `acctl coordinator`.

use std::time::Instant;

use acctl_physics::numeric::short;
use acctl_train::TrainProgress;
use serde::Serialize;

use crate::output::{ProgressDisplay, print_result};

/// This is what `--json` prints. Its time and rate leave out the steps before a resumption.
#[derive(Serialize)]
struct TrainingReport {
    model: String,
    step: u64,
    resumed_from: u64,
    finished: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    parameters: Option<usize>,
    seconds: f64,
    examples_per_second: f64,
    loss: Option<f64>,
    validation_error: Option<f64>,
}

/// This shows a training run's progress, and keeps the latest figures for the report at its end.
pub(super) struct TrainingReporter {
    first_step: u64,
    last_step: u64,
    examples_per_step: usize,
    start: Instant,
    progress: ProgressDisplay,
    loss: Option<f64>,
    validation_error: Option<f64>,
}

impl TrainingReporter {
    /// Logs that the run starts or resumes, with `detail` at the end of that line.
    pub(super) fn start(
        first_step: u64,
        last_step: u64,
        examples_per_step: usize,
        detail: &str,
    ) -> Self {
        let verb = if first_step == 0 { "starting" } else { "resuming" };
        tracing::info!("{verb} at step {first_step} of {last_step}{detail}");
        let progress = ProgressDisplay::new("steps", first_step, last_step);
        Self {
            first_step,
            last_step,
            examples_per_step,
            start: Instant::now(),
            progress,
            loss: None,
            validation_error: None,
        }
    }

    /// Shows the step that was reached, and logs the validation error if it was measured there.
    pub(super) fn update(&mut self, latest: TrainProgress) {
        let TrainProgress { step, loss, validation, .. } = latest;
        if let Some(error) = validation {
            tracing::info!(step, "loss {loss:.4}, validation error {error:.4}");
            self.validation_error = Some(error);
        }
        self.loss = Some(loss);
        self.progress.set(step, format!("(loss {loss:.4})"));
    }

    /// Prints the report of a run that has stopped at `step`. `model` is the model's path or URL.
    pub(super) fn finish(
        self,
        step: u64,
        model: String,
        parameters: Option<usize>,
        json: bool,
    ) -> anyhow::Result<()> {
        drop(self.progress);
        let last_step = self.last_step;
        let seconds = self.start.elapsed().as_secs_f64();
        let steps_taken = step.saturating_sub(self.first_step);
        let report = TrainingReport {
            model,
            step,
            resumed_from: self.first_step,
            finished: step >= last_step,
            parameters,
            seconds,
            examples_per_second: steps_taken as f64 * self.examples_per_step as f64 / seconds,
            loss: self.loss,
            validation_error: self.validation_error,
        };

        print_result(json, &report, || {
            let model = &report.model;
            if !report.finished {
                format!("stopped at step {step} of {last_step}; run the same command to resume")
            } else if steps_taken == 0 {
                format!("already at step {step}; the model is {model}")
            } else {
                let rate = short(report.examples_per_second);
                format!(
                    "reached step {step} in {seconds:.0} s ({rate} examples/s); \
                     the model is {model}"
                )
            }
        })
    }
}
