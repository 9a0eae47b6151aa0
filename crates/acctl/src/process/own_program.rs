//! This file knows which file starts acctl again, as workers and job scripts must.

use std::path::PathBuf;
use std::sync::OnceLock;

static OWN_PROGRAM: OnceLock<PathBuf> = OnceLock::new();

/// States the absolute path of the script that started this process, whose executable is then an
/// interpreter. Only the first call counts.
pub fn set_own_program(script: PathBuf) {
    OWN_PROGRAM.get_or_init(|| script);
}

/// Returns the file that starts acctl.
pub(crate) fn own_program() -> std::io::Result<PathBuf> {
    OWN_PROGRAM.get().cloned().map_or_else(std::env::current_exe, Ok)
}
