//! This file turns signals into a request for a clean stop.
//!
//! Only a second Ctrl-C ends the process at once. A second SIGTERM does not, because a scheduler
//! and a job script may both pass on the same one.

use std::io;

use acctl_train::Interrupter;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

/// This environment variable is set for a child that is to stop when its stdin closes.
pub(super) const SUPERVISED_VARIABLE: &str = "ACCTL_SUPERVISED";

/// Shells give this status, 128 + SIGINT, to a process that Ctrl-C has ended.
const INTERRUPTED_STATUS: i32 = 130;

/// Catches the signals that ask for a stop, and returns an interrupter that says when one has come.
/// In a supervised child, the end of stdin counts as such a signal.
pub(crate) fn stop_on_signals() -> anyhow::Result<Interrupter> {
    let interrupter = Interrupter::new();

    // SIGUSR1 is the usual warning of a time limit, and one that srun passes on to its tasks.
    let signals = Signals::new([SIGINT, SIGTERM, SIGUSR1])?;
    if !is_ignored(SIGHUP) {
        signals.add_signal(SIGHUP)?;
    }
    let for_signals = interrupter.clone();
    std::thread::spawn(move || handle_signals(signals, &for_signals));

    if std::env::var_os(SUPERVISED_VARIABLE).is_some() {
        let for_stdin = interrupter.clone();
        std::thread::spawn(move || stop_when_stdin_closes(&for_stdin));
    }
    Ok(interrupter)
}

/// Says whether this process was started with a signal ignored, as `nohup` does with SIGHUP.
/// Catching such a signal would defeat `nohup`.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let bits = mask.and_then(|digits| u64::from_str_radix(digits.trim(), 16).ok());
    bits.is_some_and(|bits| bits >> (signal - 1) & 1 == 1)
}

fn handle_signals(mut signals: Signals, interrupter: &Interrupter) {
    for signal in &mut signals {
        if interrupter.should_stop() {
            if signal == SIGINT {
                std::process::exit(INTERRUPTED_STATUS);
            }
            continue;
        }

        if signal == SIGINT {
            tracing::info!("stopping cleanly; interrupt again to quit at once");
        } else {
            tracing::info!("stopping cleanly");
        }
        interrupter.stop(None);
    }
}

fn stop_when_stdin_closes(interrupter: &Interrupter) {
    // A pipe that fails counts as closed.
    let _ = io::copy(&mut io::stdin(), &mut io::sink());
    interrupter.stop(None);
}
