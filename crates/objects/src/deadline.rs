//! Bounds how long an operation on a store may take, by what it has to move.

use std::time::Duration;

/// A small request, or the next piece of a download or a listing, must come within this time.
pub(crate) const ANSWER_WITHIN: Duration = Duration::from_secs(15);
/// A listing of one level gives no sign of progress, and may take hundreds of requests.
pub(crate) const LISTING_WITHIN: Duration = Duration::from_secs(120);
/// No operation may take longer than this. It allows for a checkpoint of some gigabytes.
pub(crate) const LONGEST_OPERATION: Duration = Duration::from_secs(900);
const SLOWEST_BYTES_PER_SECOND: u64 = 100_000;

/// Returns the time that is allowed for writing or reading so many bytes in one piece.
pub(crate) fn time_for(bytes: u64) -> Duration {
    let transfer = Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND);
    (ANSWER_WITHIN + transfer).min(LONGEST_OPERATION)
}

/// The cause of an error when the store has let its time pass.
#[derive(Debug, thiserror::Error)]
#[error("there was no answer in {} s", limit.as_secs())]
pub(crate) struct NoAnswer {
    pub(crate) limit: Duration,
}
