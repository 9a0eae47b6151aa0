//! `acctl forecast` says how far more Monte Carlo would narrow a result.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_physics::Verdict;
use acctl_physics::numeric::short;
use acctl_pipeline::{ForecastWidth, forecast};
use acctl_posterior::Forecast;
use acctl_results::{ResultFiles, Summary};
use anyhow::anyhow;
use serde_json::json;

use crate::output::{print_result, text};

/// Say how a result's band and observables would narrow with 4, 16 and 100 times the statistics
#[derive(clap::Args)]
pub(crate) struct ForecastCommand {
    /// The directory of one curve's result
    #[arg(value_name = "RESULT")]
    result: PathBuf,
    /// The file of the model that drew the result, unless that is built in
    #[arg(long, value_name = "PATH")]
    model: Option<PathBuf>,
}

impl ForecastCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let place = self.result.display();
        let result =
            ResultFiles::read(&self.result).map_err(|cause| anyhow!("{place}: {cause}"))?;
        if Verdict::of(&result.summary.warnings) == Verdict::Unreliable {
            tracing::warn!("this result is unreliable, and so is a forecast from its samples");
        }
        let widths = forecast(&result, self.model.as_deref())
            .map_err(|cause| anyhow!("{place}: {cause}"))?;
        let outcome = json!({ "statistics": Forecast::STATISTICS, "widths": widths });
        print_result(json, &outcome, || describe(&widths, &result.summary))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Returns a table of the band, the highest peak, and the observables that the result quotes.
fn describe(widths: &[ForecastWidth], summary: &Summary) -> String {
    let mut heading = text::heading(&["width of the 90 % interval", "now"]);
    heading.extend(Forecast::STATISTICS.map(|factor| format!("{factor} times")));
    let mut rows = vec![heading];

    let always = [
        ("band, over the spectrum", "band"),
        ("highest peak's position", "peak_position"),
        ("highest peak's width", "peak_width"),
    ];
    let always = always.map(|(label, name)| (label.to_string(), name));
    for (label, name) in always.into_iter().chain(summary.quoted_observables()) {
        if let Some(found) = widths.iter().find(|found| found.name == name) {
            let numbers = [found.now].into_iter().chain(found.widths).map(short);
            rows.push([label].into_iter().chain(numbers).chain([found.unit.clone()]).collect());
        }
    }
    format!("{}\nThis assumes that the errors are all statistical.", text::table(&rows))
}
