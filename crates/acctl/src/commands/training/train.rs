//! `acctl train` trains a model on this machine, in this process or in worker processes.

use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use acctl_model::Model;
use acctl_objects::{Credentials, Location};
use acctl_train::{
    Coordinator, CoordinatorOptions, Interrupter, TrainConfig, Trainer, TrainingDashboard,
};

use super::reporter::TrainingReporter;
use crate::flags::{DeviceFlag, TrainingFlags, UsageError, parse};
use crate::output::{HeldBackStderr, text};
use crate::process::{ChildProcesses, stop_on_signals};

/// Train a model on this machine; run it again to resume
#[derive(clap::Args)]
pub(crate) struct TrainCommand {
    #[command(flatten)]
    training: TrainingFlags,
    /// Where the model, metrics and checkpoints go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Train with a coordinator and this many worker processes, which share the devices and threads
    #[arg(long, value_name = "N", value_parser = parse::count::<1, 256>)]
    workers: Option<usize>,
    #[command(flatten)]
    devices: DeviceFlag,
    /// Plot the metrics in the terminal; q and then s stops the run
    #[arg(long, conflicts_with = "workers")]
    dashboard: bool,
}

impl TrainCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        if is_bucket_url(&self.out) {
            let message = "--out is a directory; `acctl coordinator` takes URLs";
            return Err(UsageError::new(message).into());
        }

        if self.dashboard && !(io::stdin().is_terminal() && io::stdout().is_terminal()) {
            return Err(UsageError::new("--dashboard needs a terminal; leave it out").into());
        }

        let config = TrainConfig::read(&self.training.config)?;
        let interrupter = stop_on_signals()?;
        match self.workers {
            Some(count) => self.train_with_workers(config, count, &interrupter, json)?,
            None => self.train_in_this_process(config, &interrupter, json)?,
        }
        Ok(ExitCode::SUCCESS)
    }

    fn train_in_this_process(
        self,
        config: TrainConfig,
        interrupter: &Interrupter,
        json: bool,
    ) -> anyhow::Result<()> {
        let configured_steps = config.steps();
        let devices = self.devices.open()?;
        let mut trainer = Trainer::open(config, &self.out, devices.clone())?;

        let first_step = trainer.step();
        let last_step = self.training.last_step().unwrap_or(configured_steps.max(first_step));
        let parameters = trainer.parameters();
        let detail = format!(", with {parameters} parameters, on {devices}");
        let mut reporter = TrainingReporter::start(first_step, last_step, trainer.batch(), &detail);
        if self.dashboard {
            let _held_back = HeldBackStderr::start();
            let dashboard = TrainingDashboard::open(first_step, last_step, interrupter);
            trainer.run(last_step, interrupter, |progress| {
                dashboard.show(progress);
                reporter.update(progress);
            })?;
        } else {
            trainer.run(last_step, interrupter, |progress| reporter.update(progress))?;
        }

        let model = trainer.model_path().display().to_string();
        reporter.finish(trainer.step(), model, Some(parameters), json)
    }

    /// Acts as the coordinator of `count` child processes that run `acctl train-worker`.
    fn train_with_workers(
        self,
        config: TrainConfig,
        count: usize,
        interrupter: &Interrupter,
        json: bool,
    ) -> anyhow::Result<()> {
        let options = CoordinatorOptions {
            out: self.out.as_path().into(),
            credentials: Credentials::Environment,
            access: self.out.join("access.toml"),
            // This is any free port that only this machine can reach.
            listen: SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into(),
            advertise: None,
            until: self.training.last_step(),
            expected: count,
            bf16: self.training.sends_bf16(),
            overlaps: self.training.overlaps(),
            // Workers share devices if there are too few.
            total_devices: self.devices.list().count()?.max(count),
        };
        let coordinator = Coordinator::open(config, &options)?;

        let first_step = coordinator.first;
        let last_step = coordinator.until;
        let model = coordinator.model_place();
        let detail = format!(", with {}", text::counted(count as u64, "worker"));
        let mut reporter =
            TrainingReporter::start(first_step, last_step, coordinator.batch, &detail);

        let mut workers = if first_step < last_step {
            let devices = self.devices.list();
            ChildProcesses::start_workers("train-worker", &options.access, count, devices)?
        } else {
            ChildProcesses::default()
        };
        let should_stop = || interrupter.should_stop() || !workers.any_running();
        let saved_step = coordinator.run(should_stop, |progress| reporter.update(progress));
        drop(workers);

        // The key in the access file is of no further use, and the directory may be passed on.
        let _ = std::fs::remove_file(&options.access);
        let step = saved_step?;
        anyhow::ensure!(
            step >= last_step || interrupter.should_stop(),
            "every worker has ended; the same command resumes from step {step}"
        );

        let parameters = Model::open(model.as_ref()).ok().map(|model| model.parameters().len());
        reporter.finish(step, model, parameters, json)
    }
}

fn is_bucket_url(path: &Path) -> bool {
    let Some(text) = path.to_str() else { return false };
    text.parse::<Location>().is_ok_and(|location| location.directory().is_none())
}
