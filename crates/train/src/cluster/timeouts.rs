//! Sets the time limits of a distributed run, shortest first.

use std::time::Duration;

use acctl_net::{ANSWER_WITHIN, PING_EVERY};

/// A new coordinator waits this long for the previous one's workers, which may be ahead of the
/// checkpoint.
pub(super) const REJOIN_WAIT: Duration = Duration::from_secs(1);
/// After a link between workers fails, the coordinator collects reports for this long before it
/// blames a worker.
pub(super) const LINK_REPORT_WAIT: Duration = Duration::from_millis(1500);
/// An ending coordinator waits this long for its last orders to reach the workers, and as long
/// again for its lease to be released.
pub(super) const SHUTDOWN_WAIT: Duration = Duration::from_secs(2);
/// A coordinator renews its lease in the store this often.
pub(super) const LEASE_RENEWAL_INTERVAL: Duration = Duration::from_secs(3);
/// A frozen or cut-off process is noticed within this time. A killed one is noticed at once.
const SILENCE_LIMIT: Duration = PING_EVERY.saturating_add(ANSWER_WITHIN);
/// After a save or a copy has failed, training goes on for this long before the next is tried.
pub(super) const RETRY_DELAY: Duration = Duration::from_secs(5);
/// A lease that has not been renewed for this long is taken over.
pub(super) const LEASE_EXPIRY: Duration = Duration::from_secs(8);
/// A process exits within this time of SIGTERM. Slurm and Kubernetes both allow 30 seconds unless
/// told otherwise.
pub(super) const GRACE_PERIOD: Duration = Duration::from_secs(25);
/// The first step waits this long for the expected number of workers, from when the first joins.
pub(super) const EXPECTED_WORKERS_WAIT: Duration = Duration::from_secs(30);
/// A live worker may overrun ten times the usual length of a round by this much. After that its
/// device is taken to hang.
pub(super) const STALL_MARGIN: Duration = Duration::from_secs(60);
/// This limits work of unknown length: loading, copying, reviewing, saving, and a worker's first
/// round, in which a GPU compiles its kernels.
pub(super) const UNMEASURED_LIMIT: Duration = Duration::from_secs(900);

const _: () = {
    // A silent worker is gone before the others are blamed for the links to it.
    assert!(LINK_REPORT_WAIT.as_millis() > PING_EVERY.as_millis());
    // A lease outlasts one missed renewal.
    assert!(LEASE_EXPIRY.as_millis() > 2 * LEASE_RENEWAL_INTERVAL.as_millis());
    // A stop outlasts one silent saver and one failed save.
    assert!(
        GRACE_PERIOD.as_millis()
            > SILENCE_LIMIT.as_millis() + RETRY_DELAY.as_millis() + SHUTDOWN_WAIT.as_millis()
    );
    // A silent worker or a failed link is dealt with before a round counts as stalled.
    assert!(STALL_MARGIN.as_millis() > SILENCE_LIMIT.as_millis() + LINK_REPORT_WAIT.as_millis());
};
