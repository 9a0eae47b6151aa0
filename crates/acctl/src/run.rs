//! `acctl run`.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_physics::numeric::{resolved, short};
use acctl_pipeline::LocalJob;
use acctl_posterior::{Observable, Peak};
use acctl_results::{HeadlineFigures, IndexRow, Summary};
use serde::Serialize;

use crate::flags::{CurveFlags, DeviceFlag};
use crate::input::InputFlags;
use crate::signal;
use crate::terminal::{self, Progress};

/// Longer jobs are listed in full in the index only.
const SHOWN_ROWS: usize = 40;

/// Continue curves on this machine
#[derive(clap::Args)]
pub(crate) struct Run {
    /// Where results go; curves already finished there are skipped
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    flags: CurveFlags,
    #[command(flatten)]
    devices: DeviceFlag,
}

#[derive(Serialize)]
struct CurveOutcome {
    name: String,
    input: String,
    status: &'static str,
    skipped: bool,
    #[serde(flatten)]
    figures: Option<Box<HeadlineFigures>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

#[derive(Serialize)]
struct Outcome {
    out: String,
    computed: usize,
    skipped: usize,
    failed: usize,
    not_started: usize,
    curves: Vec<CurveOutcome>,
}

impl Run {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let settings = self.flags.settings(&self.inputs)?;
        let (model, campaign) = (
            self.flags.sampling.model(Some(&settings), &self.devices)?,
            self.inputs.campaign(&settings)?,
        );
        let total = campaign.curves().len();
        let (job, interrupter) = (LocalJob::of(campaign, &self.out)?, signal::interrupter()?);

        let progress = Progress::new("curves", 0, total as u64);
        let (mut curves, mut only) = (Vec::new(), None);
        job.run(
            &model,
            &settings,
            || interrupter.should_stop(),
            |finished| {
                let IndexRow { name, input, result, .. } = finished.row;
                let is_shown = json || finished.position < SHOWN_ROWS;
                let error = result.as_ref().err().cloned();
                let figures = result.ok().filter(|_| is_shown).map(Box::new);
                error.iter().for_each(|error| terminal::error(error));
                let status = if error.is_none() { "ok" } else { "failed" };
                let skipped = finished.skipped;
                curves.push((
                    finished.position,
                    CurveOutcome { name, input, status, skipped, figures, error },
                ));
                only = finished.summary.filter(|_| total == 1);
                progress.advance(String::new());
            },
        )?;
        drop(progress);

        curves.sort_by_key(|(position, _)| *position);
        let curves: Vec<CurveOutcome> = curves.into_iter().map(|(_, curve)| curve).collect();
        let failed = curves.iter().filter(|curve| curve.error.is_some()).count();
        let skipped = curves.iter().filter(|curve| curve.skipped).count();
        let outcome = Outcome {
            out: self.out.display().to_string(),
            computed: curves.len() - failed - skipped,
            skipped,
            failed,
            not_started: total - curves.len(),
            curves,
        };
        terminal::outcome(json, &outcome, || {
            let body = match &only {
                Some(summary) => details(summary),
                None if failed == total => return tally(&outcome),
                None => overview(&outcome.curves),
            };
            format!("{body}\n{}", tally(&outcome))
        })?;
        Ok(terminal::exit(failed + outcome.not_started == 0))
    }
}

fn with_error(observable: &Observable) -> String {
    let Observable { mean, std, unit, .. } = observable;
    format!("{} ± {} {unit}", resolved(*mean, *std), short(*std))
}

/// Only a mass says that a curve is a velocity autocorrelation.
fn diffusion(figures: &HeadlineFigures) -> Option<&Observable> {
    figures.observables.get("diffusion").filter(|found| found.unit != "ħ/m")
}

fn details(summary: &Summary) -> String {
    let row = IndexRow::done(&summary.name, summary);
    let Ok(figures) = &row.result else { return String::new() };
    let with_range = |o: &Observable| {
        format!(
            "{} (90 %: {} to {})",
            with_error(o),
            resolved(o.q05, o.std),
            resolved(o.q95, o.std)
        )
    };
    let peak =
        |peak: &Peak| format!("{} (in {:.0} % of samples)", short(peak.omega), 100.0 * peak.share);
    let mut rows = vec![
        ("curve", format!("{}: {} points, β = {}", summary.name, summary.points, summary.beta)),
        ("verdict", figures.verdict.name().into()),
        ("χ²/N", short(summary.chi2_per_point)),
        ("UPV", short(summary.upv)),
        ("peaks", summary.peaks.iter().map(peak).collect::<Vec<_>>().join(", ")),
    ];
    rows.extend(diffusion(figures).map(|found| ("D", with_range(found))));
    let fermionic = [("∫A dω", "moment_0"), ("occupation", "occupation")];
    if figures.observables.contains_key("occupation") {
        let row = |(title, name)| Some((title, with_range(figures.observables.get::<str>(name)?)));
        rows.extend(fermionic.into_iter().filter_map(row));
    }
    let windows = figures.observables.iter().filter(|(name, _)| name.starts_with("weight_"));
    rows.extend(windows.map(|(name, found)| (&**name, with_range(found))));
    if let Some(units) = &summary.units {
        let (tau, omega) = (short(units.tau_ps), short(units.omega_mev));
        rows.push(("units", format!("τ is in units of {tau} ps, and its inverse is {omega} meV")));
    }
    rows.extend(terminal::remarks(&summary.notes, &summary.warnings));
    let sketch = acctl_report::sketch(&row).map_or(String::new(), |sketch| sketch + "\n");
    sketch + &terminal::facts(rows)
}

fn overview(curves: &[CurveOutcome]) -> String {
    let with_diffusion =
        curves.iter().any(|curve| curve.figures.as_deref().and_then(diffusion).is_some());
    let (shown, title) =
        if with_diffusion { ("diffusion", "D") } else { ("peak_position", "highest peak") };
    let mut rows =
        vec![["curve", "verdict", "χ²/N", "UPV", title, "warnings"].map(String::from).into()];
    rows.extend(curves.iter().take(SHOWN_ROWS).map(|curve| match &curve.figures {
        Some(figures) => vec![
            curve.name.clone(),
            figures.verdict.name().into(),
            short(figures.chi2_per_point),
            short(figures.upv),
            figures.observables.get(shown).map_or(String::new(), with_error),
            figures.warnings.iter().map(|warning| &*warning.code).collect::<Vec<_>>().join(" "),
        ],
        None => vec![curve.name.clone(), "failed".into()],
    }));
    let mut text = terminal::table(&rows);
    if curves.len() > SHOWN_ROWS {
        text += &format!("and {} more, listed in index.csv\n", curves.len() - SHOWN_ROWS);
    }
    text
}

fn tally(outcome: &Outcome) -> String {
    let counts = [
        (outcome.computed, "computed"),
        (outcome.skipped, "skipped as already finished"),
        (outcome.failed, "failed"),
        (outcome.not_started, "not started (run again to go on)"),
    ];
    terminal::tally(&counts, &outcome.out)
}
