//! `acctl user list` lists a job service's users.

use std::process::ExitCode;

use super::describe::user_table;
use crate::flags::JobClientFlags;
use crate::output::print_result;

/// List the users and their limits
#[derive(clap::Args)]
pub(crate) struct ListUsersCommand {
    #[command(flatten)]
    service: JobClientFlags,
}

impl ListUsersCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let users = self.service.client()?.users()?;
        print_result(json, &users, || user_table(&users))?;
        Ok(ExitCode::SUCCESS)
    }
}
