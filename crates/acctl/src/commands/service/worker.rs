//! `acctl worker` takes curves from a job service and samples them.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use acctl_jobs::WorkerOptions;

use crate::flags::{AccessFlag, CredentialsFlag, DeviceFlag, MonitorFlag, parse};
use crate::output::{print_result, text};
use crate::process::stop_on_signals;

/// Sample the curves that a job service has queued
#[derive(clap::Args)]
pub(crate) struct WorkerCommand {
    #[command(flatten)]
    access: AccessFlag,
    #[command(flatten)]
    devices: DeviceFlag,
    /// Exit when there has been nothing to do for this long [default: never]
    #[arg(long, value_name = "TIME", env = "ACCTL_IDLE_TIMEOUT", value_parser = parse::duration)]
    idle_timeout: Option<Duration>,
    /// Give up when the service or the store has been away for this long
    #[arg(long, value_name = "TIME", env = "ACCTL_PATIENCE", default_value = "10m",
        value_parser = parse::duration)]
    patience: Duration,
    /// Copy results that are finished in this directory, in place of computing them again
    #[arg(long, value_name = "DIR")]
    reuse: Option<PathBuf>,
    #[command(flatten)]
    credentials: CredentialsFlag,
    #[command(flatten)]
    monitor: MonitorFlag,
}

impl WorkerCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let interrupter = stop_on_signals()?;
        let options = WorkerOptions {
            access: self.access.path(),
            credentials: self.credentials.source(),
            patience: self.patience,
            idle_timeout: self.idle_timeout,
            reuse: self.reuse,
        };

        let _monitor = self.monitor.start(&["device", "service", "store"])?;
        let devices = self.devices.open()?;
        self.monitor.watch_devices(&devices);

        let summary = acctl_jobs::work(&options, devices, || interrupter.should_stop())?;
        print_result(json, &summary, || {
            format!("{} done, {} failed", text::counted(summary.done, "curve"), summary.failed)
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
