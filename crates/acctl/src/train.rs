//! `acctl train`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use acctl_model::Model;
use acctl_objects::{Credentials, Location};
use acctl_physics::numeric::short;
use acctl_train::{Coordinator, CoordinatorOptions, Interrupter, TrainConfig, Trainer};
use serde::Serialize;

use crate::crew::Crew;
use crate::flags::{self, WrongCall};
use crate::signal;
use crate::terminal::{self, Progress};

/// The flags that `train` and `coordinator` share.
#[derive(clap::Args)]
pub(crate) struct RunFlags {
    /// The run's settings: a TOML file, or the name of one of `acctl presets`
    #[arg(long, value_name = "FILE", env = "ACCTL_CONFIG")]
    pub(crate) config: PathBuf,
    /// Stop at this step; the learning-rate schedule stays the config's [default: its `steps`]
    #[arg(long, value_name = "N", env = "ACCTL_STEPS", value_parser = flags::count::<1, 1_000_000_000>)]
    steps: Option<usize>,
    /// How gradients travel between workers; bf16 halves the traffic
    #[arg(long, env = "ACCTL_WIRE", value_parser = ["f32", "bf16"], default_value = "f32")]
    wire: String,
}

impl RunFlags {
    pub(crate) fn until(&self) -> Option<u64> {
        self.steps.map(|steps| steps as u64)
    }

    pub(crate) fn is_bf16(&self) -> bool {
        self.wire == "bf16"
    }
}

/// Train a model on this machine; run it again to resume
#[derive(clap::Args)]
pub(crate) struct Train {
    #[command(flatten)]
    run: RunFlags,
    /// Where the model, metrics and checkpoints go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Train with a coordinator and this many worker processes, which share the devices and threads
    #[arg(long, value_name = "N", value_parser = flags::count::<1, 256>)]
    workers: Option<usize>,
    #[command(flatten)]
    devices: flags::DeviceFlag,
}

impl Train {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let url = self.out.to_str().and_then(|out| out.parse::<Location>().ok());
        if url.is_some_and(|url| url.directory().is_none()) {
            return Err(
                WrongCall("--out is a directory; `acctl coordinator` takes URLs".into()).into()
            );
        }
        let (config, interrupter) = (TrainConfig::read(&self.run.config)?, signal::interrupter()?);
        match self.workers {
            Some(workers) => self.with_workers(config, workers, &interrupter, json),
            None => self.alone(config, &interrupter, json),
        }
    }

    fn alone(
        self,
        config: TrainConfig,
        interrupter: &Interrupter,
        json: bool,
    ) -> anyhow::Result<ExitCode> {
        let (steps, batch, devices) = (config.steps(), config.batch(), self.devices.open()?);
        let mut trainer = Trainer::open(config, &self.out, devices.clone())?;
        let (first, parameters) = (trainer.step(), trainer.parameters());
        let until = self.run.until().unwrap_or(steps.max(first));
        let detail = format!(", with {parameters} parameters, on {devices}");
        let mut watch = Watch::new(first, until, batch, &detail);
        trainer.run(until, interrupter, |now| watch.note(now))?;
        watch.end(
            trainer.step(),
            trainer.model_path().display().to_string(),
            Some(parameters),
            json,
        )
    }

    fn with_workers(
        self,
        config: TrainConfig,
        workers: usize,
        interrupter: &Interrupter,
        json: bool,
    ) -> anyhow::Result<ExitCode> {
        let options = CoordinatorOptions {
            out: self.out.as_path().into(),
            credentials: Credentials::Environment,
            access: self.out.join("access.toml"),
            listen: crate::links::loopback(),
            advertise: None,
            until: self.run.until(),
            expected: workers,
            bf16: self.run.is_bf16(),
        };
        let batch = config.batch();
        let coordinator = Coordinator::open(config, &options)?;
        let (first, until, model) =
            (coordinator.first, coordinator.until, coordinator.model_place());
        let mut watch = Watch::new(
            first,
            until,
            batch,
            &format!(", with {}", terminal::counted(workers as u64, "worker")),
        );
        let arguments = ["train-worker".as_ref(), "--access".as_ref(), options.access.as_os_str()];
        let mut crew = match first < until {
            true => Crew::workers(&arguments, workers, &self.devices.devices)?,
            false => Crew::default(),
        };
        let should_stop = || interrupter.should_stop() || !crew.is_alive();
        let step = coordinator.run(should_stop, |now| watch.note(now));
        drop(crew);
        // The key is of no further use, and the directory may be passed on.
        let _ = std::fs::remove_file(&options.access);
        let step = step?;
        anyhow::ensure!(
            step >= until || interrupter.should_stop(),
            "every worker has ended; the same command resumes from step {step}"
        );
        let parameters = Model::open(model.as_ref()).ok().map(|model| model.parameters().len());
        watch.end(step, model, parameters, json)
    }
}

#[derive(Default, Serialize)]
struct Outcome {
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

/// Shows a run's progress, and then its outcome.
pub(crate) struct Watch {
    until: u64,
    batch: usize,
    start: Instant,
    progress: Progress,
    outcome: Outcome,
}

impl Watch {
    pub(crate) fn new(first: u64, until: u64, batch: usize, detail: &str) -> Self {
        let verb = if first == 0 { "starting" } else { "resuming" };
        tracing::info!("{verb} at step {first} of {until}{detail}");
        let outcome = Outcome { resumed_from: first, ..Outcome::default() };
        let progress = Progress::new("steps", first, until);
        Self { until, batch, start: Instant::now(), progress, outcome }
    }

    pub(crate) fn note(&mut self, now: acctl_train::TrainProgress) {
        if let Some(error) = now.validation {
            let (step, loss) = (now.step, now.loss);
            tracing::info!(step, "loss {loss:.4}, validation error {error:.4}");
            self.outcome.validation_error = Some(error);
        }
        self.outcome.loss = Some(now.loss);
        self.progress.set(now.step, format!("(loss {:.4})", now.loss));
    }

    pub(crate) fn end(
        self,
        step: u64,
        model: String,
        parameters: Option<usize>,
        json: bool,
    ) -> anyhow::Result<ExitCode> {
        let Self { until, batch, start, progress, outcome } = self;
        drop(progress);
        let (seconds, taken) =
            (start.elapsed().as_secs_f64(), step.saturating_sub(outcome.resumed_from));
        let (finished, examples_per_second) =
            (step >= until, taken as f64 * batch as f64 / seconds);
        let outcome =
            Outcome { model, step, finished, parameters, seconds, examples_per_second, ..outcome };
        terminal::outcome(json, &outcome, || {
            let (model, rate) = (&outcome.model, short(outcome.examples_per_second));
            if !finished {
                format!("stopped at step {step} of {until}; run the same command to resume")
            } else if taken == 0 {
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
