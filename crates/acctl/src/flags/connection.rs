//! These flags say how a command reaches other processes or a store, and how it is reached.

use std::path::PathBuf;

use acctl_net::{Endpoint, default_access_path};
use acctl_objects::Credentials;
use clap::builder::BoolishValueParser;

#[derive(clap::Args)]
pub(crate) struct AccessFlag {
    /// The file with the server's address and credentials; a server writes it if it is missing
    /// [default: ~/.config/acctl/access.toml]
    #[arg(long, value_name = "FILE", env = "ACCTL_ACCESS")]
    access: Option<PathBuf>,
}

impl AccessFlag {
    /// Returns the access file that the user named, or else the default one.
    pub(crate) fn path(&self) -> PathBuf {
        self.access.clone().unwrap_or_else(default_access_path)
    }

    /// Returns whether the user named a file, with the flag or with its variable.
    pub(crate) fn is_given(&self) -> bool {
        self.access.is_some()
    }
}

#[derive(clap::Args)]
pub(crate) struct ListenFlags {
    /// The address to serve on; port 0 is any free one
    #[arg(long, value_name = "ADDR", env = "ACCTL_LISTEN", default_value = "0.0.0.0:0")]
    pub(crate) listen: Endpoint,
    /// The address that others should use [default: that of --listen, or this host's name]
    #[arg(long, value_name = "HOST[:PORT]", env = "ACCTL_ADVERTISE")]
    pub(crate) advertise: Option<Endpoint>,
}

#[derive(clap::Args)]
pub(crate) struct CredentialsFlag {
    /// With no keys in the environment, reach a bucket as this machine or pod, through the cloud's
    /// metadata service
    #[arg(long, env = "ACCTL_INSTANCE_CREDENTIALS", value_parser = BoolishValueParser::new())]
    instance_credentials: bool,
}

impl CredentialsFlag {
    /// Returns where the credentials for a bucket may come from.
    pub(crate) fn source(&self) -> Credentials {
        if self.instance_credentials { Credentials::Instance } else { Credentials::Environment }
    }
}
