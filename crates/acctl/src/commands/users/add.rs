//! `acctl user add` issues an access file to one person.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_proto::jobs::User;

use super::limits::LimitFlags;
use crate::flags::JobClientFlags;
use crate::output::print_result;

/// Write an access file for one person, which the running service takes at once
#[derive(clap::Args)]
pub(crate) struct AddUserCommand {
    /// Lower-case letters, digits and . _ -, such as a login name
    name: String,
    /// The file to write [default: NAME.toml]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// How many curves the user's unfinished jobs may have left
    #[arg(long, value_name = "N", default_value_t = 250_000)]
    max_queued: u32,
    #[command(flatten)]
    limits: LimitFlags,
    /// Let the user run workers, which compute and report everyone's curves
    #[arg(long)]
    runs_workers: bool,
    #[command(flatten)]
    service: JobClientFlags,
}

impl AddUserCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let Self { name, out, max_queued, limits, runs_workers, service } = self;
        let out = out.unwrap_or_else(|| format!("{name}.toml").into());
        let mut user = User { name, max_queued, runs_workers, ..User::default() };
        limits.apply_to(&mut user);
        let user = service.client()?.add_user(user, &out)?;

        print_result(json, &user, || {
            let out = out.display();
            let name = &user.name;
            format!("wrote {out}; give it to {name} alone, to keep as ~/.config/acctl/access.toml")
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
