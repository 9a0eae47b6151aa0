//! `acctl access` writes an access file before any server has started.

use std::process::ExitCode;

use acctl_net::{AccessFile, Endpoint, ServerRole};
use serde_json::json;

use crate::flags::AccessFlag;
use crate::output::print_result;

/// Write a new access file for servers at fixed addresses, to be mounted as a secret
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("servers").required(true).multiple(true))]
pub(crate) struct AccessCommand {
    /// Where the job service will be found; may be repeated. The certificate is valid for each host
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_fixed_address, group = "servers")]
    job_service: Vec<Endpoint>,
    /// Where the coordinator will be found; may be repeated
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_fixed_address, group = "servers")]
    coordinator: Vec<Endpoint>,
    #[command(flatten)]
    access: AccessFlag,
}

impl AccessCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut servers = Vec::new();
        for address in self.job_service {
            servers.push((ServerRole::JobService, address));
        }
        for address in self.coordinator {
            servers.push((ServerRole::Coordinator, address));
        }

        let path = self.access.path();
        AccessFile::create(&path, &servers)?;

        let path = path.display().to_string();
        print_result(json, &json!({ "access": path }), || format!("wrote {path}"))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Parses an address that has a port other than 0.
fn parse_fixed_address(text: &str) -> Result<Endpoint, &'static str> {
    let address: Endpoint = text.parse()?;
    if address.port == 0 {
        return Err("expected HOST:PORT");
    }
    Ok(address)
}
