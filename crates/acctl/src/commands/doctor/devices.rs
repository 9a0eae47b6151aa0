//! This file compares what each device computes with what the CPU computes in f32, and checks the
//! copies between devices.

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

/// This says whether busy devices of one back end get right sums and copies from each other.
#[derive(Serialize)]
pub(super) struct CopyFinding {
    pub(super) devices: String,
    pub(super) is_direct: bool,
    pub(super) passed: bool,
}

/// This collects what the checks of all the devices found.
#[derive(Default)]
pub(super) struct DeviceFindings {
    pub(super) comparisons: Vec<DeviceComparison>,
    pub(super) copies: Vec<CopyFinding>,
    /// These back ends and types are not here, which is no fault.
    pub(super) unavailable: Vec<String>,
    /// These errors kept a comparison from finishing, or spoilt a copy. That is a fault.
    pub(super) errors: Vec<String>,
}

impl DeviceFindings {
    /// Returns whether every comparison finished, and found the device within its tolerance.
    pub(super) fn all_passed(&self) -> bool {
        let mut deviations = self.comparisons.iter().flat_map(|comparison| &comparison.networks);
        self.errors.is_empty() && deviations.all(|deviation| deviation.passed)
    }

    fn record(&mut self, outcome: Result<DeviceComparison, TrainError>) {
        match outcome {
            Ok(comparison) => self.comparisons.push(comparison),
            Err(TrainError::Device(error @ DeviceError::Unsupported { .. })) => {
                self.unavailable.push(error.to_string());
            }
            Err(error) => self.errors.push(error.to_string()),
        }
    }

    fn check_copies(&mut self, devices: &Devices) {
        tracing::info!("checking the copies between {devices}");
        let outcome = devices.check_copies();
        let is_direct = devices.has_direct_copies();
        self.copies.push(CopyFinding {
            devices: devices.to_string(),
            is_direct,
            passed: outcome.is_ok(),
        });
        self.errors.extend(outcome.err().map(|error| error.to_string()));
    }
}

/// Compares one device with the CPU, in each of the `requested` types or else in f32 and f16.
fn compare(
    check: &DeviceCheck,
    device: &Devices,
    requested: &[ComputeDtype],
) -> Vec<Result<DeviceComparison, TrainError>> {
    let usual = [ComputeDtype::F32, ComputeDtype::F16];
    let precisions = if requested.is_empty() { &usual } else { requested };
    let compare_in = |&precision: &ComputeDtype| {
        tracing::info!("checking {device} in {precision}");
        let start = Instant::now();
        let networks = check.examine(device, precision)?;
        let seconds = start.elapsed().as_secs_f64();
        Ok(DeviceComparison { device: device.to_string(), precision, seconds, networks })
    };
    // The CPU in f32 is what the others are compared with.
    let differs =
        |&&precision: &&ComputeDtype| device.are_separate() || precision != ComputeDtype::F32;
    precisions.iter().filter(differs).map(compare_in).collect()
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

    // Most of the time goes into compiling kernels, which the GPUs can do side by side.
    let check = &DeviceCheck::prepare()?;
    std::thread::scope(|scope| {
        let start = |device| scope.spawn(move || compare(check, &device, precisions));
        let running: Vec<_> = backends.iter().flat_map(Devices::each).map(start).collect();
        for thread in running {
            let outcomes = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            outcomes.into_iter().for_each(|outcome| findings.record(outcome));
        }
    });
    for devices in backends.iter().filter(|devices| devices.count() > 1) {
        findings.check_copies(devices);
    }

    anyhow::ensure!(
        !findings.comparisons.is_empty() || !findings.errors.is_empty(),
        "nothing could be compared with the CPU in f32; name another device or precision"
    );
    Ok(findings)
}
