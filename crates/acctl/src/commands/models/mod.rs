//! These commands work on trained models: `acctl eval`, and the subcommands of `acctl model`.

mod describe;
mod eval;
mod import;
mod list;
mod publish;
mod remove;
mod show;

use std::process::ExitCode;

pub(super) use eval::EvalCommand;

/// List, show, import, publish and remove models
#[derive(clap::Subcommand)]
pub(crate) enum ModelCommand {
    List(list::ListModelsCommand),
    Show(show::ShowModelCommand),
    Import(import::ImportModelCommand),
    Publish(publish::PublishModelCommand),
    Remove(remove::RemoveModelCommand),
}

impl ModelCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::List(command) => command.execute(json),
            Self::Show(command) => command.execute(json),
            Self::Import(command) => command.execute(json),
            Self::Publish(command) => command.execute(json),
            Self::Remove(command) => command.execute(json),
        }
    }
}
