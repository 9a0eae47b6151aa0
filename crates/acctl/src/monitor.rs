//! `--monitor`: health and metrics of the commands that run unattended.

use std::time::Duration;

use acctl_model::Devices;
use acctl_net::{Endpoint, MonitorServer, health};

pub(crate) const VARIABLE: &str = "ACCTL_MONITOR";
const PROBE_EVERY: Duration = Duration::from_secs(10);
/// A probe queues behind the device's work, and a first step may compile kernels for minutes.
const HUNG_AFTER: Duration = Duration::from_secs(900);

#[derive(clap::Args)]
pub(crate) struct MonitorFlag {
    /// Serve health and Prometheus metrics here, without TLS [default: nowhere]
    #[arg(long, value_name = "ADDR", env = VARIABLE)]
    monitor: Option<Endpoint>,
}

impl MonitorFlag {
    pub(crate) fn is_given(&self) -> bool {
        self.monitor.is_some()
    }

    /// It serves until the result is dropped.
    pub(crate) fn start(&self, parts: &[&'static str]) -> anyhow::Result<Option<MonitorServer>> {
        let Some(listen) = &self.monitor else { return Ok(None) };
        let monitor = MonitorServer::start(listen, parts)?;
        tracing::info!("health and metrics are at http://{}/metrics", monitor.address);
        Ok(Some(monitor))
    }

    /// Keeps trying the devices, so that one that dies while it is idle is noticed.
    pub(crate) fn watch(&self, devices: Devices) -> Devices {
        let probed = devices.clone();
        let keep_probing = move || {
            while probed.probe().inspect_err(|cause| tracing::error!("{cause}")).is_ok() {
                health::vouch("device", HUNG_AFTER);
                std::thread::sleep(PROBE_EVERY);
            }
            health::deny("device");
        };
        if self.is_given() {
            std::thread::spawn(keep_probing);
        }
        devices
    }
}
