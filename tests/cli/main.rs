//! Tests the real binary from end to end, on one machine.

mod axes;
mod browser;
#[path = "../../crates/formats/tests/files/code_files.rs"]
#[allow(dead_code, reason = "the tests of the readers use the rest")]
mod code_files;
mod codes;
mod curves;
mod devices;
mod eval;
mod input;
mod keeping;
mod released_formats;
mod report;
mod run;
mod setup;
#[path = "../support.rs"]
mod support;
mod training;
