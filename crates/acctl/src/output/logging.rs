//! This file sends log lines to stderr, as text or as JSON.

use std::io::{self, IsTerminal};
use std::sync::OnceLock;

use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::FmtSpan;

use super::terminal::{StderrAboveBars, print_error};

/// This environment variable stands in for `--log-format`.
pub(crate) const FORMAT_VARIABLE: &str = "ACCTL_LOG_FORMAT";
/// This environment variable chooses what is logged. `ACCTL_LOG=debug` adds each curve and round,
/// and the time of each stage of a curve.
pub(crate) const FILTER_VARIABLE: &str = "ACCTL_LOG";
/// Other crates show only errors, since the GPU libraries log each device and kernel they set up.
const DEFAULT_FILTER: &str = "error,acctl=info";

static IS_JSON: OnceLock<bool> = OnceLock::new();

/// Returns whether log lines are written as JSON.
pub(crate) fn is_json() -> bool {
    IS_JSON.get() == Some(&true)
}

/// Starts logging for the whole process. It must be called only once.
pub(crate) fn start(as_json: bool) {
    let filter = EnvFilter::try_from_env(FILTER_VARIABLE).unwrap_or_else(|_| DEFAULT_FILTER.into());
    let subscriber = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(|| StderrAboveBars)
        .with_span_events(FmtSpan::CLOSE)
        .with_target(false)
        .log_internal_errors(false);

    IS_JSON.get_or_init(|| as_json);
    if is_json() {
        subscriber.json().flatten_event(true).with_span_list(false).init();
    } else {
        subscriber.with_ansi(io::stderr().is_terminal()).init();
    }
}

/// Reports the error that ends a command. It is a log record if logs are JSON and errors are not
/// filtered out, and a plain line otherwise.
pub(crate) fn fatal(message: &str) {
    if is_json() && tracing::enabled!(tracing::Level::ERROR) {
        tracing::error!("{message}");
    } else {
        print_error(message);
    }
}
