//! The training loop on one machine.

use std::path::{Path, PathBuf};

use acctl_model::{ComputeDtype, Devices, Network};
use acctl_objects::Store;
use acctl_physics::random::Purpose;
use acctl_proto::training::Row;
use burn::train::Interrupter;

use crate::checkpoint::{self, MODEL_FILE};
use crate::feed::{Feed, cut, shards};
use crate::metrics::Metrics;
use crate::optimiser::{Skipped, State, learning_rate};
use crate::scaling::with_scale;
use crate::step::{Engine, Losses};
use crate::{TrainConfig, TrainError};

/// Where a run stands after a step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TrainProgress {
    pub step: u64,
    /// The mean over recent steps.
    pub loss: f64,
    /// The denoising error of the averaged weights on held-out examples, if measured at this step.
    pub validation: Option<f64>,
}

/// A run in a directory, new or resumed.
pub struct Trainer {
    config: TrainConfig,
    devices: Devices,
    directory: PathBuf,
    store: Store,
    metrics: Metrics,
    network: Network,
    state: State,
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
        let mut metrics = Metrics::lock(directory)?;
        let (network, state) = checkpoint::load_or_start(&store, &config)?;
        metrics.rewind(state.step)?;
        Ok(Self { config, devices, directory: directory.into(), store, metrics, network, state })
    }

    /// Steps taken so far.
    pub fn step(&self) -> u64 {
        self.state.step
    }

    pub fn parameters(&self) -> usize {
        self.network.parameters()
    }

    pub fn model_path(&self) -> PathBuf {
        self.directory.join(MODEL_FILE)
    }

    /// Trains up to step `until`, or until interrupted, and leaves a checkpoint and a model.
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
        let (mut skipped, mut feed) = (Skipped::default(), Feed::default());
        let count = settings.output.validation_examples;
        let cuts = cut(0..count, settings.optimiser.shard);
        let held_out = shards(&self.config, &self.network, Purpose::Validation, 0, &cuts);
        while self.state.step < until && !interrupter.should_stop() {
            let step = self.state.step + 1;
            let losses = self.gradient(step, &mut feed, &mut gradient)?;
            let learning_rate = learning_rate(&settings.optimiser, step, settings.steps);
            let gradient_norm = self.state.update(&settings.optimiser, learning_rate, &gradient);
            skipped.note(step, gradient_norm)?;

            let due = step.is_multiple_of(settings.output.validate_every) || step == until;
            let validation =
                due.then(|| self.engine().losses(&self.state.average, &held_out, count));
            let validation = validation.transpose()?.map(|losses| losses.denoising);
            let row = Row {
                step,
                loss: losses.objective,
                denoising_error: losses.denoising,
                gradient_norm,
                learning_rate,
                validation_error: validation,
            };
            report(TrainProgress { step, loss: self.metrics.record(&row, until)?, validation });
            if step.is_multiple_of(settings.output.checkpoint_every) && step < until {
                self.save()?;
            }
        }
        self.save()
    }

    fn engine(&self) -> Engine<'_> {
        let arithmetic = self.config.settings.optimiser.precision;
        Engine { network: &self.network, devices: &self.devices, arithmetic, is_repeatable: true }
    }

    /// The mean gradient of a step's examples.
    fn gradient(
        &mut self,
        step: u64,
        feed: &mut Feed,
        gradient: &mut [f32],
    ) -> Result<Losses, TrainError> {
        let (engine, config, mut scale) = (self.engine(), &self.config, self.state.loss_scale);
        let cuts = cut(0..config.batch(), config.settings.optimiser.shard);
        let mut attempt = |scale, gradient: &mut [f32]| {
            gradient.fill(0.0);
            feed.add_gradient(engine, config, &self.state, &cuts, scale, gradient)
        };
        let losses = match engine.arithmetic {
            ComputeDtype::F16 => with_scale(&mut scale, step, |scale| {
                let losses = attempt(scale, gradient);
                losses.map(|losses| (losses, gradient.iter().all(|value| value.is_finite())))
            }),
            _ => attempt(1.0, gradient),
        }?;
        self.state.loss_scale = scale;
        Ok(losses)
    }

    fn save(&self) -> Result<(), TrainError> {
        self.metrics.sync()?;
        let keys = checkpoint::keys(self.state.step);
        checkpoint::write(&self.store, &keys, &self.config, &self.network, &self.state)?;
        checkpoint::prune(&self.store, self.state.step)
    }
}
