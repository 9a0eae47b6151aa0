//! `acctl report` draws the HTML report again from stored results.

use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;

use crate::output::{print_result, text};

/// Draw the report of a directory of results again
#[derive(clap::Args)]
pub(crate) struct ReportCommand {
    /// What `run` or `fetch` left
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Only the curves with these names, or that match these quoted patterns
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Where the page goes [default: DIR/report.html]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl ReportCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let out = self.out.unwrap_or_else(|| self.directory.join(acctl_results::REPORT));
        let curves = acctl_pipeline::redraw(&self.directory, &self.names, &out)?;

        let result = json!({ "report": out.to_string_lossy(), "curves": curves });
        print_result(json, &result, || {
            format!("{}; see {}", text::counted(curves as u64, "curve"), out.display())
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
