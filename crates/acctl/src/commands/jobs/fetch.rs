//! `acctl fetch` copies a job's results from the service into a directory.

use std::path::PathBuf;
use std::process::ExitCode;

use acctl_jobs::FetchSummary;
use serde_json::json;

use super::selector::JobSelector;
use crate::output::{ProgressDisplay, print_result, text};
use crate::process::exit_code;

/// Copy a job's finished results here; run it again for the rest
#[derive(clap::Args)]
pub(crate) struct FetchCommand {
    #[command(flatten)]
    selector: JobSelector,
    /// Where results go; those already there are skipped
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// A result may replace that of another curve with the same name
    #[arg(long)]
    overwrite: bool,
}

impl FetchCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let (job, client) = self.selector.find()?;

        // The display starts at the first call, which tells how many results are to come.
        let mut progress = None;
        let summary = client.fetch(&job, &self.out, self.overwrite, |done, total| {
            let progress =
                progress.get_or_insert_with(|| ProgressDisplay::new("results", 0, total as u64));
            progress.set(done as u64, String::new());
        })?;
        drop(progress);

        let FetchSummary { fetched, replaced, skipped, failed, pending, damaged } = summary;
        let out = self.out.display().to_string();
        let result = json!({
            "id": job.id,
            "out": out,
            "fetched": fetched,
            "replaced": replaced,
            "skipped": skipped,
            "failed": failed,
            "pending": pending,
            "damaged": damaged,
        });
        let label = text::noting_replaced("fetched", replaced);
        let counts = [
            (fetched, label.as_str()),
            (skipped, "skipped as already here"),
            (failed, "failed"),
            (pending, "not computed yet"),
            (damaged, "damaged in the store and queued again"),
        ];
        print_result(json, &result, || text::tally(&counts, &out))?;
        Ok(exit_code(failed == 0 && damaged == 0))
    }
}
