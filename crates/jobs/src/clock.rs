//! Tells the time as records hold it.

use std::time::UNIX_EPOCH;

/// Returns the milliseconds since 1970 by this machine's clock.
pub(crate) fn now_ms() -> u64 {
    UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
