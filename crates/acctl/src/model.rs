//! `acctl model`.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_model::{DEFAULT_MODEL, Model, ModelCard, builtin_models};
use acctl_objects::Location;
use acctl_proto::jobs::StoredModel;
use serde::Serialize;
use serde_json::Value;

use crate::import::ImportFlags;
use crate::jobs::{ServiceFlags, ago, line};
use crate::links::CredentialsFlag;
use crate::terminal;

/// List, show, import and publish models
#[derive(clap::Subcommand)]
pub(crate) enum Models {
    /// List the built-in models
    List {
        /// List those that are published to the job service instead
        #[arg(long)]
        published: bool,
        #[command(flatten)]
        service: ServiceFlags,
    },
    /// Show what a model says about itself
    Show {
        /// A built-in model's name, or a model file
        #[arg(value_name = "NAME|PATH", default_value = DEFAULT_MODEL)]
        model: PathBuf,
    },
    Import(ImportFlags),
    /// Give a model to the job service, so that jobs can name it
    Publish {
        /// A model file, or the directory or URL of a training run
        #[arg(value_name = "PATH|URL")]
        model: Location,
        /// A name that is in use moves to this model; earlier jobs keep theirs [default: the model's]
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        service: ServiceFlags,
        #[command(flatten)]
        credentials: CredentialsFlag,
    },
}

#[derive(Serialize)]
struct Description<'a> {
    sha256: &'a str,
    parameters: usize,
    /// The range of βω.
    omega: [f64; 2],
    #[serde(flatten)]
    card: &'a ModelCard,
}

impl<'a> Description<'a> {
    fn of(model: &'a Model) -> Self {
        let omega = model.span().grid().omega();
        Self {
            sha256: model.sha256(),
            parameters: model.network().parameters(),
            omega: [omega[0], omega[omega.len() - 1]].map(|end| f64::from(end as f32)),
            card: model.card(),
        }
    }
}

impl Models {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::List { published: false, .. } => list(json)?,
            Self::List { published: true, service } => {
                let models = service.client()?.published()?;
                terminal::outcome(json, &models, || published(&models))?;
            }
            Self::Publish { model, name, service, credentials } => {
                let model = service.client()?.publish(&model, name, credentials.get())?;
                terminal::outcome(json, &model, || published(std::slice::from_ref(&model)))?;
            }
            Self::Show { model } => show(&Model::open(&model)?, json)?,
            Self::Import(flags) => show(&flags.import()?, json)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Object(fields) => {
            // The rest of a card already shows what matters of the configuration.
            let shown = fields.iter().filter(|(key, value)| *key != "config" && !value.is_null());
            shown
                .map(|(key, value)| format!("{key} = {}", plain(value)))
                .collect::<Vec<_>>()
                .join(", ")
        }
        Value::Array(tables) if tables.iter().any(Value::is_object) => {
            tables.iter().map(|table| format!("({})", plain(table))).collect::<Vec<_>>().join(" ")
        }
        other => other.to_string(),
    }
}

fn list(json: bool) -> anyhow::Result<()> {
    let models = builtin_models().into_iter().map(|name| Model::open(name.as_ref()));
    let models = models.collect::<Result<Vec<Model>, _>>()?;
    let all = serde_json::to_value(models.iter().map(Description::of).collect::<Vec<_>>())?;
    terminal::outcome(json, &all, || {
        let keys = ["name", "method", "kernel", "omega", "parameters"];
        let row = |model: &Value| keys.map(|key| plain(&model[key])).to_vec();
        let rows = all.as_array().into_iter().flatten().map(row);
        terminal::table(
            &[keys.map(String::from).to_vec()].into_iter().chain(rows).collect::<Vec<_>>(),
        )
    })
}

fn published(models: &[StoredModel]) -> String {
    let row = |model: &StoredModel| {
        vec![line(&model.name), model.sha256.clone(), ago(model.published_ms)]
    };
    let heading = ["name", "sha256", "published"].map(String::from).to_vec();
    terminal::table(&Vec::from_iter([heading].into_iter().chain(models.iter().map(row))))
}

fn show(model: &Model, json: bool) -> anyhow::Result<()> {
    let description = serde_json::to_value(Description::of(model))?;
    terminal::outcome(json, &description, || {
        let fields = description.as_object().into_iter().flatten();
        let mut rows: Vec<_> = fields.map(|(key, value)| vec![key.clone(), plain(value)]).collect();
        rows.sort_by_key(|row| row[0] != "name");
        terminal::table(&rows)
    })
}
