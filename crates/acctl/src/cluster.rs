//! `acctl coordinator`, `train-worker` and `train-status`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use acctl_net::Endpoint;
use acctl_objects::Location;
use acctl_physics::numeric::short;
use acctl_proto::training::{RunStatus, WorkerStatus};
use acctl_train::{CoordinatorOptions, TrainConfig, TrainWorkerOptions};
use indicatif::HumanDuration;

use crate::flags::{DeviceFlag, count};
use crate::links::{AccessFlag, CredentialsFlag, ListenFlags, duration};
use crate::monitor::MonitorFlag;
use crate::train::{RunFlags, Watch};
use crate::{signal, terminal};

#[derive(clap::Args)]
struct Unattended {
    /// The exit status after a clean stop before the run's end, for a scheduler to restart on
    #[arg(long, value_name = "N", env = "ACCTL_UNFINISHED_STATUS", default_value_t = 0)]
    unfinished_status: u8,
    #[command(flatten)]
    monitor: MonitorFlag,
}

impl Unattended {
    fn exit(&self, has_finished: bool) -> ExitCode {
        if has_finished { ExitCode::SUCCESS } else { self.unfinished_status.into() }
    }
}

/// Lead a training run whose workers come and go; run it again to resume
#[derive(clap::Args)]
pub(crate) struct Coordinator {
    #[command(flatten)]
    run: RunFlags,
    /// Where the model, metrics and checkpoints go: a directory that the workers share, or s3://,
    /// gs:// or az://
    #[arg(long, value_name = "URL", env = "ACCTL_OUT")]
    out: Location,
    #[command(flatten)]
    listen: ListenFlags,
    #[command(flatten)]
    access: AccessFlag,
    /// Hold the first step for up to 30 seconds, until this many workers have joined
    #[arg(long, value_name = "N", env = "ACCTL_EXPECT_WORKERS", default_value_t = 1, value_parser = count::<1, 1024>)]
    expect_workers: usize,
    #[command(flatten)]
    credentials: CredentialsFlag,
    #[command(flatten)]
    unattended: Unattended,
}

impl Coordinator {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (config, interrupter) = (TrainConfig::read(&self.run.config)?, signal::interrupter()?);
        let options = CoordinatorOptions {
            out: self.out,
            credentials: self.credentials.get(),
            access: self.access.path(),
            listen: self.listen.listen,
            advertise: self.listen.advertise,
            until: self.run.until(),
            expected: self.expect_workers,
            bf16: self.run.is_bf16(),
        };
        let (batch, _monitor) = (config.batch(), self.unattended.monitor.start(&["store"])?);
        let coordinator = acctl_train::Coordinator::open(config, &options)?;
        let (model, until) = (coordinator.model_place(), coordinator.until);
        let mut watch = Watch::new(coordinator.first, until, batch, "");
        let step = coordinator.run(|| interrupter.should_stop(), |now| watch.note(now))?;
        watch.end(step, model, None, json)?;
        Ok(self.unattended.exit(step >= until))
    }
}

/// Join a training run
#[derive(clap::Args)]
pub(crate) struct TrainWorker {
    #[command(flatten)]
    access: AccessFlag,
    #[command(flatten)]
    devices: DeviceFlag,
    /// Join only a run with these settings [default: take the coordinator's]
    #[arg(long, value_name = "FILE", env = "ACCTL_CONFIG")]
    config: Option<PathBuf>,
    /// Where to serve the other workers [default: a free port, on the way to the coordinator]
    #[arg(long, value_name = "ADDR", env = "ACCTL_PEER_LISTEN")]
    listen: Option<Endpoint>,
    /// The address that the other workers should use
    #[arg(long, value_name = "HOST[:PORT]", env = "ACCTL_PEER_ADVERTISE")]
    advertise: Option<Endpoint>,
    /// Give up when the coordinator has been away for this long
    #[arg(long, value_name = "TIME", env = "ACCTL_PATIENCE", default_value = "10m", value_parser = duration)]
    patience: Duration,
    #[command(flatten)]
    credentials: CredentialsFlag,
    #[command(flatten)]
    unattended: Unattended,
}

impl TrainWorker {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let Self { access, devices, config, listen, advertise, patience, credentials, unattended } =
            self;
        let (config, interrupter) =
            (config.as_deref().map(TrainConfig::read), signal::interrupter()?);
        let (access, credentials, config) = (access.path(), credentials.get(), config.transpose()?);
        let options =
            TrainWorkerOptions { access, credentials, config, listen, advertise, patience };
        let _monitor = unattended.monitor.start(&["device", "coordinator"])?;
        let devices = unattended.monitor.watch(devices.open()?);
        let worked = acctl_train::work(options, devices, &interrupter)?;
        terminal::outcome(json, &worked, || {
            let ending = if worked.finished { "the run has finished" } else { "left the run" };
            let replica = worked.step.zip(worked.hash.as_ref());
            let replica =
                replica.map(|(step, hash)| format!(", and holds step {step} with hash {hash}"));
            format!(
                "{ending}; this worker took part in {} steps{}",
                worked.steps,
                replica.unwrap_or_default()
            )
        })?;
        Ok(unattended.exit(worked.finished))
    }
}

/// Show how a live training run is going
#[derive(clap::Args)]
pub(crate) struct TrainStatus {
    #[command(flatten)]
    access: AccessFlag,
}

impl TrainStatus {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let status = acctl_train::status(&self.access.path())?;
        terminal::outcome(json, &status, || describe(&status))?;
        Ok(ExitCode::SUCCESS)
    }
}

fn describe(status: &RunStatus) -> String {
    let or_dash = |text: Option<String>| text.unwrap_or("-".into());
    let milliseconds =
        |seconds: Option<f64>| or_dash(seconds.map(|s| format!("{} ms", short(1e3 * s))));
    let RunStatus { activity, step, steps, saved_step, .. } = status;
    let eta = status.eta_seconds.and_then(|eta| Duration::try_from_secs_f64(eta).ok());
    let run = [
        ("state", activity.clone()),
        ("step", format!("{step} of {steps}; saved at {saved_step}")),
        ("loss", or_dash(status.loss.map(|loss| format!("{loss:.4}")))),
        ("examples/s", or_dash(status.examples_per_second.map(short))),
        ("exchange", milliseconds(status.exchange_seconds)),
        ("ETA", or_dash(eta.map(|eta| HumanDuration(eta).to_string()))),
    ];
    let row = |worker: &WorkerStatus| {
        let share = format!("{:.1} %", 100.0 * worker.share);
        let rate = or_dash(worker.examples_per_second.map(short));
        vec![
            worker.name.clone(),
            share,
            rate,
            milliseconds(worker.waiting_seconds),
            worker.devices.clone(),
        ]
    };
    let heading = ["worker", "share", "examples/s", "waiting/step", "devices"].map(String::from);
    let workers: Vec<_> =
        [heading.to_vec()].into_iter().chain(status.workers.iter().map(row)).collect();
    let run = terminal::table(&run.map(|(label, text)| vec![label.into(), text]));
    if status.workers.is_empty() { run } else { format!("{run}\n{}", terminal::table(&workers)) }
}
