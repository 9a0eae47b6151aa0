//! This module prints for the commands. Results go to stdout; progress, logs and errors to stderr.

pub(crate) mod logging;
mod progress;
mod terminal;
pub(crate) mod text;

pub(crate) use progress::ProgressDisplay;
pub(crate) use terminal::{HeldBackStderr, print_error, print_result};
