//! `acctl slurm train` submits a job that runs a coordinator, and a training worker in each task.

use std::process::ExitCode;

use acctl_net::default_access_path;
use acctl_objects::{Location, sha256};
use acctl_train::TrainConfig;
use clap::builder::NonEmptyStringValueParser;

use super::allocation::AllocationFlags;
use super::forwarded_args::ForwardedArgs;
use super::script::{JobScript, quote_for_display};
use crate::flags::{AccessFlag, TrainingFlags, UsageError};

/// Train across nodes; submit it again to resume
#[derive(clap::Args)]
pub(crate) struct SlurmTrainCommand {
    #[command(flatten)]
    training: ForwardedArgs<TrainingFlags>,
    /// Where the model, metrics and checkpoints go: a directory that the nodes share, or s3://,
    /// gs:// or az://
    #[arg(long, value_name = "URL")]
    out: Location,
    /// Publish the finished model under this name, to the job service of --access
    #[arg(long, value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    publish: Option<String>,
    #[command(flatten)]
    access: AccessFlag,
    #[command(flatten)]
    allocation: AllocationFlags,
}

impl SlurmTrainCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut script = JobScript::new("train", &self.allocation)?;

        // The config is read here only to check it.
        TrainConfig::read(&self.training.parsed.config)?;
        if self.publish.is_some() && !self.allocation.dry_run {
            acctl_jobs::checks::service(&self.access.path())?;
        }

        // The run has an access file of its own, which must be a file even if --out is a bucket.
        let out = self.out.absolute().map_err(UsageError::new)?;
        let run_access = match self.out.directory() {
            Some(directory) => directory.join("access.toml"),
            None => {
                let file_name = format!("run-{:.12}.toml", sha256(out.as_bytes()));
                default_access_path().with_file_name(file_name)
            }
        };

        script.set_array("run", &self.training.words);
        script.set("out", out);
        script.set("devices_per_worker", self.allocation.devices_per_worker().to_string());
        script.set("access", &run_access);
        script.set("publish", self.publish.unwrap_or_default());
        script.set("service", self.access.path());

        let run_access = quote_for_display(&run_access);
        let hint = format!("once it runs: acctl train-status --access {run_access}");
        script.submit(include_str!("train.sh"), &hint, json)
    }
}
