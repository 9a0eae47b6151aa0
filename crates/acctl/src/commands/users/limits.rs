//! These flags set the limits of a user that the service has defaults for.

use std::time::Duration;

use acctl_proto::jobs::User;
use bytesize::ByteSize;

use crate::flags::parse;

/// Redis counts in floating point, which holds this many bytes exactly.
const MOST_BYTES: ByteSize = ByteSize::pib(1);

#[derive(clap::Args)]
pub(super) struct LimitFlags {
    /// How much the user's inputs, results and models may take of the store, such as 500GB [at
    /// first: 100GiB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_bytes: Option<u64>,
    /// For how long one curve of the user's may be computed [at first: 10m]
    #[arg(long, value_name = "TIME", value_parser = parse_seconds)]
    max_curve_time: Option<u64>,
}

impl LimitFlags {
    /// Changes those of a user's limits that the flags give.
    pub(super) fn apply_to(&self, user: &mut User) {
        user.max_bytes = self.max_bytes.unwrap_or(user.max_bytes);
        user.max_curve_seconds = self.max_curve_time.unwrap_or(user.max_curve_seconds);
    }
}

fn parse_size(text: &str) -> Result<u64, &'static str> {
    match text.parse() {
        Ok(size) if (ByteSize(1)..=MOST_BYTES).contains(&size) => Ok(size.as_u64()),
        _ => Err("expected a size such as 500MB or 2TiB, up to 1PiB"),
    }
}

fn parse_seconds(text: &str) -> Result<u64, &'static str> {
    let time = parse::duration(text)?;
    if time < Duration::from_secs(1) { Err("expected 1s or more") } else { Ok(time.as_secs()) }
}
