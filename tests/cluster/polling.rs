//! Waits for conditions that are costly to check.

use std::time::Duration;

use crate::support::poll;

/// Waits for a condition that takes a process to check, and so checks it less often than
/// `wait_until` would. `what` describes it in the failure message.
#[track_caller]
pub(crate) fn eventually(what: &str, holds: impl FnMut() -> bool) {
    poll(what, Duration::from_secs(180), Duration::from_millis(50), holds);
}
