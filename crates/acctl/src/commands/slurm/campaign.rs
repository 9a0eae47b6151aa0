//! `acctl slurm campaign` submits a job that runs its own job service, and fetches the results.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use acctl_pipeline::{Campaign, ResultIndex};

use super::allocation::AllocationFlags;
use super::forwarded_args::ForwardedArgs;
use super::script::{JobScript, quote_for_display};
use crate::commands::service::require_redis;
use crate::flags::{CurveFlags, InputFlags, UsageError};
use crate::output::print_error;

/// Do what `run` does on many nodes, with a job service of its own; submit it again to resume
#[derive(clap::Args)]
pub(crate) struct SlurmCampaignCommand {
    /// Where results go: a directory that the nodes share
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    curves: ForwardedArgs<SubmissionFlags>,
    #[command(flatten)]
    allocation: AllocationFlags,
}

/// The job script passes these flags on to `acctl submit`.
#[derive(clap::Args)]
struct SubmissionFlags {
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    analysis: CurveFlags,
}

impl SlurmCampaignCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut script = JobScript::new("campaign", &self.allocation)?;
        let SubmissionFlags { inputs, analysis } = &self.curves.parsed;
        if inputs.lists_stdin() {
            let message = "a Slurm job cannot read this stdin; give --list a file";
            return Err(UsageError::new(message).into());
        }
        if !self.allocation.dry_run {
            require_redis()?;
        }

        // The service's directory is named by a hash of all that the results depend on, so the same
        // campaign finds its earlier state. A changed campaign starts a new service, whose workers
        // reuse those results in --out that are still valid.
        let settings = analysis.settings(inputs)?;
        let (model, _) = analysis.sampling.open_model(Some(&settings))?;
        let campaign = inputs.campaign(&settings)?;
        let digest = campaign.digest(&model, &settings, print_error)?;
        if self.out.is_dir() {
            check_room_in(&self.out, &campaign, inputs.overwrite)?;
        }
        let state_directory = self.out.join(format!(".campaign-{digest:.12}"));

        script.set_array("curves", &self.curves.words);
        script.set("overwrite", if inputs.overwrite { "--overwrite" } else { "" });
        script.set("out", &self.out);
        script.set("state", &state_directory);

        let access = quote_for_display(&state_directory.join("access.toml"));
        let hint = format!("once it runs: acctl status last --access {access}");
        script.submit(include_str!("campaign.sh"), &hint, json)
    }
}

/// Refuses a campaign whose results could not be fetched into `out`, before they are computed.
fn check_room_in(out: &Path, campaign: &Campaign, overwrites: bool) -> anyhow::Result<()> {
    let index = ResultIndex::create(out)?;
    for (name, curve) in campaign.names().iter().zip(campaign.curves()) {
        // A curve that cannot be read gets no result.
        if curve.values_sha256.is_some() {
            index.check_name(name, curve, overwrites)?;
        }
    }
    Ok(())
}
