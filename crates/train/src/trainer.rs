//! Runs the training loop on one machine.

use std::path::{Path, PathBuf};

use acctl_model::{ComputeDtype, DeviceError, Devices, Network};
use acctl_objects::Store;
use acctl_physics::random::Purpose;
use acctl_proto::training::Row;
use burn::train::Interrupter;

use crate::checkpoint::{self, MODEL_FILE, SaveKeys};
use crate::metrics_log::MetricsLog;
use crate::step::loss_scale::retry_until_finite;
use crate::step::optimiser::{SkippedSteps, TrainingState, learning_rate};
use crate::step::prefetch::ShardPrefetcher;
use crate::step::runner::{Losses, NetworkRunner};
use crate::step::shards::{make_shards, split_by_size};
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
}

/// A training run in a directory, which is either new or resumed from a checkpoint.
pub struct Trainer {
    config: TrainConfig,
    devices: Devices,
    directory: PathBuf,
    store: Store,
    metrics: MetricsLog,
    network: Network,
    state: TrainingState,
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
        let (network, state) = checkpoint::load_or_start(&store, &config)?;
        metrics.rewind(state.step)?;
        Ok(Self { config, devices, directory: directory.into(), store, metrics, network, state })
    }

    /// Returns the number of steps taken so far, including those before the run was resumed.
    pub fn step(&self) -> u64 {
        self.state.step
    }

    /// Returns the number of the network's trainable parameters.
    pub fn parameters(&self) -> usize {
        self.network.parameters()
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
        if self.state.step > until {
            return Err(TrainError::Past { reached: self.state.step, asked: until });
        }
        let settings = self.config.settings.clone();
        let mut gradient = vec![0.0; self.parameters()];
        let mut skipped = SkippedSteps::default();
        let mut prefetcher = ShardPrefetcher::default();

        let held_out_count = settings.output.validation_examples;
        let ranges = split_by_size(0..held_out_count, settings.optimiser.shard);
        let held_out = make_shards(&self.config, &self.network, Purpose::Validation, 0, &ranges);

        while self.state.step < until && !interrupter.should_stop() {
            let step = self.state.step + 1;
            let losses = self.compute_gradient(step, &mut prefetcher, &mut gradient)?;
            let learning_rate = learning_rate(&settings.optimiser, step, settings.steps);
            let gradient_norm = self.state.update(&settings.optimiser, learning_rate, &gradient);
            skipped.record(step, gradient_norm)?;

            let mut validation = None;
            if step.is_multiple_of(settings.output.validate_every) || step == until {
                let errors =
                    self.runner().losses(&self.state.average, &held_out, held_out_count)?;
                validation = Some(errors.denoising);
            }

            let row = Row {
                step,
                loss: losses.objective,
                denoising_error: losses.denoising,
                gradient_norm,
                learning_rate,
                validation_error: validation,
            };
            let running_loss = self.metrics.record(&row, until)?;
            report(TrainProgress { step, loss: running_loss, validation });

            if step.is_multiple_of(settings.output.checkpoint_every) && step < until {
                self.save()?;
            }
        }
        self.save()
    }

    fn runner(&self) -> NetworkRunner<'_> {
        NetworkRunner {
            network: &self.network,
            devices: &self.devices,
            precision: self.config.settings.optimiser.precision,
            is_repeatable: true,
        }
    }

    /// Overwrites `gradient` with the mean gradient of the step's examples, and returns their mean
    /// losses. In f16 it also adjusts the loss scale.
    fn compute_gradient(
        &mut self,
        step: u64,
        prefetcher: &mut ShardPrefetcher,
        gradient: &mut [f32],
    ) -> Result<Losses, DeviceError> {
        let runner = self.runner();
        let ranges = split_by_size(0..self.config.batch(), self.config.settings.optimiser.shard);
        let mut attempt = |scale, gradient: &mut [f32]| {
            gradient.fill(0.0);
            prefetcher.add_gradient(runner, &self.config, &self.state, &ranges, scale, gradient)
        };
        if runner.precision != ComputeDtype::F16 {
            return attempt(1.0, gradient);
        }

        let mut loss_scale = self.state.loss_scale;
        let losses = retry_until_finite::<_, DeviceError>(&mut loss_scale, step, |scale| {
            let losses = attempt(scale, gradient)?;
            let is_finite = gradient.iter().all(|value| value.is_finite());
            Ok((losses, is_finite))
        })?;
        self.state.loss_scale = loss_scale;
        Ok(losses)
    }

    fn save(&self) -> Result<(), TrainError> {
        self.metrics.sync()?;
        let keys = SaveKeys::for_step(self.state.step);
        checkpoint::write(&self.store, &keys, &self.config, &self.network, &self.state)?;
        checkpoint::prune(&self.store, self.state.step)
    }
}
