//! `acctl run` continues curves on this machine, and prints their main figures.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_physics::numeric::short;
use acctl_pipeline::{FinishedCurve, LocalJob};
use acctl_posterior::Observable;
use acctl_results::{HeadlineFigures, IndexRow, Summary};
use serde::Serialize;

use crate::flags::{CurveFlags, DeviceFlag, InputFlags};
use crate::output::{ProgressDisplay, print_error, print_result, text};
use crate::process::{exit_code, stop_on_signals};

/// The table shows at most this many curves. Longer jobs are listed in full in the index only.
const SHOWN_ROWS: usize = 40;

/// Continue curves on this machine
#[derive(clap::Args)]
pub(crate) struct RunCommand {
    /// Where results go; curves already finished there are skipped
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    analysis: CurveFlags,
    #[command(flatten)]
    devices: DeviceFlag,
}

/// This is what `--json` prints.
#[derive(Serialize)]
struct RunReport {
    out: String,
    computed: usize,
    /// This counts those of the computed results that have taken the place of earlier ones.
    replaced: usize,
    skipped: usize,
    failed: usize,
    not_started: usize,
    curves: Vec<CurveReport>,
}

/// This says what became of one curve.
#[derive(Serialize)]
struct CurveReport {
    name: String,
    input: String,
    status: &'static str,
    skipped: bool,
    replaced: bool,
    /// The figures are kept only if they will be printed, which saves memory in a long job.
    #[serde(flatten)]
    figures: Option<Box<HeadlineFigures>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

impl RunCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let settings = self.analysis.settings(&self.inputs)?;
        let model = self.analysis.sampling.open_model_on(Some(&settings), &self.devices)?;
        let campaign = self.inputs.campaign(&settings)?;
        let total = campaign.curves().len();
        let job = LocalJob::of(campaign, &self.out)?.overwriting(self.inputs.overwrite);
        let interrupter = stop_on_signals()?;

        let progress = ProgressDisplay::new("curves", 0, total as u64);
        let mut curves = Vec::new();
        // A job of one curve is printed in detail, which takes that curve's whole summary.
        let mut only_summary = None;
        let on_finished = |finished: FinishedCurve| {
            let is_shown = json || finished.position < SHOWN_ROWS;
            let curve = CurveReport {
                skipped: finished.skipped,
                replaced: finished.replaced,
                ..CurveReport::new(finished.row, is_shown)
            };
            if let Some(error) = &curve.error {
                print_error(error);
            }
            curves.push((finished.position, curve));
            if total == 1 {
                only_summary = finished.summary;
            }
            progress.advance();
        };
        job.run(&model, &settings, || interrupter.should_stop(), on_finished)?;
        drop(progress);

        // Curves finish in any order, but are reported in the order of the inputs.
        curves.sort_by_key(|(position, _)| *position);
        let curves = curves.into_iter().map(|(_, curve)| curve).collect();
        let report = RunReport::new(self.out.display().to_string(), curves, total);
        print_result(json, &report, || {
            if let Some(summary) = &only_summary {
                format!("{}\n{}", describe_curve(summary), report.tally())
            } else if report.failed == total {
                report.tally()
            } else {
                format!("{}\n{}", curve_table(&report.curves), report.tally())
            }
        })?;
        Ok(exit_code(report.failed == 0 && report.not_started == 0))
    }
}

impl RunReport {
    /// Counts the finished `curves` of a job that has `total` curves in all.
    fn new(out: String, curves: Vec<CurveReport>, total: usize) -> Self {
        let failed = curves.iter().filter(|curve| curve.error.is_some()).count();
        let skipped = curves.iter().filter(|curve| curve.skipped).count();
        Self {
            out,
            computed: curves.len() - failed - skipped,
            replaced: curves.iter().filter(|curve| curve.replaced).count(),
            skipped,
            failed,
            not_started: total - curves.len(),
            curves,
        }
    }

    fn tally(&self) -> String {
        let computed = text::noting_replaced("computed", self.replaced);
        let counts = [
            (self.computed, computed.as_str()),
            (self.skipped, "skipped as already finished"),
            (self.failed, "failed"),
            (self.not_started, "not started (run again to go on)"),
        ];
        text::tally(&counts, &self.out)
    }
}

