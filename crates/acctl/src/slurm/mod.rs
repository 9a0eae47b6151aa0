//! `acctl slurm`. What can be checked is checked here, before the job waits in a queue.

mod allocation;
mod echo;
mod script;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use acctl_net::default_access_path;
use acctl_objects::{Location, sha256};
use acctl_train::TrainConfig;

use self::allocation::Allocation;
use self::echo::Echo;
use self::script::Script;
use crate::flags::{CurveFlags, WrongCall};
use crate::input::InputFlags;
use crate::links::{AccessFlag, duration};
use crate::train::RunFlags;

/// Start training, workers or a whole campaign as a Slurm job
#[derive(clap::Subcommand)]
pub(crate) enum Slurm {
    Train(Box<Train>),
    Workers(Box<Workers>),
    Campaign(Box<Campaign>),
}

impl Slurm {
    pub(crate) fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::Train(train) => train.execute(json),
            Self::Workers(workers) => workers.execute(json),
            Self::Campaign(campaign) => campaign.execute(json),
        }
    }
}

fn shown(path: &Path) -> String {
    shlex::try_quote(&path.to_string_lossy()).expect("no path has a zero byte").into()
}

/// Train across nodes; submit it again to resume
#[derive(clap::Args)]
pub(crate) struct Train {
    #[command(flatten)]
    run: Echo<RunFlags>,
    /// Where the model, metrics and checkpoints go: a directory that the nodes share, or s3://, gs://
    /// or az://
    #[arg(long, value_name = "URL")]
    out: Location,
    /// Publish the finished model under this name, to the job service of --access
    #[arg(long, value_name = "NAME", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    publish: Option<String>,
    #[command(flatten)]
    access: AccessFlag,
    #[command(flatten)]
    allocation: Allocation,
}

impl Train {
    fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut script = Script::new("train", &self.allocation)?;
        TrainConfig::read(&self.run.flags.config)?;
        if self.publish.is_some() && !self.allocation.dry_run {
            acctl_jobs::checks::service(&self.access.path())?;
        }
        let out = self.out.absolute().map_err(WrongCall)?;
        let access = match self.out.directory() {
            Some(directory) => directory.join("access.toml"),
            None => default_access_path()
                .with_file_name(format!("run-{:.12}.toml", sha256(out.as_bytes()))),
        };
        script.set_list("run", &self.run.words).set("out", out).set("access", &access);
        script.set("publish", self.publish.unwrap_or_default()).set("service", self.access.path());
        let follow = format!("once it runs: acctl train-status --access {}", shown(&access));
        script.submit(include_str!("train.sh"), &follow, json)
    }
}

/// Add workers to a job service, until its queue is empty
#[derive(clap::Args)]
pub(crate) struct Workers {
    #[command(flatten)]
    access: AccessFlag,
    /// A worker leaves when it has had nothing to do for this long
    #[arg(long, value_name = "TIME", default_value = "2m", value_parser = duration)]
    idle_timeout: Duration,
    /// A worker leaves when the service or the store has been away for this long
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = duration)]
    patience: Duration,
    #[command(flatten)]
    allocation: Allocation,
}

impl Workers {
    fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut script = Script::new("workers", &self.allocation)?;
        if !self.allocation.dry_run {
            acctl_jobs::checks::service(&self.access.path())?;
        }
        script.set("access", self.access.path());
        script.set("idle_timeout", self.idle_timeout.as_secs_f64().to_string());
        script.set("patience", self.patience.as_secs_f64().to_string());
        script.submit(include_str!("workers.sh"), "", json)
    }
}

/// Do what `run` does on many nodes, with a job service of its own; submit it again to resume
#[derive(clap::Args)]
pub(crate) struct Campaign {
    /// Where results go: a directory that the nodes share
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    curves: Echo<Curves>,
    #[command(flatten)]
    allocation: Allocation,
}

#[derive(clap::Args)]
struct Curves {
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    flags: CurveFlags,
}

impl Campaign {
    fn execute(self, json: bool) -> anyhow::Result<ExitCode> {
        let mut script = Script::new("campaign", &self.allocation)?;
        let Curves { inputs, flags } = &self.curves.flags;
        if inputs.lists_stdin() {
            return Err(
                WrongCall("a Slurm job cannot read this stdin; give --list a file".into()).into()
            );
        } else if !self.allocation.dry_run {
            crate::up::require_redis()?;
        }
        let settings = flags.settings(inputs)?;
        let (model, _) = flags.sampling.open(Some(&settings))?;
        // The same campaign finds its earlier state, and a changed one starts afresh.
        let digest =
            inputs.campaign(&settings)?.digest(&model, &settings, crate::terminal::error)?;
        let state = self.out.join(format!(".campaign-{digest:.12}"));
        script.set_list("curves", &self.curves.words).set("out", &self.out).set("state", &state);
        let access = shown(&state.join("access.toml"));
        let follow = format!("once it runs: acctl status last --access {access}");
        script.submit(include_str!("campaign.sh"), &follow, json)
    }
}
