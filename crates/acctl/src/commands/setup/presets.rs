//! `acctl presets` lists the built-in training configs, or prints one.

use std::process::ExitCode;

use acctl_train::PRESETS;
use clap::builder::PossibleValuesParser;
use serde_json::json;

use crate::output::print_result;

/// List the built-in training configs, or print one to start your own from
#[derive(clap::Args)]
pub(crate) struct PresetsCommand {
    #[arg(value_parser = PossibleValuesParser::new(preset_names()))]
    name: Option<String>,
}

impl PresetsCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let chosen = PRESETS.into_iter().find(|&(name, _)| Some(name) == self.name.as_deref());
        if let Some((name, toml)) = chosen {
            print_result(json, &json!({ "name": name, "toml": toml }), || toml.into())?;
        } else {
            let names = preset_names();
            print_result(json, &names, || names.join("\n"))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn preset_names() -> Vec<&'static str> {
    PRESETS.iter().map(|&(name, _)| name).collect()
}
