//! The subcommands of `acctl slurm` write a job script, and submit it with sbatch.
//!
//! Each checks what it can before the job waits in a queue. The body of its script is the `.sh`
//! file of the same name, which follows `prelude.sh`.

mod allocation;
mod campaign;
mod forwarded_args;
mod script;
mod time_limit;
mod train;
mod workers;

use std::process::ExitCode;

/// Start training, workers or a whole campaign as a Slurm job
#[derive(clap::Subcommand)]
pub(crate) enum SlurmCommand {
    Train(Box<train::SlurmTrainCommand>),
    Workers(Box<workers::SlurmWorkersCommand>),
    Campaign(Box<campaign::SlurmCampaignCommand>),
}

impl SlurmCommand {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::Train(command) => command.execute(json),
            Self::Workers(command) => command.execute(json),
            Self::Campaign(command) => command.execute(json),
        }
    }
}
