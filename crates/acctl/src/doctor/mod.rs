//! `acctl doctor`.

mod services;

use std::process::ExitCode;
use std::time::Instant;

use acctl_model::{ComputeDtype, DeviceError, DeviceList, Devices};
use acctl_train::{DeviceCheck, DeviceDeviation, TrainError};
use serde::Serialize;

use crate::terminal;

/// Check this installation: each device against the CPU, and any Redis, store and job service
#[derive(clap::Args)]
pub(crate) struct Doctor {
    /// cpu, cuda, cuda:0,1 or wgpu; it is an error if they are missing [default: whatever is here]
    #[arg(long, value_name = "LIST", env = "ACCTL_DEVICES")]
    devices: Option<DeviceList>,
    /// The types of matrix product to check [default: f32, or f16 on the CPU]
    #[arg(long, value_name = "f32|f16|bf16", value_delimiter = ',')]
    precision: Vec<ComputeDtype>,
    #[command(flatten)]
    services: services::ServiceFlags,
}

#[derive(Serialize)]
struct Check {
    device: String,
    precision: ComputeDtype,
    seconds: f64,
    networks: Vec<DeviceDeviation>,
}

#[derive(Default, Serialize)]
struct Outcome {
    passed: bool,
    checks: Vec<Check>,
    services: Vec<services::Finding>,
    /// Back ends and types that are not here, which is no fault.
    unavailable: Vec<String>,
    errors: Vec<String>,
}

impl Doctor {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (mut outcome, mut found) = (Outcome::default(), Vec::new());
        match &self.devices {
            Some(list) => found.push(Devices::open(list)?),
            None => DeviceList::backends().for_each(|list| match Devices::open(&list) {
                Ok(devices) => found.push(devices),
                Err(error) => outcome.unavailable.push(error.to_string()),
            }),
        }
        let checkup = DeviceCheck::prepare()?;
        for device in found.iter().flat_map(Devices::each) {
            // The CPU in f32 is what the others are compared with.
            let is_reference = |precision| !device.are_separate() && precision == ComputeDtype::F32;
            let usual = [if device.are_separate() { ComputeDtype::F32 } else { ComputeDtype::F16 }];
            let wanted = if self.precision.is_empty() { &usual } else { &self.precision[..] };
            for &precision in wanted.iter().filter(|&&precision| !is_reference(precision)) {
                tracing::info!("checking {device} in {precision}");
                let start = Instant::now();
                match checkup.examine(&device, precision) {
                    Ok(networks) => {
                        let (device, seconds) = (device.to_string(), start.elapsed().as_secs_f64());
                        outcome.checks.push(Check { device, precision, seconds, networks });
                    }
                    Err(TrainError::Device(error @ DeviceError::Unsupported { .. })) => {
                        outcome.unavailable.push(error.to_string());
                    }
                    Err(error) => outcome.errors.push(error.to_string()),
                }
            }
        }
        anyhow::ensure!(
            outcome.checks.len() + outcome.errors.len() > 0,
            "nothing could be compared with the CPU in f32; name another device or precision"
        );
        let mut findings = outcome.checks.iter().flat_map(|check| &check.networks);
        outcome.services = self.services.check(&mut outcome.unavailable);
        outcome.passed = outcome.errors.is_empty()
            && findings.all(|finding| finding.passed)
            && outcome.services.iter().all(|finding| finding.passed);
        terminal::outcome(json, &outcome, || describe(&outcome))?;
        Ok(if outcome.passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

fn describe(outcome: &Outcome) -> String {
    let heading = ["device", "type", "network", "prediction", "gradient", "sample", "limit", ""];
    let mut rows = vec![heading.map(String::from).to_vec()];
    for Check { device, precision, networks, .. } in &outcome.checks {
        for finding in networks {
            let mut row = vec![device.clone(), precision.to_string(), finding.network.clone()];
            let figures = [finding.prediction, finding.gradient, finding.sample, finding.tolerance];
            row.extend(figures.map(|figure| format!("{figure:.0e}")));
            row.push(if finding.passed { "ok" } else { "FAILED" }.into());
            rows.push(row);
        }
    }
    let services = outcome.services.iter().map(|services::Finding { part, passed, detail }| {
        format!("{part}: {}, {detail}\n", if *passed { "ok" } else { "FAILED" })
    });
    let notes = outcome.unavailable.iter().map(|cause| format!("not checked: {cause}\n"));
    let errors = outcome.errors.iter().map(|cause| format!("FAILED: {cause}\n"));
    format!(
        "Relative differences from the CPU in f32:\n{}\n{}{}",
        terminal::table(&rows),
        services.chain(notes).chain(errors).collect::<String>(),
        if outcome.passed { "every check passed" } else { "do not rely on what failed" }
    )
}
