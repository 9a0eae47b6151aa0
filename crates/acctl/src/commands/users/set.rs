//! `acctl user set` changes what a user may do.

use std::process::ExitCode;

use super::describe::user_table;
use super::limits::LimitFlags;
use crate::flags::JobClientFlags;
use crate::output::print_result;

/// Change a user's limits; the user's file stays as it is
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("changes").required(true).multiple(true)
    .args(["max_bytes", "max_curve_time"]))]
pub(crate) struct SetUserCommand {
    /// The user's name
    name: String,
    /// How many curves the user's unfinished jobs may have left
    #[arg(long, value_name = "N", group = "changes")]
    max_queued: Option<u32>,
    #[command(flatten)]
    limits: LimitFlags,
    /// Whether the user may run workers
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true,
        default_missing_value = "true", group = "changes")]
    runs_workers: Option<bool>,
    #[command(flatten)]
    service: JobClientFlags,
}

impl SetUserCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.service.client()?;
        let Some(mut user) = client.users()?.into_iter().find(|user| user.name == self.name) else {
            anyhow::bail!("there is no user {:?}; `acctl user list` has them", self.name);
        };
        user.max_queued = self.max_queued.unwrap_or(user.max_queued);
        user.runs_workers = self.runs_workers.unwrap_or(user.runs_workers);
        self.limits.apply_to(&mut user);

        let user = client.put_user(user)?;
        print_result(json, &user, || user_table(std::slice::from_ref(&user)))?;
        Ok(ExitCode::SUCCESS)
    }
}
