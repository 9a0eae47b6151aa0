//! This file finds the program with which workers and job scripts start acctl again.

use std::path::PathBuf;
use std::sync::OnceLock;

static OWN_PROGRAM: OnceLock<PathBuf> = OnceLock::new();

/// Records the absolute path of the script that started this process. The Python package needs
/// this, because there the process's executable is the interpreter. Only the first call counts.
pub fn set_own_program(script: PathBuf) {
    OWN_PROGRAM.get_or_init(|| script);
}

/// Returns the file that starts acctl.
pub(crate) fn own_program() -> std::io::Result<PathBuf> {
    OWN_PROGRAM.get().cloned().map_or_else(std::env::current_exe, Ok)
}
