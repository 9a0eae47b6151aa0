//! End-to-end tests of the real binary.

mod bad_input;
mod conventions;
mod curves;
mod devices;
mod eval;
mod fermions;
mod files;
mod paper;
mod physics;
mod pitfalls;
mod priors;
mod report;
mod rerun;
mod setup;
mod stored;
#[path = "../support.rs"]
mod support;
mod train;
