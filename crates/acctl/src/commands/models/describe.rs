//! This file describes models for the subcommands of `acctl model`, in JSON and in text.

use acctl_model::{Model, ModelCard};
use acctl_proto::jobs::StoredModel;
use bytesize::ByteSize;
use serde::Serialize;
use serde_json::Value;

use crate::output::{print_result, text};

/// This is what `--json` prints for a model. The text is made from the same JSON.
#[derive(Serialize)]
pub(super) struct ModelDescription<'a> {
    sha256: &'a str,
    parameters: usize,
    /// These are the least and the greatest βω of the model's grid, rounded to f32.
    omega: [f64; 2],
    #[serde(flatten)]
    card: &'a ModelCard,
}

impl<'a> ModelDescription<'a> {
    pub(super) fn of(model: &'a Model) -> Self {
        let omega = model.span().grid().omega();
        let ends = [omega[0], omega[omega.len() - 1]];
        Self {
            sha256: model.sha256(),
            parameters: model.network().parameters(),
            omega: ends.map(|end| f64::from(end as f32)),
            card: model.card(),
        }
    }
}

/// Prints every field of a model's description.
pub(super) fn print_model(model: &Model, json: bool) -> anyhow::Result<()> {
    let description = serde_json::to_value(ModelDescription::of(model))?;
    print_result(json, &description, || {
        let mut rows = Vec::new();
        if let Value::Object(fields) = &description {
            for (key, value) in fields {
                rows.push(vec![key.clone(), json_as_text(value)]);
            }
        }
        // The name comes first. The sort is stable, so the other rows keep their order.
        rows.sort_by_key(|row| row[0] != "name");
        text::table(&rows)
    })
}

/// Formats a part of a model's description on one line, without JSON's braces around its tables.
pub(super) fn json_as_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Object(fields) => {
            let mut parts = Vec::new();
            for (key, value) in fields {
                // The rest of a card already shows what matters of the configuration.
                if key != "config" && !value.is_null() {
                    parts.push(format!("{key} = {}", json_as_text(value)));
                }
            }
            parts.join(", ")
        }
        Value::Array(items) if items.iter().any(Value::is_object) => {
            let parts: Vec<String> =
                items.iter().map(|item| format!("({})", json_as_text(item))).collect();
            parts.join(" ")
        }
        other => other.to_string(),
    }
}

/// Returns a table of models that a job service holds.
pub(super) fn stored_table(models: &[StoredModel]) -> String {
    let mut rows = vec![text::heading(&["name", "owner", "size", "sha256", "added"])];
    for model in models {
        rows.push(vec![
            text::single_line(&model.name),
            text::single_line(&model.owner),
            ByteSize(model.bytes).to_string(),
            model.sha256.clone(),
            text::ago(model.published_ms),
        ]);
    }
    text::table(&rows)
}
