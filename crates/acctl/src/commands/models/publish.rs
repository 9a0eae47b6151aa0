//! `acctl model publish` sends a model to the job service.

use std::process::ExitCode;

use acctl_objects::Location;

use super::describe::stored_table;
use crate::flags::{CredentialsFlag, JobClientFlags};
use crate::output::print_result;

/// Give a model to the job service, so that jobs can name it
#[derive(clap::Args)]
pub(crate) struct PublishModelCommand {
    /// A model file, or the directory or URL of a training run
    #[arg(value_name = "PATH|URL")]
    model: Location,
    /// A name that is in use moves to this model; earlier jobs keep theirs [default: the model's]
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    service: JobClientFlags,
    #[command(flatten)]
    credentials: CredentialsFlag,
}

impl PublishModelCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let credentials = self.credentials.source();
        let model = self.service.client()?.publish(&self.model, self.name, credentials)?;
        print_result(json, &model, || stored_table(std::slice::from_ref(&model)))?;
        Ok(ExitCode::SUCCESS)
    }
}
