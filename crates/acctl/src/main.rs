//! The `acctl` command: arguments and printing.

mod cluster;
mod crew;
mod doctor;
mod eval;
mod flags;
mod import;
mod input;
mod inspect;
mod jobs;
mod links;
mod logging;
mod model;
mod monitor;
mod report;
mod run;
mod serve;
mod setup;
mod signal;
mod slurm;
mod submit;
mod terminal;
mod train;
mod up;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The network frees and takes large buffers at every layer, which the system's allocator would
/// hand back to the kernel each time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Analytic continuation with honest error bars: from an imaginary-time curve G(τ) to the
/// posterior over its real-frequency spectra.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the outcome as JSON
    #[arg(long, global = true, help_heading = "General")]
    json: bool,
    /// Threads to use; results do not depend on it [default: every core]
    #[arg(long, global = true, help_heading = "General", value_name = "N", env = "ACCTL_THREADS",
        value_parser = flags::count::<1, 1024>)]
    threads: Option<usize>,
    /// How log lines are written to stderr
    #[arg(long, global = true, help_heading = "General", env = logging::VARIABLE,
        value_parser = ["text", "json"], default_value = "text")]
    log_format: String,
    /// Exit once the arguments have been parsed, to check a script or a manifest
    #[arg(long, global = true, hide = true)]
    parse_only: bool,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Inspect(inspect::Inspect),
    Report(report::Report),
    Submit(submit::Submit),
    #[command(flatten)]
    Manage(jobs::Manage),
    Serve(serve::Serve),
    Worker(serve::Worker),
    Up(up::Up),
    Train(train::Train),
    Coordinator(cluster::Coordinator),
    TrainWorker(cluster::TrainWorker),
    TrainStatus(cluster::TrainStatus),
    Eval(eval::Eval),
    #[command(subcommand)]
    Model(model::Models),
    #[command(subcommand)]
    Slurm(slurm::Slurm),
    Doctor(doctor::Doctor),
    Access(setup::NewAccess),
    Presets(setup::Presets),
    Completions(setup::Completions),
}

fn execute(arguments: Arguments) -> anyhow::Result<ExitCode> {
    rayon::ThreadPoolBuilder::new().num_threads(arguments.threads.unwrap_or(0)).build_global()?;
    match arguments.command {
        Command::Run(run) => run.execute(arguments.json),
        Command::Inspect(inspect) => inspect.execute(arguments.json),
        Command::Report(report) => report.execute(arguments.json),
        Command::Submit(submit) => submit.execute(arguments.json),
        Command::Manage(manage) => manage.execute(arguments.json),
        Command::Serve(serve) => serve.execute(arguments.json),
        Command::Worker(worker) => worker.execute(arguments.json),
        Command::Up(up) => up.execute(arguments.json),
        Command::Train(train) => train.execute(arguments.json),
        Command::Coordinator(coordinator) => coordinator.execute(arguments.json),
        Command::TrainWorker(worker) => worker.execute(arguments.json),
        Command::TrainStatus(status) => status.execute(arguments.json),
        Command::Eval(eval) => eval.execute(arguments.json),
        Command::Model(model) => model.execute(arguments.json),
        Command::Doctor(doctor) => doctor.execute(arguments.json),
        Command::Slurm(slurm) => slurm.execute(arguments.json),
        Command::Access(access) => access.execute(arguments.json),
        Command::Presets(presets) => presets.execute(arguments.json),
        Command::Completions(completions) => completions.execute(Arguments::command()),
    }
}

/// A worker has two sockets for each other worker, and the usual soft limit is 1024 files.
fn allow_many_files() {
    let limit = getrlimit(Resource::Nofile);
    // If it is refused, the limit that we have serves all but the largest runs.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if arguments.parse_only {
        return ExitCode::SUCCESS;
    }
    logging::start(arguments.log_format == "json");
    allow_many_files();
    execute(arguments).unwrap_or_else(|error| {
        logging::fatal(&error.to_string());
        let is_invalid = matches!(error.downcast_ref(), Some(acctl_jobs::JobError::Invalid(_)))
            || matches!(error.downcast_ref(), Some(acctl_pipeline::PipelineError::Invalid(_)));
        if is_invalid || error.is::<flags::WrongCall>() {
            ExitCode::from(2)
        } else {
            ExitCode::FAILURE
        }
    })
}
