//! `acctl inspect`.

use std::process::ExitCode;

use acctl_formats::{ColumnRole, CurveReading, Labels, ValueSource};
use acctl_physics::Warning;
use acctl_physics::numeric::{short, sorted};
use rayon::prelude::*;
use serde::Serialize;

use crate::input::InputFlags;
use crate::terminal;

/// More curves than this are shown a row each.
const SHOWN_IN_FULL: usize = 6;

/// Show how files will be read, without sampling
#[derive(clap::Args)]
pub(crate) struct Inspect {
    /// List the points as they will be used
    #[arg(long)]
    points: bool,
    #[command(flatten)]
    inputs: InputFlags,
}

#[derive(Serialize)]
struct Found {
    labels: Labels,
    points: usize,
    columns: Vec<ColumnRole>,
    beta: f64,
    beta_source: ValueSource,
    noise_source: ValueSource,
    correlated: bool,
    /// The least and the greatest.
    tau_range: [f64; 2],
    g_range: [f64; 2],
    sigma_range: [f64; 2],
    notes: Vec<String>,
    warnings: Vec<Warning>,
    #[serde(flatten)]
    values: Option<Values>,
}

#[derive(Serialize)]
struct Values {
    tau: Vec<f64>,
    g: Vec<f64>,
    sigma: Vec<f64>,
}

#[derive(Serialize)]
struct Seen {
    name: String,
    input: String,
    /// What `--select` calls it, if its file has others.
    curve: Option<String>,
    status: &'static str,
    #[serde(flatten)]
    found: Option<Found>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

#[derive(Serialize)]
struct Outcome {
    failed: usize,
    curves: Vec<Seen>,
}

impl Found {
    fn new(reading: CurveReading, labels: Labels, with_values: bool) -> Self {
        let CurveReading { curve, columns, beta_source, noise_source, notes, warnings, .. } =
            reading;
        let tau = curve.tau().iter().map(|tau| tau * curve.beta()).collect();
        let values = Values { tau, g: curve.g().into(), sigma: curve.noise().sigma().into() };
        let range = |values: &[f64]| {
            let all = sorted(values.iter().copied());
            [all[0], all[all.len() - 1]]
        };
        Self {
            labels,
            points: values.g.len(),
            columns,
            beta: curve.beta(),
            beta_source,
            noise_source,
            correlated: curve.noise().is_correlated(),
            tau_range: range(&values.tau),
            g_range: range(&values.g),
            sigma_range: range(&values.sigma),
            notes,
            warnings,
            values: with_values.then_some(values),
        }
    }
}

impl Inspect {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let settings = self.inputs.settings();
        let campaign = self.inputs.campaign(&settings)?;
        let see = |(place, (name, (file, part))): (usize, (String, (&std::path::Path, &str)))| {
            let found = campaign.task(place, &name, &settings).and_then(|task| {
                Ok(Found::new(task.read(&settings)?, task.labels().clone(), self.points))
            });
            let error = found.as_ref().err().map(ToString::to_string);
            let status = if error.is_none() { "ok" } else { "failed" };
            let curve = (!part.is_empty()).then(|| part.into());
            Seen {
                name,
                input: file.display().to_string(),
                curve,
                status,
                found: found.ok(),
                error,
            }
        };
        let all: Vec<_> = campaign.names().into_iter().zip(campaign.curves()).enumerate().collect();
        // In order, so that the curves of a file come while it is open.
        let mut curves: Vec<(usize, Seen)> =
            all.into_iter().par_bridge().map(|one| (one.0, see(one))).collect();
        curves.sort_by_key(|(place, _)| *place);
        let curves: Vec<Seen> = curves.into_iter().map(|(_, seen)| seen).collect();
        let errors = || curves.iter().filter_map(|seen| seen.error.as_deref());
        errors().for_each(terminal::error);
        let outcome = Outcome { failed: errors().count(), curves };
        terminal::outcome(json, &outcome, || {
            let found = outcome.curves.iter().filter_map(|seen| Some((seen, seen.found.as_ref()?)));
            let found: Vec<(&Seen, &Found)> = found.collect();
            let body = match self.points || found.len() <= SHOWN_IN_FULL {
                true => found.iter().map(|(seen, found)| in_full(seen, found) + "\n").collect(),
                false => in_rows(&found),
            };
            let failed = if outcome.failed > 0 {
                format!(", {} failed", outcome.failed)
            } else {
                String::new()
            };
            format!("{body}{} read{failed}", terminal::counted(found.len() as u64, "curve"))
        })?;
        Ok(terminal::exit(outcome.failed == 0))
    }
}

fn word(value: impl Serialize) -> String {
    serde_json::json!(value).as_str().unwrap_or_default().into()
}

fn span([low, high]: [f64; 2]) -> String {
    if low == high { short(low) } else { format!("{} to {}", short(low), short(high)) }
}

fn labels(found: &Found) -> String {
    found
        .labels
        .iter()
        .map(|(name, value)| format!("{name} = {value}"))
        .collect::<Vec<_>>()
        .join(", ")
}

fn errors(found: &Found) -> String {
    let kind = if found.correlated { "correlated" } else { "independent" };
    format!("{}, {kind} ({})", span(found.sigma_range), word(found.noise_source))
}

fn in_full(seen: &Seen, found: &Found) -> String {
    let part = seen.curve.as_ref().map_or(String::new(), |part| format!(", --select {part}"));
    let mut rows = vec![
        ("curve", format!("{} ({}{part})", seen.name, seen.input)),
        ("labels", labels(found)),
        ("columns", found.columns.iter().map(word).collect::<Vec<_>>().join(",")),
        ("β", format!("{} ({})", found.beta, word(found.beta_source))),
        ("τ", format!("{} points, {}", found.points, span(found.tau_range))),
        ("G", span(found.g_range)),
        ("errors", errors(found)),
    ];
    rows.extend(terminal::remarks(&found.notes, &found.warnings));
    let mut text = terminal::facts(rows);
    if let Some(Values { tau, g, sigma }) = &found.values {
        let row = |i: usize| [tau[i], g[i], sigma[i]].map(|value| format!("{value:?}")).into();
        let heading = ["tau", "G", "error"].map(String::from).into();
        text += &terminal::table(
            &[heading].into_iter().chain((0..g.len()).map(row)).collect::<Vec<_>>(),
        );
    }
    text
}

/// Each different note is given once, below the table.
fn in_rows(all: &[(&Seen, &Found)]) -> String {
    let mut rows =
        vec![["curve", "points", "β", "errors", "labels", "warnings"].map(String::from).into()];
    let mut notes = std::collections::BTreeMap::<&String, u64>::new();
    for (seen, found) in all {
        let codes: Vec<&str> = found.warnings.iter().map(|warning| &*warning.code).collect();
        let beta = format!("{} ({})", found.beta, word(found.beta_source));
        rows.push(vec![
            seen.name.clone(),
            found.points.to_string(),
            beta,
            errors(found),
            labels(found),
            codes.join(" "),
        ]);
        found.notes.iter().for_each(|note| *notes.entry(note).or_default() += 1);
    }
    let notes = notes
        .iter()
        .map(|(note, &count)| ("note", format!("{note} ({})", terminal::counted(count, "curve"))));
    format!("{}\n{}", terminal::table(&rows), terminal::facts(notes.collect()))
}
