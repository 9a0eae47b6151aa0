//! Tests the real binary from end to end, on one machine.

mod axes;
mod browser;
mod curves;
mod devices;
mod eval;
mod input;
mod released_formats;
mod report;
mod run;
mod setup;
#[path = "../support.rs"]
mod support;
mod training;
