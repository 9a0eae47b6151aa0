//! This file compares what each device computes with what the CPU computes in f32.

use std::time::Instant;

use acctl_model::{ComputeDtype, DeviceError, DeviceList, Devices};
use acctl_train::{DeviceCheck, DeviceDeviation, TrainError};
use serde::Serialize;

/// This says how far one device, in one type, is from the CPU for each test network.
#[derive(Serialize)]
pub(super) struct DeviceComparison {
    pub(super) device: String,
    pub(super) precision: ComputeDtype,
    seconds: f64,
    pub(super) networks: Vec<DeviceDeviation>,
}

/// This collects what the checks of all the devices found.
#[derive(Default)]
pub(super) struct DeviceFindings {
    pub(super) comparisons: Vec<DeviceComparison>,
    /// These back ends and types are not here, which is no fault.
    pub(super) unavailable: Vec<String>,
    /// These errors kept a comparison from finishing, which is a fault.
    pub(super) errors: Vec<String>,
}

impl DeviceFindings {
    /// Returns whether every comparison finished, and found the device within its tolerance.
    pub(super) fn all_passed(&self) -> bool {
        let mut deviations = self.comparisons.iter().flat_map(|comparison| &comparison.networks);
        self.errors.is_empty() && deviations.all(|deviation| deviation.passed)
    }

    /// Compares one device in one type with the CPU, and records what comes of it.
    fn compare(&mut self, check: &DeviceCheck, device: &Devices, precision: ComputeDtype) {
        tracing::info!("checking {device} in {precision}");
        let start = Instant::now();
        match check.examine(device, precision) {
            Ok(networks) => self.comparisons.push(DeviceComparison {
                device: device.to_string(),
                precision,
                seconds: start.elapsed().as_secs_f64(),
                networks,
            }),
            Err(TrainError::Device(error @ DeviceError::Unsupported { .. })) => {
                self.unavailable.push(error.to_string());
            }
            Err(error) => self.errors.push(error.to_string()),
        }
    }
}

/// Checks the `named` devices, or else all that are here, in each of `precisions`. It is an error
/// if a named device is missing, or if there is nothing to compare.
pub(super) fn check_devices(
    named: Option<&DeviceList>,
    precisions: &[ComputeDtype],
) -> anyhow::Result<DeviceFindings> {
    let mut findings = DeviceFindings::default();
    let mut backends = Vec::new();
    if let Some(list) = named {
        backends.push(Devices::open(list)?);
    } else {
        for list in DeviceList::backends() {
            match Devices::open(&list) {
                Ok(devices) => backends.push(devices),
                Err(error @ DeviceError::Failed { .. }) => findings.errors.push(error.to_string()),
                Err(error) => findings.unavailable.push(error.to_string()),
            }
        }
    }

    let check = DeviceCheck::prepare()?;
    for device in backends.iter().flat_map(Devices::each) {
        for precision in precisions_to_check(&device, precisions) {
            findings.compare(&check, &device, precision);
        }
    }

    anyhow::ensure!(
        !findings.comparisons.is_empty() || !findings.errors.is_empty(),
        "nothing could be compared with the CPU in f32; name another device or precision"
    );
    Ok(findings)
}

/// Returns the `requested` types, or a default if there are none. The CPU in f32 is left out,
/// since that is what the others are compared with.
fn precisions_to_check(device: &Devices, requested: &[ComputeDtype]) -> Vec<ComputeDtype> {
    let is_reference_device = !device.are_separate();
    if requested.is_empty() {
        let default = if is_reference_device { ComputeDtype::F16 } else { ComputeDtype::F32 };
        return vec![default];
    }

    let mut precisions = requested.to_vec();
    if is_reference_device {
        precisions.retain(|&precision| precision != ComputeDtype::F32);
    }
    precisions
}
