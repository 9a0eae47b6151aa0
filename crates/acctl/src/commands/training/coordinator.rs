//! `acctl coordinator` leads a training run whose workers are started separately.

use std::process::ExitCode;

use acctl_objects::Location;
use acctl_train::{Coordinator, CoordinatorOptions, TrainConfig};

use super::reporter::TrainingReporter;
use crate::flags::{
    AccessFlag, CredentialsFlag, ListenFlags, TrainingFlags, UnattendedFlags, parse,
};
use crate::process::stop_on_signals;

/// Lead a training run whose workers come and go; run it again to resume
#[derive(clap::Args)]
pub(crate) struct CoordinatorCommand {
    #[command(flatten)]
    training: TrainingFlags,
    /// Where the model, metrics and checkpoints go: a directory that the workers share, or s3://,
    /// gs:// or az://
    #[arg(long, value_name = "URL", env = "ACCTL_OUT")]
    out: Location,
    #[command(flatten)]
    listen: ListenFlags,
    #[command(flatten)]
    access: AccessFlag,
    /// Hold the first step for up to 30 seconds, until this many workers have joined
    #[arg(long, value_name = "N", env = "ACCTL_EXPECT_WORKERS", default_value_t = 1,
        value_parser = parse::count::<1, 1024>)]
    expect_workers: usize,
    /// The devices of all workers together, for a config with batch_per_device [default: one for
    /// each expected worker]
    #[arg(long, value_name = "N", env = "ACCTL_TOTAL_DEVICES",
        value_parser = parse::count::<1, 65536>)]
    total_devices: Option<usize>,
    #[command(flatten)]
    credentials: CredentialsFlag,
    #[command(flatten)]
    unattended: UnattendedFlags,
}

impl CoordinatorCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let config = TrainConfig::read(&self.training.config)?;
        let interrupter = stop_on_signals()?;
        let options = CoordinatorOptions {
            out: self.out,
            credentials: self.credentials.source(),
            access: self.access.path(),
            listen: self.listen.listen,
            advertise: self.listen.advertise,
            until: self.training.last_step(),
            expected: self.expect_workers,
            bf16: self.training.sends_bf16(),
            overlaps: self.training.overlaps(),
            total_devices: self.total_devices.unwrap_or(self.expect_workers),
        };
        let _monitor = self.unattended.monitor.start(&["store"])?;
        let coordinator = Coordinator::open(config, &options)?;

        let model = coordinator.model_place();
        let first_step = coordinator.first;
        let last_step = coordinator.until;
        let mut reporter = TrainingReporter::start(first_step, last_step, coordinator.batch, "");
        let should_stop = || interrupter.should_stop();
        let step = coordinator.run(should_stop, |progress| reporter.update(progress))?;

        reporter.finish(step, model, None, json)?;
        Ok(self.unattended.exit_code(step >= last_step))
    }
}
