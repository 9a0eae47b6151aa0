//! The flag `--monitor` serves the health and metrics of a command that runs unattended.

use std::time::Duration;

use acctl_model::Devices;
use acctl_net::{Endpoint, MonitorServer, health};

/// This environment variable stands in for `--monitor`.
pub(crate) const MONITOR_VARIABLE: &str = "ACCTL_MONITOR";

const PROBE_EVERY: Duration = Duration::from_secs(10);
/// A device counts as hung when it has answered no probe for this long. A probe queues behind the
/// device's work, and a first step may compile kernels for minutes.
const HUNG_AFTER: Duration = Duration::from_secs(900);

#[derive(clap::Args)]
pub(crate) struct MonitorFlag {
    /// Serve health and Prometheus metrics here, without TLS [default: nowhere]
    #[arg(long, value_name = "ADDR", env = MONITOR_VARIABLE)]
    monitor: Option<Endpoint>,
}

impl MonitorFlag {
    /// Returns whether the user asked for monitoring.
    pub(crate) fn is_given(&self) -> bool {
        self.monitor.is_some()
    }

    /// Starts the server if the flag is given. It serves until the result is dropped, and calls
    /// the process ready once each of `parts` has been found healthy.
    pub(crate) fn start(&self, parts: &[&'static str]) -> anyhow::Result<Option<MonitorServer>> {
        let Some(listen) = &self.monitor else { return Ok(None) };
        let server = MonitorServer::start(listen, parts)?;
        tracing::info!("health and metrics are at http://{}/metrics", server.address);
        Ok(Some(server))
    }

    /// If the flag is given, keeps probing the devices in the background, so that one that dies
    /// while it is idle is noticed.
    pub(crate) fn watch_devices(&self, devices: &Devices) {
        if self.is_given() {
            let devices = devices.clone();
            std::thread::spawn(move || probe_until_failure(&devices));
        }
    }
}

fn probe_until_failure(devices: &Devices) {
    loop {
        if let Err(cause) = devices.probe() {
            tracing::error!("{cause}");
            health::deny("device");
            return;
        }
        health::vouch("device", HUNG_AFTER);
        std::thread::sleep(PROBE_EVERY);
    }
}
