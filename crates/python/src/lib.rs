//! The compiled part of the Python package, `acctl._native`.
//!
//! Its functions take the command's arguments or a result's files, and `python/acctl/_native.pyi`
//! documents them. The interface that users see is written in Python, in `python/acctl`.

mod results;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use acctl::embedding::{self, RunControl, RunError};
use acctl_pipeline::{Verdict, Warning};
use pyo3::prelude::*;

/// The network frees and takes large buffers at every layer, which the system's allocator would
/// hand back to the kernel each time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Python gets to handle its signals, and hears of progress, at least this often.
const CHECK_EVERY: Duration = Duration::from_millis(100);

pyo3::import_exception!(acctl._errors, AcctlError);
pyo3::import_exception!(acctl._errors, UsageError);

#[pyfunction]
fn main(python: Python, arguments: Vec<OsString>, program: Option<PathBuf>) -> u8 {
    if let Some(program) = program {
        embedding::set_own_program(program);
    }
    let status = python.detach(|| acctl::main(arguments));
    // Python does not flush Rust's stdout when it exits. There is nowhere to report a failure.
    let _ = std::io::stdout().flush();
    // An `ExitCode` does not give its number, so that is found by comparison.
    (0..=u8::MAX).find(|&number| ExitCode::from(number) == status).unwrap_or(1)
}

#[pyfunction]
fn run_flags() -> String {
    serde_json::json!(embedding::run_flags()).to_string()
}

#[pyfunction]
fn verdict_of(codes: Vec<String>) -> &'static str {
    let warnings: Vec<_> = codes.iter().map(|code| Warning::new(code, String::new())).collect();
    Verdict::of(&warnings).name()
}

#[pyfunction]
fn run(
    python: Python,
    arguments: Vec<OsString>,
    keeps_lone_samples: bool,
    on_progress: Py<PyAny>,
) -> PyResult<String> {
    let control = &RunControl::default();
    let check = |python: Python| -> PyResult<()> {
        python.check_signals()?;
        let counts = [&control.finished_curves, &control.all_curves];
        let [finished, all] = counts.map(|count| count.load(Ordering::Relaxed));
        on_progress.call1(python, (finished, all)).map(drop)
    };
    let work = || embedding::run(arguments, keeps_lone_samples, control);
    let outcome = python.detach(|| supervise(work, control, || Python::attach(check)))?;
    check(python)?;

    match outcome {
        Ok(outcome) => Ok(serde_json::json!(outcome).to_string()),
        Err(RunError { message, is_usage: true }) => Err(UsageError::new_err(message)),
        Err(RunError { message, .. }) => Err(AcctlError::new_err(message)),
    }
}

/// Does `work` on another thread, and calls `check` on this one meanwhile. If `check` fails, as it
/// does after Ctrl-C, the work is stopped and waited for, so nothing is written after the return.
fn supervise<T: Send>(
    work: impl FnOnce() -> T + Send,
    control: &RunControl,
    check: impl Fn() -> PyResult<()>,
) -> PyResult<T> {
    let (sender, receiver) = channel();
    std::thread::scope(|scope| {
        scope.spawn(move || sender.send(work()).is_ok());
        loop {
            match receiver.recv_timeout(CHECK_EVERY) {
                Ok(outcome) => return Ok(outcome),
                // The work has panicked, which the end of the scope passes on.
                Err(RecvTimeoutError::Disconnected) => return Err(AcctlError::new_err("a bug")),
                Err(RecvTimeoutError::Timeout) => {
                    check().inspect_err(|_| control.should_stop.store(true, Ordering::Relaxed))?;
                }
            }
        }
    })
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(run_flags, module)?)?;
    module.add_function(wrap_pyfunction!(verdict_of, module)?)?;
    module.add_function(wrap_pyfunction!(results::quote, module)?)?;
    module.add_function(wrap_pyfunction!(results::quoted, module)?)?;
    module.add_function(wrap_pyfunction!(results::complex_samples, module)?)?;
    module.add_function(wrap_pyfunction!(run, module)?)
}
