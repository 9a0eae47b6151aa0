//! Lets the Python package do what `acctl run` does, within Python's own process.
//!
//! The package passes command-line arguments, so it has the command's flags, checks and results.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use acctl_pipeline::{FinishedCurve, LocalJob, Verdict, Warning};
use clap::{ArgAction, CommandFactory, Parser};
use serde::Serialize;

use crate::flags::{CurveFlags, DeviceFlag, InputFlags, UsageError, is_usage_error, parse};
pub use crate::process::set_own_program;

/// These are the arguments of `acctl run`, with no `--help` that would print.
#[derive(Parser)]
#[command(name = "acctl run", no_binary_name = true, disable_help_flag = true)]
struct RunArguments {
    #[arg(long)]
    out: PathBuf,
    #[arg(long, env = "ACCTL_THREADS", value_parser = parse::count::<1, 1024>)]
    threads: Option<usize>,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    analysis: CurveFlags,
    #[command(flatten)]
    devices: DeviceFlag,
}

/// Says how a flag of `acctl run` takes its value.
#[derive(Serialize)]
pub struct FlagShape {
    /// This is the flag's main name, even in the entry for one of its aliases.
    name: String,
    is_switch: bool,
    is_repeated: bool,
}

/// Returns each flag of `acctl run`, under its name and under each alias.
pub fn run_flags() -> BTreeMap<String, FlagShape> {
    let mut flags = BTreeMap::new();
    for argument in RunArguments::command().get_arguments() {
        let Some(name) = argument.get_long().filter(|_| !argument.is_hide_set()) else { continue };
        let aliases = argument.get_visible_aliases().unwrap_or_default();
        for spelling in aliases.into_iter().chain([name]) {
            let shape = FlagShape {
                name: name.into(),
                is_switch: matches!(argument.get_action(), ArgAction::SetTrue),
                is_repeated: matches!(argument.get_action(), ArgAction::Append),
            };
            flags.insert(spelling.into(), shape);
        }
    }
    flags
}

/// Lets another thread follow a run, and stop it.
#[derive(Default)]
pub struct RunControl {
    /// Once this is set, the curves in progress are dropped, and the finished ones are indexed.
    pub should_stop: AtomicBool,
    pub finished_curves: AtomicUsize,
    /// This is 0 until the inputs have been opened.
    pub all_curves: AtomicUsize,
}

/// Says what became of a run's curves.
#[derive(Default, Serialize)]
pub struct RunOutcome {
    /// These are the names of the results, in the order of the inputs.
    names: Vec<String>,
    /// Each curve that failed has the reason here, under its name.
    failures: BTreeMap<String, String>,
    /// This many results have taken the place of earlier ones.
    replaced: usize,
    /// If a result has got a longer name because its own was taken, these are the two.
    renamed: Option<(String, String)>,
    /// Each kind of warning is here once, under its code.
    warnings: BTreeMap<String, WarningTally>,
}

/// Counts the curves that have one kind of warning, and keeps one of them as an example.
#[derive(Serialize)]
struct WarningTally {
    curves: usize,
    /// This is the verdict that the warning leads to.
    verdict: Verdict,
    /// These are the name and the message of one curve that has it.
    name: String,
    message: String,
}

/// Says why a whole run could not be done.
pub struct RunError {
    pub message: String,
    /// Whether the fault lies in what was asked for, so that the command would exit with 2.
    pub is_usage: bool,
}

/// Does what `acctl run` does with these `arguments`, on threads of its own, and prints nothing.
///
/// With `keeps_lone_samples`, a run of just one curve is done as with `--keep-samples`, unless it
/// asks for no samples.
pub fn run(
    arguments: Vec<OsString>,
    keeps_lone_samples: bool,
    control: &RunControl,
) -> Result<RunOutcome, RunError> {
    let arguments = RunArguments::try_parse_from(arguments).map_err(without_usage_lines);
    arguments
        .and_then(|arguments| arguments.run(keeps_lone_samples, control))
        .map_err(|error| RunError { message: error.to_string(), is_usage: is_usage_error(&error) })
}

/// Keeps the first paragraph of clap's message, since the rest is about typing the command.
fn without_usage_lines(error: clap::Error) -> anyhow::Error {
    let text = error.to_string();
    let cause = text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
    UsageError::new(cause.split_whitespace().collect::<Vec<_>>().join(" ")).into()
}

impl RunArguments {
    fn run(self, keeps_lone_samples: bool, control: &RunControl) -> anyhow::Result<RunOutcome> {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0));
        let pool = Arc::new(builder.build()?);
        let mut settings = self.analysis.settings(&self.inputs)?;
        let sampling = &self.analysis.sampling;
        let model = pool.install(|| sampling.open_model_on(Some(&settings), &self.devices))?;
        let campaign = pool.install(|| self.inputs.campaign(&settings))?;

        let usual_names = campaign.names();
        let count = usual_names.len();
        settings.request.keep_samples |=
            keeps_lone_samples && count == 1 && settings.request.samples > 0;
        control.all_curves.store(count, Ordering::Relaxed);

        let mut outcome = RunOutcome { names: vec![String::new(); count], ..RunOutcome::default() };
        let on_finished = |finished| {
            outcome.add(finished);
            control.finished_curves.fetch_add(1, Ordering::Relaxed);
        };
        let job = LocalJob::of(campaign, &self.out)?.overwriting(self.inputs.overwrite);
        let job = job.in_pool(pool).stopping_within_curves();
        job.run(&model, &settings, || control.should_stop.load(Ordering::Relaxed), on_finished)?;
        let mut names = usual_names.into_iter().zip(outcome.names.iter().cloned());
        outcome.renamed = names.find(|(usual, given)| usual != given);
        Ok(outcome)
    }
}

impl RunOutcome {
    fn add(&mut self, FinishedCurve { position, row, replaced, .. }: FinishedCurve) {
        self.replaced += usize::from(replaced);
        match row.result {
            Ok(figures) => {
                let mut seen_codes = HashSet::new();
                for warning in figures.warnings {
                    if seen_codes.insert(warning.code.clone()) {
                        self.count_warning(&row.name, warning);
                    }
                }
            }
            Err(error) => {
                self.failures.insert(row.name.clone(), error);
            }
        }
        self.names[position] = row.name;
    }

    fn count_warning(&mut self, name: &str, warning: Warning) {
        let tally = self.warnings.entry(warning.code.clone()).or_insert_with(|| WarningTally {
            curves: 0,
            verdict: Verdict::of(std::slice::from_ref(&warning)),
            name: name.into(),
            message: warning.message,
        });
        tally.curves += 1;
    }
}
