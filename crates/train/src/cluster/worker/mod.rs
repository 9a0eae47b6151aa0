//! Runs a training worker's process, which joins a run and joins it again if it loses its place.
//!
//! `joining` connects to the coordinator, `orders` follows what it says, and `tasks` holds the work
//! that the orders start. In a `round`, the `round_accumulator` computes this worker's part of
//! the gradient, while the `exchange` sums it with the other workers' parts.

mod error;
mod exchange;
mod joining;
mod options;
mod orders;
mod peer_listener;
mod peer_service;
mod replica;
mod roster;
mod round;
mod round_accumulator;
mod state;
mod tasks;

use std::time::Duration;

use acctl_model::Devices;
use acctl_net::blocking;
use burn::train::Interrupter;
use serde::Serialize;

pub use self::options::TrainWorkerOptions;
use self::state::TrainWorker;
use super::timeouts::GRACE_PERIOD;
use crate::TrainError;

/// A worker that leaves early waits this long for its replica's hash, and then does without. The
/// device that holds the replica may still be busy with a round that was dropped, or may hang.
const HASH_WAIT: Duration = Duration::from_secs(2);

/// What a worker has done by the time that it exits.
#[derive(Serialize)]
pub struct TrainWorkerSummary {
    /// This is true if the run reached its end.
    pub finished: bool,
    /// The number of steps that the worker took part in.
    pub steps: u64,
    /// The step of its replica at the end, if it had one.
    pub step: Option<u64>,
    /// The hash of that replica in hexadecimal, unless its device was too busy to give it.
    pub hash: Option<String>,
}

/// Works for a run on `devices` until the run ends, or until interrupted.
pub fn work(
    options: TrainWorkerOptions,
    devices: Devices,
    interrupter: &Interrupter,
) -> Result<TrainWorkerSummary, TrainError> {
    let worker = TrainWorker::new(options, devices, interrupter.clone());
    let runtime = acctl_net::runtime(rayon::current_num_threads())?;
    let summary = runtime.block_on(on_runtime_threads(work_until_done(worker)));
    // A device may still be busy with a round that was dropped, so this does not wait for it.
    runtime.shutdown_background();
    summary
}

/// Serves the run, but gives up if the worker has not been let go within the grace period of an
/// interruption.
async fn work_until_done(mut worker: TrainWorker) -> Result<TrainWorkerSummary, TrainError> {
    let interrupted = worker.interrupted();
    let grace_period_over = async {
        interrupted.await;
        tokio::time::sleep(GRACE_PERIOD).await;
    };
    let held = worker.replica.subscribe();
    let finished = tokio::select! {
        finished = worker.serve() => finished?,
        () = grace_period_over => {
            let step = held.borrow().as_ref().map_or(0, |replica| replica.model.step());
            return Err(TrainError::Unsaved(step));
        }
    };

    let replica = held.borrow().clone();
    let step = replica.as_ref().map(|replica| replica.model.step());
    let hashing = blocking(move || replica.map(|replica| replica.describe()).transpose());
    let limit = if finished { GRACE_PERIOD } else { HASH_WAIT };
    let described = tokio::time::timeout(limit, hashing).await.unwrap_or(Ok(None))?;
    let hash = described.map(|described| described.hash);
    Ok(TrainWorkerSummary { finished, steps: worker.steps_committed, step, hash })
}

/// Runs `work` on the runtime's own threads, beside the links that it waits on.
async fn on_runtime_threads<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> T {
    tokio::spawn(work).await.unwrap_or_else(|ended| std::panic::resume_unwind(ended.into_panic()))
}
