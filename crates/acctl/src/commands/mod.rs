//! This module lists the commands, and runs the one that was chosen.
//!
//! Each command is a struct of its arguments with a method `execute`. That takes `json`, which says
//! whether `--json` was given, and returns the process's exit status.

mod doctor;
mod jobs;
mod local;
mod models;
mod service;
mod setup;
mod slurm;
mod training;
mod users;

use std::process::ExitCode;

// A variant's name is the command's name, and `--help` lists the commands in this order.
#[derive(clap::Subcommand)]
pub(crate) enum Command {
    Run(local::RunCommand),
    Inspect(local::InspectCommand),
    Report(local::ReportCommand),
    Export(local::ExportCommand),
    Forecast(local::ForecastCommand),

    Submit(jobs::SubmitCommand),
    Jobs(jobs::ListJobsCommand),
    Status(jobs::StatusCommand),
    Wait(jobs::WaitCommand),
    Cancel(jobs::CancelCommand),
    Retry(jobs::RetryCommand),
    Fetch(jobs::FetchCommand),
    Remove(jobs::RemoveCommand),

    Serve(service::ServeCommand),
    Worker(service::WorkerCommand),
    Up(service::UpCommand),
    #[command(subcommand)]
    User(users::UserCommand),

    Train(training::TrainCommand),
    Coordinator(training::CoordinatorCommand),
    TrainWorker(training::TrainWorkerCommand),
    TrainStatus(training::TrainStatusCommand),

    Eval(models::EvalCommand),
    #[command(subcommand)]
    Model(models::ModelCommand),

    #[command(subcommand)]
    Slurm(slurm::SlurmCommand),
    Doctor(doctor::DoctorCommand),

    Access(setup::AccessCommand),
    Presets(setup::PresetsCommand),
    Completions(setup::CompletionsCommand),
}

impl Command {
    /// Runs the command. `whole_interface` builds clap's description of the whole program, from
    /// which `completions` writes its script.
    pub(crate) fn execute(
        self,
        json: bool,
        whole_interface: fn() -> clap::Command,
    ) -> anyhow::Result<ExitCode> {
        match self {
            Self::Run(command) => command.execute(json),
            Self::Inspect(command) => command.execute(json),
            Self::Report(command) => command.execute(json),
            Self::Export(command) => command.execute(json),
            Self::Forecast(command) => command.execute(json),
            Self::Submit(command) => command.execute(json),
            Self::Jobs(command) => command.execute(json),
            Self::Status(command) => command.execute(json),
            Self::Wait(command) => command.execute(json),
            Self::Cancel(command) => command.execute(json),
            Self::Retry(command) => command.execute(json),
            Self::Fetch(command) => command.execute(json),
            Self::Remove(command) => command.execute(json),
            Self::Serve(command) => command.execute(json),
            Self::Worker(command) => command.execute(json),
            Self::Up(command) => command.execute(json),
            Self::User(command) => command.execute(json),
            Self::Train(command) => command.execute(json),
            Self::Coordinator(command) => command.execute(json),
            Self::TrainWorker(command) => command.execute(json),
            Self::TrainStatus(command) => command.execute(json),
            Self::Eval(command) => command.execute(json),
            Self::Model(command) => command.execute(json),
            Self::Slurm(command) => command.execute(json),
            Self::Doctor(command) => command.execute(json),
            Self::Access(command) => command.execute(json),
            Self::Presets(command) => command.execute(json),
            Self::Completions(command) => command.execute(whole_interface()),
        }
    }
}
