//! `acctl doctor --benchmark` times training on more and more devices, or sampling, and prints
//! Markdown.

use std::path::PathBuf;
use std::time::Duration;

use acctl_model::{DeviceList, Devices};
use acctl_physics::numeric::short;
use acctl_train::{SamplingTimes, TrainConfig, TrainingTimes, time_sampling, time_training};
use serde::Serialize;

use crate::flags::parse;
use crate::output::print_result;

#[derive(clap::Args)]
#[command(next_help_heading = "Benchmark")]
pub(super) struct BenchmarkFlags {
    /// In place of the checks, time training on 1, 2, 4… of the devices, and show where time goes
    #[arg(long, conflicts_with = "precision")]
    benchmark: bool,
    /// What to train: a TOML file or a preset [default: paper on GPUs, else bosonic]
    #[arg(long, value_name = "FILE", requires = "benchmark")]
    config: Option<PathBuf>,
    /// How long to time each number of devices, after warming up
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse::duration,
        requires = "benchmark")]
    duration: Duration,
    /// In place of training, time the drawing of this many samples on the first device
    #[arg(long, value_name = "N", value_parser = parse::count::<1, 100_000>, requires = "benchmark")]
    samples: Option<usize>,
}

/// This is what `--json` prints.
#[derive(Serialize)]
struct BenchmarkReport {
    version: &'static str,
    config: String,
    precision: String,
    devices: String,
    threads: usize,
    /// If this is false, what the devices send each other goes through the host.
    direct_copies: bool,
    /// This is empty if sampling was timed.
    timings: Vec<TrainingTimes>,
    sampling: Option<SamplingTimes>,
}

impl BenchmarkFlags {
    pub(super) fn is_wanted(&self) -> bool {
        self.benchmark
    }

    /// Times the `named` devices, or else the GPUs that are here, or else the CPU.
    pub(super) fn run(&self, named: Option<&DeviceList>, json: bool) -> anyhow::Result<()> {
        let devices = match named {
            Some(list) => Devices::open(list)?,
            None => best_devices()?,
        };
        let usual_config = if devices.is_cpu() { "bosonic" } else { "paper" };
        let path = self.config.clone().unwrap_or(usual_config.into());
        let config = TrainConfig::read(&path)?;

        let (timings, sampling) = match self.samples {
            Some(count) => {
                (Vec::new(), Some(time_sampling(&config, &devices, count, self.duration)?))
            }
            None => (self.time_more_and_more(&config, &devices)?, None),
        };

        let settings = config.to_json();
        let report = BenchmarkReport {
            version: env!("CARGO_PKG_VERSION"),
            config: path.display().to_string(),
            precision: settings["optimiser"]["precision"].as_str().unwrap_or_default().into(),
            devices: devices.to_string(),
            threads: rayon::current_num_threads(),
            direct_copies: devices.has_direct_copies(),
            timings,
            sampling,
        };
        print_result(json, &report, || match &report.sampling {
            Some(times) => describe_sampling(&report, times),
            None => describe_training(&report),
        })
    }

    fn time_more_and_more(
        &self,
        config: &TrainConfig,
        devices: &Devices,
    ) -> anyhow::Result<Vec<TrainingTimes>> {
        let powers_of_two = (0..).map(|power| 1 << power);
        let smaller_counts = powers_of_two.take_while(|&count| count < devices.count());
        let mut timings = Vec::new();
        for count in smaller_counts.chain([devices.count()]) {
            let subset = devices.leading(count);
            tracing::info!("timing {subset}");
            timings.push(time_training(config, &subset, self.duration)?);
        }
        Ok(timings)
    }
}

/// Opens the first kind of GPU that is here, or else the CPU.
fn best_devices() -> anyhow::Result<Devices> {
    let mut gpus = DeviceList::backends().filter(|list| *list != DeviceList::default());
    let list = gpus.find(|list| list.count().is_ok()).unwrap_or_default();
    Ok(Devices::open(&list)?)
}

