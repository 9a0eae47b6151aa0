//! `acctl serve` runs the job service on a Redis and a store that the user provides.

use std::ops::RangeInclusive;
use std::process::ExitCode;
use std::time::Duration;

use acctl_jobs::{JobService, SERVICE_PARTS, ServeOptions};
use acctl_objects::Location;
use serde_json::json;

use crate::flags::{AccessFlag, CredentialsFlag, ListenFlags, MonitorFlag, parse};
use crate::output::print_result;
use crate::process::stop_on_signals;

/// A silent worker's curves go to others after this long, unless `--lease` says otherwise.
pub(super) const DEFAULT_LEASE: Duration = Duration::from_secs(15);
const LEASE_SECONDS: RangeInclusive<u64> = 3..=3600;

/// While the service runs in the background, the main thread checks this often whether to stop.
pub(super) const STOP_CHECK_EVERY: Duration = Duration::from_millis(100);

/// Run the job service, which queues curves for workers
#[derive(clap::Args)]
pub(crate) struct ServeCommand {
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
    #[arg(long, value_name = "TIME", env = "ACCTL_LEASE", value_parser = parse_lease)]
    lease: Option<Duration>,
    #[command(flatten)]
    credentials: CredentialsFlag,
    /// Take the store's records on trust although it has lost this service's signature; give it
    /// once
    #[arg(long)]
    adopt_store: bool,
    #[command(flatten)]
    monitor: MonitorFlag,
}

impl ServeCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let interrupter = stop_on_signals()?;
        let options = ServeOptions {
            redis: self.redis,
            store: self.store,
            credentials: self.credentials.source(),
            adopts_store: self.adopt_store,
            access: self.access.path(),
            listen: self.listen.listen,
            advertise: self.listen.advertise,
            lease: self.lease.unwrap_or(DEFAULT_LEASE),
            is_monitored: self.monitor.is_given(),
        };

        let _monitor = self.monitor.start(&SERVICE_PARTS)?;
        let _service = start_service(&options, json)?;
        while !interrupter.should_stop() {
            std::thread::sleep(STOP_CHECK_EVERY);
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Starts the job service and prints that it is ready. It serves until the result is dropped.
pub(super) fn start_service(options: &ServeOptions, json: bool) -> anyhow::Result<JobService> {
    let service = JobService::start(options)?;

    let access = options.access.display().to_string();
    let result = json!({ "address": service.address, "access": access });
    print_result(json, &result, || {
        format!("ready for `acctl submit`, with the access file {access}")
    })?;
    Ok(service)
}

fn parse_lease(text: &str) -> Result<Duration, &'static str> {
    let lease = parse::duration(text)?;
    if !LEASE_SECONDS.contains(&lease.as_secs()) {
        return Err("expected 3s to 1h");
    }
    Ok(lease)
}
