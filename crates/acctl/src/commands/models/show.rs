//! `acctl model show` prints a model's description.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_model::{DEFAULT_MODEL, Model};

use super::describe::print_model;

/// Show what a model says about itself
#[derive(clap::Args)]
pub(crate) struct ShowModelCommand {
    /// A built-in model's name, or a model file
    #[arg(value_name = "NAME|PATH", default_value = DEFAULT_MODEL)]
    model: PathBuf,
}

impl ShowModelCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let model = Model::open(&self.model)?;
        print_model(&model, json)?;
        Ok(ExitCode::SUCCESS)
    }
}
