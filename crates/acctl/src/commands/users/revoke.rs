//! `acctl user revoke` shuts a user out.

use std::process::ExitCode;

use crate::flags::JobClientFlags;
use crate::output::{print_result, text};

/// Make a user's access file worthless; the user's jobs stay, and go on
#[derive(clap::Args)]
pub(crate) struct RevokeUserCommand {
    /// The user's name
    name: String,
    #[command(flatten)]
    service: JobClientFlags,
}

impl RevokeUserCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let user = self.service.client()?.revoke_user(&self.name)?;
        print_result(json, &user, || {
            let name = text::single_line(&user.name);
            format!("revoked {name}; `acctl jobs --all-users` shows the jobs that are left")
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
