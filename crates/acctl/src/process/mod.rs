//! This module deals with the operating system: signals, child processes, limits and exit statuses.

mod children;
mod own_program;
mod signals;

use std::process::ExitCode;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub(crate) use children::ChildProcesses;
pub(crate) use own_program::own_program;
pub use own_program::set_own_program;
pub(crate) use signals::stop_on_signals;

/// Returns the exit status 0 for success, and 1 otherwise.
pub(crate) fn exit_code(is_success: bool) -> ExitCode {
    if is_success { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Raises the soft limit on open files to the hard one. A training worker has two sockets for each
/// other worker, and the usual soft limit is 1024 files.
pub(crate) fn raise_open_file_limit() {
    let limit = getrlimit(Resource::Nofile);
    // If this is refused, the limit that we have serves all but the largest runs.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