fn megabytes(bytes: u64) -> String {
    format!("{:.0}", bytes as f64 / 1e6)
}

fn describe_sampling(report: &BenchmarkReport, times: &SamplingTimes) -> String {
    let BenchmarkReport { version, config, precision, devices, .. } = report;
    let SamplingTimes { samples, kernels, distinct_kernels, .. } = times;
    let [first, later] = [times.first_seconds, times.seconds].map(short);
    let mut text = format!(
        "acctl {version} drawing {samples} samples of {config} in {precision}\n\n\
         - Devices, of which the first is used: {devices}\n\
         - A draw takes {later} s, and the first took {first} s"
    );
    if let Some(peak) = times.peak_bytes.map(megabytes) {
        text += &format!(
            "\n- Kernels: {kernels} launches of {distinct_kernels}\n- Peak memory: {peak} MB"
        );
    }
    text
}

/// Returns a Markdown table with a column for each number of devices, under a description of them.
fn describe_training(report: &BenchmarkReport) -> String {
    let BenchmarkReport { version, config, precision, devices, threads, timings, .. } = report;
    let one_device = &timings[0];
    let parameters = one_device.parameters;
    let mut text = format!(
        "acctl {version} training {config}, with {parameters} parameters in {precision}\n\n\
         - Devices: {devices}\n- CPU threads: {threads}\n"
    );
    if timings.len() > 1 {
        let route = if report.direct_copies { "direct" } else { "through the host" };
        text += &format!("- Copies between devices: {route}\n");
    }

    let mut add_row = |title: &str, cell: &dyn Fn(&TrainingTimes) -> String| {
        let cells: Vec<String> = timings.iter().map(cell).collect();
        text += &format!("\n| {title} | {} |", cells.join(" | "));
    };
    let milliseconds = |seconds: f64| format!("{:.1}", 1e3 * seconds);
    add_row("Devices", &|times| times.devices.to_string());
    add_row("---", &|_| "---".into());
    add_row("Examples a second", &|times| short(times.examples_per_second));
    add_row("Speed-up", &|times| {
        format!("{:.2}", times.examples_per_second / one_device.examples_per_second)
    });
    add_row("Examples in a step", &|times| times.batch.to_string());
    add_row("A step, ms", &|times| milliseconds(times.step_seconds));
    add_row("of which the network", &|times| milliseconds(times.network_seconds));
    add_row("of which waiting for examples", &|times| {
        milliseconds(times.waiting_for_examples_seconds)
    });
    add_row("of which copies between devices", &|times| {
        milliseconds(times.between_devices_seconds)
    });
    add_row("of which the update", &|times| milliseconds(times.update_seconds));
    add_row("Making a step's examples on all threads, ms", &|times| {
        milliseconds(times.making_examples_seconds)
    });
    add_row("Until the end of the first step, s", &|times| short(times.first_step_seconds));
    if one_device.peak_bytes.is_some() {
        add_row("Kernels that the first GPU launches in a step", &|times| {
            times.kernels_in_step.to_string()
        });
        add_row("Kernels that it has compiled so far", &|times| times.distinct_kernels.to_string());
        add_row("Its peak memory so far, MB", &|times| {
            times.peak_bytes.map(megabytes).unwrap_or_default()
        });
    }
    if !one_device.examples_by_device.is_empty() {
        add_row("Gradient to the host and back, as with other nodes, ms", &|times| {
            milliseconds(times.to_host_and_back_seconds)
        });
        add_row("Examples of each device", &|times| {
            let counts: Vec<String> = times.examples_by_device.iter().map(u64::to_string).collect();
            counts.join(", ")
        });
        add_row("Bytes from the host in a step", &|times| times.bytes_from_host.to_string());
        add_row("Bytes to the host in a step", &|times| times.bytes_to_host.to_string());
    }
    text
}
