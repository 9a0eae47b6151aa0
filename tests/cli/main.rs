//! End-to-end tests of the real binary.

mod bad_input;
mod curves;
mod devices;
mod eval;
mod paper;
mod physics;
mod rerun;
mod stored;
#[path = "../support.rs"]
mod support;
mod train;

/// Sends a signal, named as `kill` names it.
fn signal(running: &support::Running, name: &str) {
    let command = format!("kill -s {name} {}", running.child.id());
    assert!(std::process::Command::new("sh").args(["-c", &command]).status().unwrap().success());
}
