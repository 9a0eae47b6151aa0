//! `acctl model list` lists the built-in models, or those that a job service holds.

use std::process::ExitCode;

use acctl_model::{Model, builtin_models};
use serde_json::Value;

use super::describe::{ModelDescription, json_as_text, stored_table};
use crate::flags::JobClientFlags;
use crate::output::{print_result, text};

/// The table of built-in models shows these fields of their descriptions.
const COLUMNS: [&str; 5] = ["name", "method", "kernel", "omega", "parameters"];

/// List the built-in models
#[derive(clap::Args)]
pub(crate) struct ListModelsCommand {
    /// List those that are published to the job service instead
    #[arg(long)]
    published: bool,
    /// List those that you have uploaded to it, with a job or to publish them
    #[arg(long, conflicts_with = "published")]
    uploaded: bool,
    #[command(flatten)]
    service: JobClientFlags,
}

impl ListModelsCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        if self.published || self.uploaded {
            let list = self.service.client()?.models()?;
            let models = if self.published { list.models } else { list.uploads };
            print_result(json, &models, || stored_table(&models))?;
        } else {
            let descriptions = builtin_descriptions()?;
            print_result(json, &descriptions, || builtin_table(&descriptions))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn builtin_descriptions() -> anyhow::Result<Vec<Value>> {
    let mut descriptions = Vec::new();
    for name in builtin_models() {
        let model = Model::open(name.as_ref())?;
        let mut description = serde_json::to_value(ModelDescription::of(&model))?;
        description["name"] = name.into();
        descriptions.push(description);
    }
    Ok(descriptions)
}

fn builtin_table(descriptions: &[Value]) -> String {
    let mut rows = vec![text::heading(&COLUMNS)];
    for description in descriptions {
        rows.push(COLUMNS.iter().map(|&key| json_as_text(&description[key])).collect());
    }
    text::table(&rows)
}
