//! A coordinator's exclusive claim on a run. Each takes the next numbered file under `terms/`,
//! which only one can create, and keeps rewriting it to show that it lives.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Instant;

use acctl_net::health;
use acctl_objects::{Store, StoreError};
use serde::{Deserialize, Serialize};

use super::timeouts::{CLAIM_EVERY, CLAIM_LAPSE};
use crate::TrainError;

const FORMAT_VERSION: u32 = 1;
const DIRECTORY: &str = "terms";

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Term {
    format_version: u32,
    pub(super) run: String,
    pub(super) number: u64,
    pub(super) host: String,
    pub(super) address: String,
    /// Changes with each renewal.
    pulse: u32,
    released: bool,
}

fn key(number: u64) -> String {
    format!("{DIRECTORY}/{number:010}.json")
}

fn newest(store: &Store) -> Result<u64, StoreError> {
    let number = |name: &String| name.strip_suffix(".json")?.parse::<u32>().ok();
    Ok(store.files(DIRECTORY)?.iter().filter_map(number).max().unwrap_or(0).into())
}

impl Term {
    /// `None` if it is missing or damaged, neither of which may block a restart.
    pub(super) fn read(store: &Store, number: u64) -> Result<Option<Self>, StoreError> {
        let bytes = store.get(&key(number))?;
        match bytes.and_then(|bytes| serde_json::from_slice::<Self>(&bytes).ok()) {
            Some(Self { format_version: found, .. }) if found > FORMAT_VERSION => {
                let cause = format!("it has format version {found}; upgrade acctl");
                Err(StoreError::new("read", store.place(&key(number)), cause))
            }
            term => Ok(term),
        }
    }

    fn encode(&self) -> Vec<u8> {
        serde_json::to_vec_pretty(self).expect("it has only plain fields")
    }

    /// Fails once a later coordinator has claimed the run.
    pub(super) fn confirm(&self, store: &Store) -> Result<(), TrainError> {
        match newest(store)? > self.number {
            true => Err(TrainError::Superseded(store.place(""))),
            false => Ok(()),
        }
    }
}

/// Renewed in the background, and released when dropped.
pub(super) struct Claim {
    pub(super) term: Term,
    lost: Arc<AtomicBool>,
    renewal: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Claim {
    /// `is_dead` may vouch for the end of the last holder, which spares the wait for its silence.
    pub(super) fn take(
        store: &Store,
        address: String,
        is_dead: impl Fn(&Term) -> bool,
    ) -> Result<Self, TrainError> {
        let number = newest(store)?;
        let last = Term::read(store, number)?;
        let led = |by: Option<Term>| TrainError::Led {
            place: store.place(""),
            address: by.map_or("an unknown address".into(), |term| term.address),
        };
        if number > 0 && last.as_ref().is_none_or(|last| !last.released && !is_dead(last)) {
            let (start, seconds) = (Instant::now(), CLAIM_LAPSE.as_secs());
            tracing::info!("watching for {seconds} s whether the last coordinator still lives");
            while start.elapsed() < CLAIM_LAPSE {
                std::thread::sleep(CLAIM_EVERY / 10);
                match Term::read(store, number)? {
                    Some(now) if now.released => break,
                    Some(now) if last.as_ref().is_none_or(|last| last.pulse != now.pulse) => {
                        return Err(led(Some(now)));
                    }
                    _ => {}
                }
            }
        }
        let term = Term {
            format_version: FORMAT_VERSION,
            run: last.map_or_else(|| format!("{:016x}", rand::random::<u64>()), |last| last.run),
            number: number + 1,
            host: acctl_net::hostname(),
            address,
            pulse: rand::random(),
            released: false,
        };
        let own = key(term.number);
        if !store.wait(|objects| objects.put_new(&own, term.encode().into()))? {
            return Err(led(Term::read(store, term.number)?));
        }
        health::vouch("store", CLAIM_LAPSE);
        let (lost, (release, released)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
        let (store, renewed, flag) = (store.clone(), term.clone(), lost.clone());
        let thread = std::thread::spawn(move || renew(&store, renewed, &released, &flag));
        Ok(Self { term, lost, renewal: Some((release, thread)) })
    }

    pub(super) fn is_lost(&self) -> bool {
        self.lost.load(Ordering::Relaxed)
    }
}

fn renew(store: &Store, mut term: Term, released: &mpsc::Receiver<()>, lost: &AtomicBool) {
    while !term.released {
        term.released = released.recv_timeout(CLAIM_EVERY) != Err(mpsc::RecvTimeoutError::Timeout);
        term.pulse = term.pulse.wrapping_add(1);
        match term.confirm(store).and_then(|()| Ok(store.put(&key(term.number), term.encode())?)) {
            Err(TrainError::Superseded(_)) => return lost.store(true, Ordering::Relaxed),
            Err(cause) => {
                health::deny("store");
                tracing::warn!("{cause}");
            }
            Ok(()) => health::vouch("store", CLAIM_LAPSE),
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let Some((release, thread)) = self.renewal.take() else { return };
        drop(release);
        // A store that hangs must not hold up the exit; the claim then lapses by itself.
        let start = Instant::now();
        while !thread.is_finished() && start.elapsed() < super::timeouts::FAREWELL {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }
}
