//! These flags are shared by the commands that train a model.

use std::path::PathBuf;
use std::process::ExitCode;

use super::monitor::MonitorFlag;
use super::parse;

/// These flags describe a training run, for `train`, `coordinator` and `slurm train`.
#[derive(clap::Args)]
pub(crate) struct TrainingFlags {
    /// The run's settings: a TOML file, or the name of one of `acctl presets`
    #[arg(long, value_name = "FILE", env = "ACCTL_CONFIG")]
    pub(crate) config: PathBuf,
    /// Stop at this step; the learning-rate schedule stays the config's [default: its `steps`]
    #[arg(long, value_name = "N", env = "ACCTL_STEPS",
        value_parser = parse::count::<1, 1_000_000_000>)]
    steps: Option<usize>,
    /// How gradients travel between workers; bf16 halves the traffic
    #[arg(long, env = "ACCTL_WIRE", value_parser = ["f32", "bf16"], default_value = "f32")]
    wire: String,
    /// Exchange gradients only once they are whole, to measure what overlapping gains
    #[arg(long)]
    no_overlap: bool,
}

impl TrainingFlags {
    /// Returns the step at which `--steps` ends the run, if it is given.
    pub(crate) fn last_step(&self) -> Option<u64> {
        self.steps.map(|steps| steps as u64)
    }

    /// Returns whether gradients travel between workers as bf16.
    pub(crate) fn sends_bf16(&self) -> bool {
        self.wire == "bf16"
    }

    /// Returns whether workers exchange gradients while they compute.
    pub(crate) fn overlaps(&self) -> bool {
        !self.no_overlap
    }
}

/// These flags let a scheduler look after `coordinator` and `train-worker`.
#[derive(clap::Args)]
pub(crate) struct UnattendedFlags {
    /// The exit status after a clean stop before the run's end, for a scheduler to restart on
    #[arg(long, value_name = "N", env = "ACCTL_UNFINISHED_STATUS", default_value_t = 0)]
    unfinished_status: u8,
    #[command(flatten)]
    pub(crate) monitor: MonitorFlag,
}

impl UnattendedFlags {
    /// Returns the exit status after a clean stop, at the run's end or before it.
    pub(crate) fn exit_code(&self, has_finished: bool) -> ExitCode {
        if has_finished { ExitCode::SUCCESS } else { self.unfinished_status.into() }
    }
}
