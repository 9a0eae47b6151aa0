//! `acctl serve` and `worker`.

use std::process::ExitCode;
use std::time::Duration;

use acctl_jobs::{JobService, SERVICE_PARTS, ServeOptions, WorkerOptions};
use acctl_objects::Location;
use serde_json::json;

use crate::flags::DeviceFlag;
use crate::links::{AccessFlag, CredentialsFlag, ListenFlags, duration};
use crate::monitor::MonitorFlag;
use crate::{signal, terminal};

pub(crate) const LEASE: Duration = Duration::from_secs(15);
pub(crate) const LOOK_EVERY: Duration = Duration::from_millis(100);

fn lease(text: &str) -> Result<Duration, &'static str> {
    Some(duration(text)?)
        .filter(|time| (3..=3600).contains(&time.as_secs()))
        .ok_or("expected 3s to 1h")
}

/// Run the job service, which queues curves for workers
#[derive(clap::Args)]
pub(crate) struct Serve {
    /// redis://, rediss:// or unix://. Give one with a password in the variable, not here
    #[arg(long, value_name = "URL", env = "ACCTL_REDIS", hide_env_values = true)]
    redis: String,
    /// Where jobs, models and results are kept: a directory that the workers share, or s3://, gs://
    /// or az://
    #[arg(long, value_name = "URL", env = "ACCTL_STORE")]
    store: Location,
    #[command(flatten)]
    listen: ListenFlags,
    #[command(flatten)]
    access: AccessFlag,
    /// A silent worker's curves go to others after this long [default: 15s]
    #[arg(long, value_name = "TIME", env = "ACCTL_LEASE", value_parser = lease)]
    lease: Option<Duration>,
    #[command(flatten)]
    credentials: CredentialsFlag,
    #[command(flatten)]
    monitor: MonitorFlag,
}

impl Serve {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let interrupter = signal::interrupter()?;
        let options = ServeOptions {
            redis: self.redis,
            store: self.store,
            credentials: self.credentials.get(),
            access: self.access.path(),
            listen: self.listen.listen,
            advertise: self.listen.advertise,
            lease: self.lease.unwrap_or(LEASE),
            is_monitored: self.monitor.is_given(),
        };
        let _monitor = self.monitor.start(&SERVICE_PARTS)?;
        let _service = start(&options, json)?;
        while !interrupter.should_stop() {
            std::thread::sleep(LOOK_EVERY);
        }
        Ok(ExitCode::SUCCESS)
    }
}

pub(crate) fn start(options: &ServeOptions, json: bool) -> anyhow::Result<JobService> {
    let (service, access) = (JobService::start(options)?, options.access.display().to_string());
    let ready = json!({ "address": service.address, "access": access });
    terminal::outcome(json, &ready, || {
        format!("ready for `acctl submit`, with the access file {access}")
    })?;
    Ok(service)
}

/// Sample the curves that a job service has queued
#[derive(clap::Args)]
pub(crate) struct Worker {
    #[command(flatten)]
    access: AccessFlag,
    #[command(flatten)]
    devices: DeviceFlag,
    /// Exit when there has been nothing to do for this long [default: never]
    #[arg(long, value_name = "TIME", env = "ACCTL_IDLE_TIMEOUT", value_parser = duration)]
    idle_timeout: Option<Duration>,
    /// Give up when the service or the store has been away for this long
    #[arg(long, value_name = "TIME", env = "ACCTL_PATIENCE", default_value = "10m", value_parser = duration)]
    patience: Duration,
    #[command(flatten)]
    credentials: CredentialsFlag,
    #[command(flatten)]
    monitor: MonitorFlag,
}

impl Worker {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (Self { access, devices, idle_timeout, patience, credentials, monitor }, interrupter) =
            (self, signal::interrupter()?);
        let options = WorkerOptions {
            access: access.path(),
            credentials: credentials.get(),
            patience,
            idle_timeout,
        };
        let _monitor = monitor.start(&["device", "service", "store"])?;
        let devices = monitor.watch(devices.open()?);
        let worked = acctl_jobs::work(&options, devices, || interrupter.should_stop())?;
        terminal::outcome(json, &worked, || {
            format!("{} done, {} failed", terminal::counted(worked.done, "curve"), worked.failed)
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
