//! Makes sure that only one coordinator leads a run at a time.
//!
//! The time for which one coordinator leads is a *term*. Each coordinator creates the next numbered
//! file under `terms/`, which only one process can do, and keeps rewriting it as a sign of life.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use acctl_net::health;
use acctl_objects::{Store, StoreError};
use serde::{Deserialize, Serialize};

use super::timeouts::{LEASE_EXPIRY, LEASE_RENEWAL_INTERVAL, SHUTDOWN_WAIT};
use crate::TrainError;

const FORMAT_VERSION: u32 = 1;
const DIRECTORY: &str = "terms";
/// A dropped lease looks this often whether its release has been written.
const RELEASE_POLL_INTERVAL: Duration = Duration::from_millis(5);

/// The contents of a term's file.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct TermRecord {
    format_version: u32,
    /// The run's random id, which each term takes over from the one before.
    pub(super) run: String,
    /// Terms are numbered from 1.
    pub(super) number: u64,
    pub(super) host: String,
    pub(super) address: String,
    /// This changes with each renewal, so that a watcher needs no clock in common with the holder.
    pulse: u32,
    /// The holder sets this as it exits, which spares its successor the wait.
    released: bool,
}

fn term_key(number: u64) -> String {
    format!("{DIRECTORY}/{number:010}.json")
}

/// Returns the highest number among the term files, or 0 if there are none.
fn newest_term(store: &Store) -> Result<u64, StoreError> {
    let number_of = |name: &String| name.strip_suffix(".json")?.parse::<u32>().ok();
    let newest = store.files(DIRECTORY)?.iter().filter_map(number_of).max();
    Ok(newest.unwrap_or(0).into())
}

impl TermRecord {
    /// Reads a term's file. It returns `None` if the file is missing or damaged, because neither
    /// may block a restart.
    pub(super) fn read(store: &Store, number: u64) -> Result<Option<Self>, StoreError> {
        let key = term_key(number);
        let Some(bytes) = store.get(&key)? else { return Ok(None) };
        let Ok(term) = serde_json::from_slice::<Self>(&bytes) else { return Ok(None) };
        if term.format_version > FORMAT_VERSION {
            let cause = format!("it has format version {}; upgrade acctl", term.format_version);
            return Err(StoreError::new("read", store.place(&key), cause));
        }
        Ok(Some(term))
    }

    fn encode(&self) -> Vec<u8> {
        serde_json::to_vec_pretty(self).expect("it has only plain fields")
    }

    /// Fails once a later coordinator has taken the lease. Call it before changing the run's files.
    pub(super) fn check_is_newest(&self, store: &Store) -> Result<(), TrainError> {
        if newest_term(store)? > self.number {
            return Err(TrainError::Superseded(store.place("")));
        }
        Ok(())
    }

    fn rewrite_if_newest(&self, store: &Store) -> Result<(), TrainError> {
        self.check_is_newest(store)?;
        Ok(store.put(&term_key(self.number), self.encode())?)
    }
}

/// The right to lead a run. It is renewed in the background, and released when dropped.
pub(super) struct CoordinatorLease {
    pub(super) term: TermRecord,
    is_lost: Arc<AtomicBool>,
    renewal: Option<RenewalThread>,
}

struct RenewalThread {
    /// Dropping this tells the thread to release the lease and end.
    release: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl CoordinatorLease {
    /// Begins the next term for the coordinator at `address`, unless the last one still lives.
    ///
    /// `is_dead` may prove that the last holder has ended, which spares the wait for its lease to
    /// expire.
    pub(super) fn acquire(
        store: &Store,
        address: String,
        is_dead: impl Fn(&TermRecord) -> bool,
    ) -> Result<Self, TrainError> {
        let last_number = newest_term(store)?;
        let last = TermRecord::read(store, last_number)?;
        if last_number > 0 && last.as_ref().is_none_or(|last| !last.released && !is_dead(last)) {
            wait_for_expiry(store, last_number, last.as_ref())?;
        }

        let run = match last {
            Some(last) => last.run,
            None => format!("{:016x}", rand::random::<u64>()),
        };
        let term = TermRecord {
            format_version: FORMAT_VERSION,
            run,
            number: last_number + 1,
            host: acctl_net::hostname(),
            address,
            pulse: rand::random(),
            released: false,
        };
        let key = term_key(term.number);
        let is_created = store.wait(|objects| objects.put_new(&key, term.encode().into()))?;
        if !is_created {
            return Err(already_led(store, TermRecord::read(store, term.number)?));
        }
        health::vouch("store", LEASE_EXPIRY);
        Ok(Self::start_renewing(store.clone(), term))
    }

    fn start_renewing(store: Store, term: TermRecord) -> Self {
        let is_lost = Arc::new(AtomicBool::new(false));
        let (release, released) = mpsc::channel();
        let thread = std::thread::spawn({
            let term = term.clone();
            let is_lost = is_lost.clone();
            move || keep_renewing(&store, term, &released, &is_lost)
        });
        Self { term, is_lost, renewal: Some(RenewalThread { release, thread }) }
    }

    /// Returns whether a renewal has found that a later coordinator has taken over.
    pub(super) fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Relaxed)
    }
}

impl Drop for CoordinatorLease {
    fn drop(&mut self) {
        let Some(RenewalThread { release, thread }) = self.renewal.take() else { return };
        drop(release);
        // A store that hangs must not hold up the exit; the lease then expires by itself.
        let start = Instant::now();
        while !thread.is_finished() && start.elapsed() < SHUTDOWN_WAIT {
            std::thread::sleep(RELEASE_POLL_INTERVAL);
        }
    }
}

fn already_led(store: &Store, holder: Option<TermRecord>) -> TrainError {
    TrainError::Led {
        place: store.place(""),
        address: holder.map_or("an unknown address".into(), |term| term.address),
    }
}

/// Watches the file of term `number`, which read as `first_seen`, until the lease expires or is
/// released. It fails if the holder renews the lease in that time.
fn wait_for_expiry(
    store: &Store,
    number: u64,
    first_seen: Option<&TermRecord>,
) -> Result<(), TrainError> {
    let start = Instant::now();
    let seconds = LEASE_EXPIRY.as_secs();
    tracing::info!("watching for {seconds} s whether the last coordinator still lives");
    while start.elapsed() < LEASE_EXPIRY {
        std::thread::sleep(LEASE_RENEWAL_INTERVAL / 10);
        let Some(current) = TermRecord::read(store, number)? else { continue };
        if current.released {
            break;
        }
        if first_seen.is_none_or(|first| first.pulse != current.pulse) {
            return Err(already_led(store, Some(current)));
        }
    }
    Ok(())
}

/// Rewrites the term's file at intervals, and a last time when `released` is closed. If a later
/// term has begun, it sets `is_lost` and ends.
fn keep_renewing(
    store: &Store,
    mut term: TermRecord,
    released: &mpsc::Receiver<()>,
    is_lost: &AtomicBool,
) {
    while !term.released {
        term.released =
            released.recv_timeout(LEASE_RENEWAL_INTERVAL) != Err(RecvTimeoutError::Timeout);
        term.pulse = term.pulse.wrapping_add(1);
        match term.rewrite_if_newest(store) {
            Ok(()) => health::vouch("store", LEASE_EXPIRY),
            Err(TrainError::Superseded(_)) => {
                is_lost.store(true, Ordering::Relaxed);
                return;
            }
            Err(cause) => {
                health::deny("store");
                tracing::warn!("{cause}");
            }
        }
    }
}
