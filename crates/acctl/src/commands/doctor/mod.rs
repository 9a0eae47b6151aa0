//! `acctl doctor` checks the devices and services of an installation, and reports on them.

mod benchmark;
mod devices;
mod services;

use std::process::ExitCode;

use acctl_model::{ComputeDtype, DeviceList};
use serde::Serialize;

use self::benchmark::BenchmarkFlags;
use self::devices::{CopyFinding, DeviceComparison, check_devices};
use self::services::{ServiceCheckFlags, ServiceFinding};
use crate::output::{print_result, text};
use crate::process::exit_code;

/// Check this installation: each device against the CPU, and any Redis, store and job service
#[derive(clap::Args)]
pub(crate) struct DoctorCommand {
    /// cpu, cuda, cuda:0,1 or wgpu; it is an error if they are missing [default: whatever is here]
    #[arg(long, value_name = "LIST", env = "ACCTL_DEVICES")]
    devices: Option<DeviceList>,
    /// The types of matrix product to check [default: f32 and f16]
    #[arg(long, value_name = "f32|f16|bf16", value_delimiter = ',')]
    precision: Vec<ComputeDtype>,
    #[command(flatten)]
    services: ServiceCheckFlags,
    #[command(flatten)]
    benchmark: BenchmarkFlags,
}

/// This is what `--json` prints.
#[derive(Serialize)]
struct DoctorReport {
    passed: bool,
    checks: Vec<DeviceComparison>,
    copies: Vec<CopyFinding>,
    services: Vec<ServiceFinding>,
    /// These back ends, types and services are not here, which is no fault.
    unavailable: Vec<String>,
    errors: Vec<String>,
}

impl DoctorCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        if self.benchmark.is_wanted() {
            self.benchmark.run(self.devices.as_ref(), json)?;
            return Ok(ExitCode::SUCCESS);
        }
        let devices = check_devices(self.devices.as_ref(), &self.precision)?;
        let devices_passed = devices.all_passed();

        let mut unavailable = devices.unavailable;
        let services = self.services.check(&mut unavailable);
        let services_passed = services.iter().all(|finding| finding.passed);

        let report = DoctorReport {
            passed: devices_passed && services_passed,
            checks: devices.comparisons,
            copies: devices.copies,
            services,
            unavailable,
            errors: devices.errors,
        };
        print_result(json, &report, || describe(&report))?;
        Ok(exit_code(report.passed))
    }
}

fn describe(report: &DoctorReport) -> String {
    let table = comparison_table(&report.checks);
    let mut description = format!("Relative differences from the CPU in f32:\n{table}\n");
    for CopyFinding { devices, is_direct, passed } in &report.copies {
        let route = if *is_direct { "direct" } else { "through the host" };
        description += &format!("copies between {devices}: {}, {route}\n", ok_or_failed(*passed));
    }
    for ServiceFinding { part, passed, detail } in &report.services {
        description += &format!("{part}: {}, {detail}\n", ok_or_failed(*passed));
    }
    for cause in &report.unavailable {
        description += &format!("not checked: {cause}\n");
    }
    for cause in &report.errors {
        description += &format!("FAILED: {cause}\n");
    }
    description += if report.passed { "every check passed" } else { "do not rely on what failed" };
    description
}

fn comparison_table(comparisons: &[DeviceComparison]) -> String {
    let titles = ["device", "type", "network", "prediction", "gradient", "sample", "limit", ""];
    let mut rows = vec![text::heading(&titles)];
    for comparison in comparisons {
        for deviation in &comparison.networks {
            rows.push(vec![
                comparison.device.clone(),
                comparison.precision.to_string(),
                deviation.network.clone(),
                format!("{:.0e}", deviation.prediction),
                format!("{:.0e}", deviation.gradient),
                format!("{:.0e}", deviation.sample),
                format!("{:.0e}", deviation.tolerance),
                ok_or_failed(deviation.passed).into(),
            ]);
        }
    }
    text::table(&rows)
}

fn ok_or_failed(passed: bool) -> &'static str {
    if passed { "ok" } else { "FAILED" }
}
