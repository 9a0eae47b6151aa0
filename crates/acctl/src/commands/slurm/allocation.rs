//! These flags say what to ask Slurm for, and become options of sbatch.

use acctl_model::{DeviceError, DeviceList};

use super::time_limit::{WARNING_SECONDS, parse_time_limit};
use crate::flags::{UsageError, parse};

/// A GPU takes about one core to drive. The others simulate its examples or fit its samples. Few
/// nodes have fewer cores than this for each GPU, so the request can be met.
const CORES_PER_GPU: usize = 4;

#[derive(clap::Args)]
#[command(next_help_heading = "Allocation")]
pub(super) struct AllocationFlags {
    /// Worker processes, which are the job's tasks [default: one for each node]
    #[arg(long, value_name = "N", value_parser = parse::count::<1, 1024>)]
    workers: Option<usize>,
    /// Nodes to spread them over [default: as Slurm sees fit]
    #[arg(long, short = 'N', value_name = "N", value_parser = parse::count::<1, 1024>)]
    nodes: Option<usize>,
    /// GPUs for each worker
    #[arg(long, value_name = "[TYPE:]N", value_parser = parse_gpus)]
    gpus: Option<String>,
    /// Cores for each worker [default: 4 for each of its GPUs, or else 1]
    #[arg(long, short = 'c', value_name = "N", value_parser = parse::count::<1, 1024>)]
    cpus: Option<usize>,
    /// Memory for each node, such as 16G
    #[arg(long, value_name = "SIZE", value_parser = parse_one_line)]
    mem: Option<String>,
    /// The partition to run in
    #[arg(long, short = 'p', value_name = "NAME", value_parser = parse_one_line)]
    partition: Option<String>,
    /// The account to charge
    #[arg(long, short = 'A', value_name = "NAME", value_parser = parse_one_line)]
    account: Option<String>,
    /// The time limit, as sbatch takes it. Unfinished work is saved before it, and requeued
    #[arg(long, short = 't', value_parser = parse_time_limit)]
    time: Option<String>,
    /// How often the job may requeue itself
    #[arg(long, value_name = "N", default_value_t = 20)]
    pub(super) max_requeues: u16,
    /// A further option for sbatch, as in --sbatch=--qos=high; may be repeated
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true,
        value_parser = parse_sbatch_option)]
    sbatch: Vec<String>,
    /// What each worker computes on [default: cuda, which is the GPUs that Slurm gives it, if there
    /// is --gpus; else cpu]
    #[arg(long, value_name = "LIST", env = "ACCTL_DEVICES")]
    devices: Option<DeviceList>,
    /// Print the job's script, and submit nothing
    #[arg(long)]
    pub(super) dry_run: bool,
}

impl AllocationFlags {
    fn worker_count(&self) -> usize {
        self.workers.or(self.nodes).unwrap_or(1)
    }

    fn gpus_per_worker(&self) -> Option<usize> {
        self.gpus.as_deref().and_then(gpu_count)
    }

    pub(super) fn cores_per_worker(&self) -> usize {
        let is_on_cpu = self.devices == Some(DeviceList::default());
        let used_gpus = self.gpus_per_worker().filter(|_| !is_on_cpu);
        self.cpus.or(used_gpus.map(|gpus| CORES_PER_GPU * gpus)).unwrap_or(1)
    }

    /// Returns the number of each worker's devices. The CPU as a whole counts as one.
    pub(super) fn devices_per_worker(&self) -> usize {
        let listed = self.devices.as_ref().and_then(DeviceList::stated_count);
        listed.or(self.gpus_per_worker()).unwrap_or(1)
    }

    /// Returns the value of each worker's `--devices`. The job runs this same executable, so it is
    /// an error if that was built without the back end.
    pub(super) fn worker_devices(&self) -> Result<String, UsageError> {
        let default = if self.gpus.is_some() { "cuda" } else { "cpu" };
        let devices = match &self.devices {
            Some(list) => list.to_string(),
            None => default.into(),
        };

        let backends = [("cuda", cfg!(feature = "cuda")), ("wgpu", cfg!(feature = "wgpu"))];
        for (backend, is_built) in backends {
            if devices.starts_with(backend) && !is_built {
                return Err(UsageError::new(DeviceError::NotBuilt(backend)));
            }
        }
        Ok(devices)
    }

    /// Returns the options for sbatch that the job needs or the user has asked for. Those from
    /// `--sbatch` come last, because Slurm takes the last of an option that comes twice.
    pub(super) fn sbatch_options(&self) -> Result<Vec<String>, UsageError> {
        if self.nodes.is_some_and(|nodes| nodes > self.worker_count()) {
            return Err(UsageError::new("--nodes is more than --workers, so some would be idle"));
        }

        let values = [
            ("open-mode", Some("append".into())),
            ("partition", self.partition.clone()),
            ("account", self.account.clone()),
            ("time", self.time.clone()),
            ("nodes", self.nodes.map(|nodes| nodes.to_string())),
            ("ntasks", Some(self.worker_count().to_string())),
            ("cpus-per-task", Some(self.cores_per_worker().to_string())),
            ("gpus-per-task", self.gpus.clone()),
            ("mem", self.mem.clone()),
            ("signal", Some(format!("B:USR1@{WARNING_SECONDS}"))),
        ];
        let mut options = Vec::new();
        for (key, value) in values {
            if let Some(value) = value {
                options.push(format!("--{key}={value}"));
            }
        }
        options.extend(["--requeue".into(), "--no-kill".into()]);
        options.extend(self.sbatch.iter().cloned());
        Ok(options)
    }
}

/// Accepts text that is not empty, and cannot break out of its `#SBATCH` line.
fn parse_one_line(text: &str) -> Result<String, &'static str> {
    if text.is_empty() || text.contains(char::is_control) {
        return Err("expected one line of text");
    }
    Ok(text.into())
}

/// Accepts `--NAME` or `--NAME=VALUE`.
fn parse_sbatch_option(text: &str) -> Result<String, &'static str> {
    let is_long = text.strip_prefix("--").is_some_and(|name| name.starts_with(char::is_alphabetic));
    let name_has_space = text.split('=').next().is_some_and(|name| name.contains(' '));
    if !is_long || name_has_space {
        return Err("expected one option in its long form, such as --qos=high");
    }
    parse_one_line(text)
}

/// Returns the count in `COUNT` or `TYPE:COUNT`, if there is one above 0.
fn gpu_count(text: &str) -> Option<usize> {
    let count = text.rsplit_once(':').map_or(text, |(_, count)| count);
    count.parse::<u16>().ok().filter(|&count| count > 0).map(usize::from)
}

fn parse_gpus(text: &str) -> Result<String, &'static str> {
    gpu_count(text).ok_or("expected a count, or a type and a count: a100:4")?;
    parse_one_line(text)
}