impl CurveReport {
    fn new(row: IndexRow, keep_figures: bool) -> Self {
        let IndexRow { name, input, result, .. } = row;
        let (status, figures, error) = match result {
            Ok(figures) => ("ok", keep_figures.then(|| Box::new(figures)), None),
            Err(error) => ("failed", None, Some(error)),
        };
        Self { name, input, status, skipped: false, replaced: false, figures, error }
    }
}

/// Returns the position of the highest peak: with its interval, or else as the estimate has it.
fn highest_peak(figures: &HeadlineFigures) -> Option<String> {
    let highest = figures.peaks.iter().max_by(|a, b| a.height.abs().total_cmp(&b.height.abs()));
    let of_samples = figures.observables.get("peak_position").map(Observable::to_string);
    of_samples.or_else(|| highest.map(|peak| short(peak.omega)))
}

/// Describes one curve in detail, below a sketch of its spectrum.
fn describe_curve(summary: &Summary) -> String {
    let row = IndexRow::done(&summary.name, summary);
    let Ok(figures) = &row.result else { return String::new() };

    let quoted = summary.quoted();
    let temperature = row.beta.map_or("T = 0".into(), |beta| format!("β = {beta}"));
    let mut lines = vec![
        ("curve", format!("{}: {} points, {temperature}", summary.name, summary.points)),
        ("verdict", figures.verdict.name().into()),
        ("χ²/N", short(summary.chi2_per_point)),
    ];
    lines.extend(summary.upv.map(|upv| ("UPV", short(upv))));
    if !summary.has_samples() {
        lines.push(("samples", "none, and so no observables, lines or UPV".into()));
    }
    for figure in &quoted {
        let labels = std::iter::once(figure.label.as_str()).chain(std::iter::repeat(""));
        lines.extend(labels.zip(figure.text.lines().map(String::from)));
    }
    if let Some(units) = &summary.units {
        let tau = short(units.tau_ps);
        let omega = short(units.omega_mev);
        lines.push(("units", format!("τ is in units of {tau} ps, and its inverse is {omega} meV")));
    }
    lines.extend(text::notes_and_warnings(&summary.notes, &summary.warnings));

    let details = text::labelled_lines(lines);
    match acctl_report::sketch(&row) {
        Some(sketch) => format!("{sketch}\n{details}"),
        None => details,
    }
}

/// Returns a table with a row for each of the first [`SHOWN_ROWS`] curves.
fn curve_table(curves: &[CurveReport]) -> String {
    let all_figures = curves.iter().filter_map(|curve| curve.figures.as_deref());
    let has_diffusion = all_figures
        .flat_map(HeadlineFigures::shown_observables)
        .any(|(name, _)| name == "diffusion");
    let observable_title = if has_diffusion { "D" } else { "highest peak" };

    let titles = ["curve", "verdict", "χ²/N", "UPV", observable_title, "warnings"];
    let mut rows = vec![text::heading(&titles)];
    // After an interruption, later curves may have moved up, and their figures were not kept.
    let is_known = |curve: &&CurveReport| curve.figures.is_some() || curve.error.is_some();
    let shown = curves.iter().take(SHOWN_ROWS).take_while(is_known).count();
    for curve in &curves[..shown] {
        let Some(figures) = &curve.figures else {
            rows.push(vec![curve.name.clone(), "failed".into()]);
            continue;
        };
        let observable = if has_diffusion {
            figures.observables.get("diffusion").map(Observable::to_string)
        } else {
            highest_peak(figures)
        };
        rows.push(vec![
            curve.name.clone(),
            figures.verdict.name().into(),
            short(figures.chi2_per_point),
            figures.upv.map_or("-".into(), short),
            observable.unwrap_or_default(),
            text::warning_codes(&figures.warnings),
        ]);
    }

    let mut table = text::table(&rows);
    if curves.len() > shown {
        table += &format!("and {} more, listed in index.csv\n", curves.len() - shown);
    }
    table
}
