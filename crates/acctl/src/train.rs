//! `acctl train`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use acctl_physics::numeric::short;
use acctl_train::{Config, Trainer};
use serde::Serialize;

use crate::terminal::{self, Progress};
use crate::{flags, signal};

/// Train a model on this machine; run it again to resume
#[derive(clap::Args)]
pub(crate) struct Train {
    /// The run's settings, in TOML
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Where the model, metrics and checkpoints go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Stop at this step; the learning-rate schedule stays the config's [default: its `steps`]
    #[arg(long, value_name = "N", value_parser = flags::count::<1, 1_000_000_000>)]
    steps: Option<usize>,
    #[command(flatten)]
    devices: flags::DeviceFlag,
}

#[derive(Serialize)]
struct Outcome {
    model: String,
    step: u64,
    resumed_from: u64,
    finished: bool,
    parameters: usize,
    seconds: f64,
    examples_per_second: f64,
    loss: Option<f64>,
    validation_error: Option<f64>,
}

impl Train {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let config = Config::read(&self.config)?;
        let (steps, batch) = (config.steps(), config.batch());
        let interrupter = signal::interrupter()?;
        let devices = self.devices.open()?;
        let mut trainer = Trainer::open(config, &self.out, devices.clone())?;
        let (first, parameters) = (trainer.step(), trainer.parameters());
        let until = self.steps.map_or(steps.max(first), |steps| steps as u64);
        let verb = if first == 0 { "starting" } else { "resuming" };
        tracing::info!(
            "{verb} at step {first} of {until}, with {parameters} parameters, on {devices}"
        );

        let (progress, start) = (Progress::new("steps", first, until), Instant::now());
        let (mut loss, mut validation_error) = (None, None);
        trainer.run(until, &interrupter, |now| {
            if let Some(error) = now.validation {
                tracing::info!(
                    "step {}: loss {:.4}, validation error {error:.4}",
                    now.step,
                    now.loss
                );
            }
            (loss, validation_error) = (Some(now.loss), now.validation.or(validation_error));
            progress.advance(format!("(loss {:.4})", now.loss));
        })?;
        drop(progress);

        let (step, seconds) = (trainer.step(), start.elapsed().as_secs_f64());
        let outcome = Outcome {
            model: trainer.model_path().display().to_string(),
            step,
            resumed_from: first,
            finished: step == until,
            parameters,
            seconds,
            examples_per_second: (step - first) as f64 * batch as f64 / seconds,
            loss,
            validation_error,
        };
        terminal::outcome(json, &outcome, || {
            let (model, rate) = (&outcome.model, short(outcome.examples_per_second));
            if !outcome.finished {
                format!("stopped at step {step} of {until}; run the same command to resume")
            } else if step == first {
                format!("already at step {step}; the model is {model}")
            } else {
                format!(
                    "reached step {step} in {seconds:.0} s ({rate} examples/s); the model is {model}"
                )
            }
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
