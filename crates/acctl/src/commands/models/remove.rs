//! `acctl model remove` takes a model away from the job service.

use std::process::ExitCode;

use acctl_proto::jobs::RemovedModel;

use crate::flags::JobClientFlags;
use crate::output::print_result;

/// Delete a published or uploaded model that no unfinished job needs
#[derive(clap::Args)]
pub(crate) struct RemoveModelCommand {
    /// A published name, or else the name or the start of the hash of a model that you have
    /// uploaded
    #[arg(value_name = "NAME|HASH")]
    model: String,
    #[command(flatten)]
    service: JobClientFlags,
}

impl RemoveModelCommand {
    pub(super) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let removed = self.service.client()?.remove_model(&self.model)?;
        print_result(json, &removed, || describe(&removed))?;
        Ok(ExitCode::SUCCESS)
    }
}

fn describe(RemovedModel { sha256, withdrawn, remaining, deleted }: &RemovedModel) -> String {
    let mut lines: Vec<String> =
        withdrawn.iter().map(|name| format!("withdrew {name:?}")).collect();
    lines.push(if *deleted {
        format!("deleted the model {sha256:.12}")
    } else if remaining.is_empty() {
        format!("the model {sha256:.12} is another's, and stays while a job refers to it")
    } else {
        format!("the model {sha256:.12} stays, since it is also published as {remaining:?}")
    });
    lines.join("\n")
}
