//! The flag `--devices` says where the network runs.

use acctl_model::{DeviceList, Devices};

#[derive(clap::Args)]
pub(crate) struct DeviceFlag {
    /// Where the network runs: cpu, cuda (every visible GPU), cuda:0,1 or wgpu
    #[arg(long, value_name = "LIST", env = "ACCTL_DEVICES", default_value = "cpu")]
    devices: DeviceList,
}

impl DeviceFlag {
    /// Returns the devices' names, without opening them.
    pub(crate) fn list(&self) -> &DeviceList {
        &self.devices
    }

    /// Opens the devices. It is an error if one is missing.
    pub(crate) fn open(&self) -> anyhow::Result<Devices> {
        Ok(Devices::open(&self.devices)?)
    }
}
