//! `acctl train-worker` computes gradients for the run that a coordinator leads.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use acctl_net::Endpoint;
use acctl_train::{TrainConfig, TrainWorkerOptions, TrainWorkerSummary};

use crate::flags::{AccessFlag, CredentialsFlag, DeviceFlag, UnattendedFlags, parse};
use crate::output::print_result;
use crate::process::stop_on_signals;

/// Join a training run
#[derive(clap::Args)]
pub(crate) struct TrainWorkerCommand {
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
    #[arg(long, value_name = "TIME", env = "ACCTL_PATIENCE", default_value = "10m",
        value_parser = parse::duration)]
    patience: Duration,
    #[command(flatten)]
    credentials: CredentialsFlag,
    #[command(flatten)]
    unattended: UnattendedFlags,
}

impl TrainWorkerCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let config = self.config.as_deref().map(TrainConfig::read);
        let interrupter = stop_on_signals()?;
        let options = TrainWorkerOptions {
            access: self.access.path(),
            credentials: self.credentials.source(),
            config: config.transpose()?,
            listen: self.listen,
            advertise: self.advertise,
            patience: self.patience,
        };

        let _monitor = self.unattended.monitor.start(&["device", "coordinator"])?;
        let devices = self.devices.open()?;
        self.unattended.monitor.watch_devices(&devices);

        let summary = acctl_train::work(options, devices, &interrupter)?;
        print_result(json, &summary, || describe(&summary))?;
        Ok(self.unattended.exit_code(summary.finished))
    }
}

fn describe(summary: &TrainWorkerSummary) -> String {
    let ending = if summary.finished { "the run has finished" } else { "left the run" };
    let mut description = format!("{ending}; this worker took part in {} steps", summary.steps);
    if let Some(step) = summary.step
        && let Some(hash) = &summary.hash
    {
        description += &format!(", and holds step {step} with hash {hash}");
    }
    description
}
