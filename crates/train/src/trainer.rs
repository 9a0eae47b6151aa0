//! The training loop on one machine.

use std::path::{Path, PathBuf};

use acctl_model::{Arithmetic, Batch, Devices, Model, Network};
use acctl_physics::random::Purpose;
use acctl_store::Store;
use burn::train::Interrupter;
use rayon::prelude::*;

use crate::metrics::{Metrics, Row};
use crate::optimiser::{State, learning_rate};
use crate::scaling::with_scale;
use crate::step::{Engine, Losses};
use crate::{Config, TrainError, checkpoint};

const MODEL_FILE: &str = "model.safetensors";
/// This many skipped steps in a row end the run.
const MAX_SKIPPED: u32 = 20;

/// Where a run stands after a step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    pub step: u64,
    /// The mean over recent steps.
    pub loss: f64,
    /// The denoising error of the averaged weights on held-out examples, if measured at this step.
    pub validation: Option<f64>,
}

/// A run in a directory, new or resumed.
pub struct Trainer {
    config: Config,
    devices: Devices,
    directory: PathBuf,
    store: Store,
    metrics: Metrics,
    network: Network,
    state: State,
}

/// The examples of one step, in shards.
fn shards(
    config: &Config,
    network: &Network,
    purpose: Purpose,
    step: u64,
    count: usize,
) -> Vec<Batch> {
    let (seed, size) = (config.settings.seed, config.settings.optimiser.shard);
    let shard = |start: usize| network.batch(purpose, seed, step, start..count.min(start + size));
    (0..count).into_par_iter().step_by(size).map(shard).collect()
}

impl Trainer {
    /// Resumes from the newest whole checkpoint in `directory`, or starts a run there.
    pub fn open(config: Config, directory: &Path, devices: Devices) -> Result<Self, TrainError> {
        devices.require(config.settings.optimiser.precision)?;
        let store = Store::directory(directory)?;
        let mut metrics = Metrics::lock(directory)?;
        let (network, state) = match checkpoint::load(&store, &config)? {
            Some(resumed) => resumed,
            None if directory.join(MODEL_FILE).exists() => {
                return Err(TrainError::Occupied(MODEL_FILE.into()));
            }
            None => {
                let network = config.network()?;
                let state = State::new(network.initial(config.settings.seed));
                (network, state)
            }
        };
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
        mut report: impl FnMut(Progress),
    ) -> Result<(), TrainError> {
        if self.state.step > until {
            return Err(TrainError::Past { reached: self.state.step, asked: until });
        }
        let settings = self.config.settings.clone();
        let (mut gradient, mut skipped, mut ahead) = (vec![0.0; self.parameters()], 0, None);
        let held_out = settings.output.validation_examples;
        let held_out = shards(&self.config, &self.network, Purpose::Validation, 0, held_out);
        while self.state.step < until && !interrupter.should_stop() {
            let step = self.state.step + 1;
            let losses = self.gradient(step, &mut ahead, &mut gradient)?;
            let learning_rate = learning_rate(&settings.optimiser, step, settings.steps);
            let gradient_norm = self.state.update(&settings.optimiser, learning_rate, &gradient);
            skipped = if gradient_norm.is_finite() { 0 } else { skipped + 1 };
            if skipped == MAX_SKIPPED {
                return Err(TrainError::Diverged { step, count: skipped });
            } else if skipped > 0 {
                tracing::warn!("step {step} is skipped: its gradient is not finite");
            }

            let due = step.is_multiple_of(settings.output.validate_every) || step == until;
            let validation = due.then(|| self.engine().losses(&self.state.average, &held_out));
            let validation = validation.transpose()?.map(|losses| losses.denoising);
            let row = Row { step, losses, gradient_norm, learning_rate, validation };
            report(Progress { step, loss: self.metrics.record(&row, until)?, validation });
            if step.is_multiple_of(settings.output.checkpoint_every) && step < until {
                self.save()?;
            }
        }
        self.save()
    }

    fn engine(&self) -> Engine<'_> {
        let arithmetic = self.config.settings.optimiser.precision;
        Engine { network: &self.network, devices: &self.devices, arithmetic }
    }

    /// The mean gradient of a step's examples. While separate devices compute it, the CPU makes the
    /// next step's examples, and leaves them in `ahead`.
    fn gradient(
        &mut self,
        step: u64,
        ahead: &mut Option<Vec<Batch>>,
        gradient: &mut [f32],
    ) -> Result<Losses, TrainError> {
        let (engine, config, weights) = (self.engine(), &self.config, &self.state.weights);
        let make = |step| shards(config, engine.network, Purpose::Training, step, config.batch());
        let (examples, mut scale) =
            (ahead.take().unwrap_or_else(|| make(step)), self.state.loss_scale);
        let losses = rayon::in_place_scope(|scope| {
            if engine.devices.are_separate() {
                scope.spawn(|_| *ahead = Some(make(step + 1)));
            }
            if engine.arithmetic != Arithmetic::F16 {
                return engine.gradient(weights, &examples, 1.0, gradient);
            }
            with_scale(&mut scale, step, |scale| {
                let losses = engine.gradient(weights, &examples, scale, gradient)?;
                Ok((losses, gradient.iter().all(|value| value.is_finite())))
            })
        })?;
        self.state.loss_scale = scale;
        Ok(losses)
    }

    fn save(&self) -> Result<(), TrainError> {
        self.metrics.sync()?;
        checkpoint::save(&self.store, &self.config, &self.network, &self.state)?;
        let (card, precision) =
            (self.config.card(self.state.step), self.config.settings.output.precision);
        let model = Model::encode(&card, &self.network, &self.state.average, precision)?;
        Ok(self.store.put(MODEL_FILE, model)?)
    }
}
