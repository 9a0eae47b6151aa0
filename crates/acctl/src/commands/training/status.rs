//! `acctl train-status` asks a coordinator how its run and its workers are doing.

use std::process::ExitCode;

use acctl_physics::numeric::short;
use acctl_proto::training::{RunStatus, WorkerStatus};

use crate::flags::AccessFlag;
use crate::output::{print_result, text};

/// Show how a live training run is going
#[derive(clap::Args)]
pub(crate) struct TrainStatusCommand {
    #[command(flatten)]
    access: AccessFlag,
}

impl TrainStatusCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let status = acctl_train::status(&self.access.path())?;
        print_result(json, &status, || {
            if status.workers.is_empty() {
                run_table(&status)
            } else {
                format!("{}\n{}", run_table(&status), worker_table(&status.workers))
            }
        })?;
        Ok(ExitCode::SUCCESS)
    }
}

fn run_table(status: &RunStatus) -> String {
    let RunStatus { activity, step, steps, saved_step, .. } = status;
    let lines = [
        ("state", activity.clone()),
        ("step", format!("{step} of {steps}; saved at {saved_step}")),
        ("loss", or_dash(status.loss.map(|loss| format!("{loss:.4}")))),
        ("examples/s", or_dash(status.examples_per_second.map(short))),
        ("exchange", or_dash(status.exchange_seconds.map(in_milliseconds))),
        ("ETA", or_dash(text::time_left(status.eta_seconds))),
    ];
    text::table(&lines.map(|(label, value)| vec![label.into(), value]))
}

fn worker_table(workers: &[WorkerStatus]) -> String {
    let mut rows =
        vec![text::heading(&["worker", "share", "examples/s", "waiting/step", "devices"])];
    for worker in workers {
        rows.push(vec![
            worker.name.clone(),
            format!("{:.1} %", 100.0 * worker.share),
            or_dash(worker.examples_per_second.map(short)),
            or_dash(worker.waiting_seconds.map(in_milliseconds)),
            worker.devices.clone(),
        ]);
    }
    text::table(&rows)
}

/// Puts a dash in place of a figure that is not known yet.
fn or_dash(figure: Option<String>) -> String {
    figure.unwrap_or_else(|| "-".into())
}

fn in_milliseconds(seconds: f64) -> String {
    format!("{} ms", short(1e3 * seconds))
}
