//! `acctl access`, `presets` and `completions`: files to set an installation up with.

use std::io::Write;
use std::process::ExitCode;

use acctl_net::{AccessFile, Endpoint, ServerRole};
use acctl_train::PRESETS;
use clap::builder::PossibleValuesParser;
use serde_json::json;

use crate::links::AccessFlag;
use crate::terminal;

fn with_port(text: &str) -> Result<Endpoint, &'static str> {
    Some(text.parse()?).filter(|address: &Endpoint| address.port != 0).ok_or("expected HOST:PORT")
}

/// Write a new access file for servers at fixed addresses, to be mounted as a secret
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("servers").required(true).multiple(true))]
pub(crate) struct NewAccess {
    /// Where the job service will be found; may be repeated. The certificate is valid for each host
    #[arg(long, value_name = "HOST:PORT", value_parser = with_port, group = "servers")]
    job_service: Vec<Endpoint>,
    /// Where the coordinator will be found; may be repeated
    #[arg(long, value_name = "HOST:PORT", value_parser = with_port, group = "servers")]
    coordinator: Vec<Endpoint>,
    #[command(flatten)]
    access: AccessFlag,
}

impl NewAccess {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let services =
            self.job_service.into_iter().map(|address| (ServerRole::JobService, address));
        let leader = self.coordinator.into_iter().map(|address| (ServerRole::Coordinator, address));
        let path = self.access.path();
        AccessFile::create(&path, &services.chain(leader).collect::<Vec<_>>())?;
        let path = path.display().to_string();
        terminal::outcome(json, &json!({ "access": path }), || format!("wrote {path}"))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// List the built-in training configs, or print one to start your own from
#[derive(clap::Args)]
pub(crate) struct Presets {
    #[arg(value_parser = PossibleValuesParser::new(PRESETS.map(|preset| preset.0)))]
    name: Option<String>,
}

impl Presets {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        match PRESETS.iter().find(|preset| Some(preset.0) == self.name.as_deref()) {
            Some(&(name, toml)) => {
                terminal::outcome(json, &json!({ "name": name, "toml": toml }), || toml.into())?;
            }
            None => {
                let names = PRESETS.map(|preset| preset.0);
                terminal::outcome(json, &names, || names.join("\n"))?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Print a script that completes acctl's commands and flags in a shell
#[derive(clap::Args)]
pub(crate) struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub(crate) fn execute(self, mut command: clap::Command) -> anyhow::Result<ExitCode> {
        // The generator panics if it cannot write.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "acctl", &mut script);
        std::io::stdout().write_all(&script)?;
        Ok(ExitCode::SUCCESS)
    }
}
