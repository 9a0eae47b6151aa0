//! The flags of commands that talk to other processes, or to a store.

use std::path::PathBuf;
use std::time::Duration;

use acctl_net::{Endpoint, default_access_path};
use acctl_objects::Credentials;
use clap::Args;

#[derive(Args)]
pub(crate) struct AccessFlag {
    /// The file with the server's address and credentials; a server writes it if it is missing
    /// [default: ~/.config/acctl/access.toml]
    #[arg(long, value_name = "FILE", env = "ACCTL_ACCESS")]
    access: Option<PathBuf>,
}

impl AccessFlag {
    pub(crate) fn path(&self) -> PathBuf {
        self.access.clone().unwrap_or_else(default_access_path)
    }

    pub(crate) fn is_named(&self) -> bool {
        self.access.is_some()
    }
}

#[derive(Args)]
pub(crate) struct ListenFlags {
    /// The address to serve on; port 0 is any free one
    #[arg(long, value_name = "ADDR", env = "ACCTL_LISTEN", default_value = "0.0.0.0:0")]
    pub(crate) listen: Endpoint,
    /// The address that others should use [default: that of --listen, or this host's name]
    #[arg(long, value_name = "HOST[:PORT]", env = "ACCTL_ADVERTISE")]
    pub(crate) advertise: Option<Endpoint>,
}

#[derive(Args)]
pub(crate) struct CredentialsFlag {
    /// With no keys in the environment, reach a bucket as this machine or pod, through the cloud's
    /// metadata service
    #[arg(long, env = "ACCTL_INSTANCE_CREDENTIALS", value_parser = clap::builder::BoolishValueParser::new())]
    instance_credentials: bool,
}

impl CredentialsFlag {
    pub(crate) fn get(&self) -> Credentials {
        if self.instance_credentials { Credentials::Instance } else { Credentials::Environment }
    }
}

/// Any free port that only this machine can reach.
pub(crate) fn loopback() -> Endpoint {
    std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()
}

/// Seconds, or a number with `s`, `m`, `h` or `d`.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [('s', 1.0), ('m', 60.0), ('h', 3600.0), ('d', 86400.0)];
    let with_unit = units.iter().find_map(|&(unit, worth)| Some((text.strip_suffix(unit)?, worth)));
    let (number, worth) = with_unit.unwrap_or((text, 1.0));
    let seconds = number.parse().ok().map(|number: f64| number * worth);
    (seconds.filter(|seconds| (0.0..=1e9).contains(seconds)).map(Duration::from_secs_f64))
        .ok_or("expected a time such as 90, 90s, 10m, 2h or 30d")
}
