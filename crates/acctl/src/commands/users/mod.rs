//! The subcommands of `acctl user` say who may use a job service.

mod add;
mod describe;
mod limits;
mod list;
mod revoke;
mod set;

use std::process::ExitCode;

/// Give people their own access to the job service, and take it back
#[derive(clap::Subcommand)]
pub(crate) enum UserCommand {
    Add(add::AddUserCommand),
    List(list::ListUsersCommand),
    Set(set::SetUserCommand),
    Revoke(revoke::RevokeUserCommand),
}

impl UserCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::Add(command) => command.execute(json),
            Self::List(command) => command.execute(json),
            Self::Set(command) => command.execute(json),
            Self::Revoke(command) => command.execute(json),
        }
    }
}
