//! Runs the training loop on one machine.

use std::path::{Path, PathBuf};

use acctl_model::{DeviceError, Devices};
use acctl_objects::Store;
use acctl_proto::training::Row;
use burn::train::Interrupter;

use crate::checkpoint::{self, MODEL_FILE, SaveKeys};
use crate::metrics_log::MetricsLog;
use crate::step::accumulator::GradientAccumulator;
use crate::step::local_step::{StepOutcome, take_step};
use crate::step::model::ModelInTraining;
use crate::step::optimiser::SkippedSteps;
use crate::{TrainConfig, TrainError};

/// Where a run stands after a step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TrainProgress {
    /// The step that was just taken, counted from 1.
    pub step: u64,
    /// The mean loss over recent steps.
    pub loss: f64,
    /// The denoising error of the averaged weights on held-out examples, if measured at this step.
    pub validation: Option<f64>,
    /// The norm of this step's gradient, before clipping.
    pub gradient_norm: f64,
    /// The learning rate of this step.
    pub learning_rate: f64,
}

impl TrainProgress {
    pub(crate) fn new(row: &Row, running_loss: f64) -> Self {
        let &Row { step, gradient_norm, learning_rate, validation_error, .. } = row;
        Self {
            step,
            loss: running_loss,
            validation: validation_error,
            gradient_norm,
            learning_rate,
        }
    }
}

/// A training run in a directory, which is either new or resumed from a checkpoint.
pub struct Trainer {
    config: TrainConfig,
    directory: PathBuf,
    store: Store,
    metrics: MetricsLog,
    model: ModelInTraining,
}

impl Trainer {
    /// Resumes from the newest whole checkpoint in `directory`, or starts a run there.
    pub fn open(
        config: TrainConfig,
        directory: &Path,
        devices: Devices,
    ) -> Result<Self, TrainError> {
        devices.require(config.settings.optimiser.precision)?;
        let store = Store::directory(directory)?;
        let mut metrics = MetricsLog::lock(directory)?;
        let config = checkpoint::settle_config(&store, config, devices.count())?;
        let (network, state) = checkpoint::load_or_start(&store, &config)?;
        metrics.rewind(state.step)?;
        let model = ModelInTraining::new(network, state, &config.settings.optimiser, &devices)?;
        Ok(Self { config, directory: directory.into(), store, metrics, model })
    }

    /// Returns the number of examples in each step of this run.
    pub fn batch(&self) -> usize {
        self.config.batch()
    }

    /// Returns the number of steps taken so far, including those before the run was resumed.
    pub fn step(&self) -> u64 {
        self.model.step()
    }

    /// Returns the number of the network's trainable parameters.
    pub fn parameters(&self) -> usize {
        self.model.network.parameters()
    }

    /// Returns the path of the model file, which is rewritten with each checkpoint.
    pub fn model_path(&self) -> PathBuf {
        self.directory.join(MODEL_FILE)
    }

    /// Trains up to step `until`, or until interrupted, and leaves a checkpoint and a model.
    /// `report` is called after each step.
    pub fn run(
        &mut self,
        until: u64,
        interrupter: &Interrupter,
        mut report: impl FnMut(TrainProgress),
    ) -> Result<(), TrainError> {
        if self.step() > until {
            return Err(TrainError::Past { reached: self.step(), asked: until });
        }
        let output = self.config.settings.output.clone();
        let mut skipped = SkippedSteps::default();
        let mut accumulator = GradientAccumulator::new(true);
        let all_held_out = 0..output.validation_examples;
        let held_out = accumulator.held_out(&self.config, &self.model, &[all_held_out]);
        let for_devices = interrupter.clone();
        self.model.devices.stop_compiling_when(move || for_devices.should_stop());

        while self.step() < until && !interrupter.should_stop() {
            let outcome =
                unless_stopped(take_step(&self.config, &mut self.model, &mut accumulator))?;
            let Some(StepOutcome { mut row, .. }) = outcome else { break };
            let step = row.step;
            skipped.record(step, row.gradient_norm)?;
            if step.is_multiple_of(output.validate_every) || step == until {
                let errors = self.model.losses_of_average(&held_out, output.validation_examples);
                row.validation_error = unless_stopped(errors)?.map(|errors| errors.denoising);
            }

            let running_loss = self.metrics.record(&row)?;
            report(TrainProgress::new(&row, running_loss));
            if step.is_multiple_of(output.checkpoint_every) && step < until {
                self.save()?;
            }
        }
        if self.model.devices.are_separate() {
            tracing::debug!("what each device has done: {:?}", self.model.devices.counts());
        }
        self.save()
    }

    fn save(&self) -> Result<(), TrainError> {
        self.metrics.sync()?;
        let state = self.model.state_on_host()?;
        let keys = SaveKeys::for_step(state.step);
        checkpoint::write(&self.store, &keys, &self.config, &self.model.network, &state)?;
        checkpoint::prune(&self.store, state.step)
    }
}

/// Returns `None` if the work was interrupted while a GPU was compiling kernels for it.
fn unless_stopped<T>(outcome: Result<T, DeviceError>) -> Result<Option<T>, DeviceError> {
    match outcome {
        Err(DeviceError::Stopped) => Ok(None),
        outcome => outcome.map(Some),
    }
}
