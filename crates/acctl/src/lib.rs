//! The `acctl` program reads its arguments, calls the libraries, and prints what they return.
//!
//! It is a library only so that the Python package can carry it. Programs use `acctl-pipeline`.
//!
//! - `commands` has one file for each command.
//! - `embedding` does what `acctl run` does within another program.
//! - `flags` has the groups of flags that commands share, and the parsers of their values.
//! - `output` prints results, progress and logs.
//! - `process` deals with signals, child processes and limits.
//!
//! The doc comment of a command or of a flag is its `--help` text.

mod commands;
#[doc(hidden)]
pub mod embedding;
mod flags;
mod output;
mod process;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::commands::Command;
use crate::flags::{is_usage_error, parse};
use crate::output::logging;

/// The exit status for a command that was called wrongly. clap uses the same one.
const USAGE_STATUS: u8 = 2;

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
        value_parser = parse::count::<1, 1024>)]
    threads: Option<usize>,
    /// How log lines are written to stderr
    #[arg(long, global = true, help_heading = "General", env = logging::FORMAT_VARIABLE,
        value_parser = ["text", "json"], default_value = "text")]
    log_format: String,
    /// Exit once the arguments have been parsed, to check a script or a manifest
    #[arg(long, global = true, hide = true)]
    parse_only: bool,
}

/// Runs the program. The first of the `arguments` is its name. It may be called once in a process.
#[doc(hidden)]
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let arguments = Arguments::parse_from(arguments);
    if arguments.parse_only {
        return ExitCode::SUCCESS;
    }

    logging::start(arguments.log_format == "json");
    process::raise_open_file_limit();
    match execute(arguments) {
        Ok(status) => status,
        Err(error) => {
            logging::fatal(&error.to_string());
            if is_usage_error(&error) { ExitCode::from(USAGE_STATUS) } else { ExitCode::FAILURE }
        }
    }
}

fn execute(arguments: Arguments) -> anyhow::Result<ExitCode> {
    // rayon takes 0 to mean its default, which is a thread for every core.
    let threads = arguments.threads.unwrap_or(0);
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?;
    arguments.command.execute(arguments.json, Arguments::command)
}
