//! This file writes results to stdout and errors to stderr.

use std::io::{self, Write};
use std::sync::{LazyLock, Mutex, PoisonError};

use indicatif::{MultiProgress, ProgressDrawTarget};

/// Every progress bar is added to this, so that other output can move it out of the way.
pub(super) static PROGRESS_BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// While something else fills the terminal, what is meant for stderr is kept here.
static HELD_BACK: Mutex<Option<Vec<u8>>> = Mutex::new(None);

/// This hides progress bars and holds back logs. It prints the logs when it is dropped.
pub(crate) struct HeldBackStderr(());

impl HeldBackStderr {
    pub(crate) fn start() -> Self {
        PROGRESS_BARS.set_draw_target(ProgressDrawTarget::hidden());
        *HELD_BACK.lock().unwrap_or_else(PoisonError::into_inner) = Some(Vec::new());
        Self(())
    }
}

impl Drop for HeldBackStderr {
    fn drop(&mut self) {
        let held = HELD_BACK.lock().unwrap_or_else(PoisonError::into_inner).take();
        // There is nowhere left to report a failure of stderr.
        let _ = io::stderr().write_all(&held.unwrap_or_default());
    }
}

/// This writer writes to stderr, with any progress bar moved out of the way.
pub(super) struct StderrAboveBars;

impl Write for StderrAboveBars {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(held) = &mut *HELD_BACK.lock().unwrap_or_else(PoisonError::into_inner) {
            return held.write(bytes);
        }
        PROGRESS_BARS.suspend(|| io::stderr().write_all(bytes))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

/// Replaces every control character but the newline. File names may hold escape sequences, which a
/// terminal would obey.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// Prints `error: MESSAGE` to stderr.
pub(crate) fn print_error(message: &str) {
    let line = format!("error: {}\n", printable(message));
    // There is nowhere left to report a failure of stderr.
    let _ = StderrAboveBars.write_all(line.as_bytes());
}

/// Prints a command's result to stdout: `value` if `json` is set, and else what `describe` returns.
/// It is no error if the reader has gone, as `head` does.
pub(crate) fn print_result(
    json: bool,
    value: &impl serde::Serialize,
    describe: impl FnOnce() -> String,
) -> anyhow::Result<()> {
    let text = if json { serde_json::to_string_pretty(value)? } else { printable(&describe()) };
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Ok(()) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(error) => Err(error.into()),
    }
}
