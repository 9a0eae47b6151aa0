//! Holds what a worker keeps from one membership to the next.

use std::sync::Arc;

use acctl_model::Devices;
use burn::train::Interrupter;
use tokio::sync::{Mutex, watch};

use super::options::TrainWorkerOptions;
use super::replica::HeldReplica;
use super::round_accumulator::RoundAccumulator;

/// The state of a worker's process.
pub(super) struct TrainWorker {
    pub(super) options: TrainWorkerOptions,
    pub(super) devices: Devices,
    interrupter: Interrupter,
    /// The id of the run that `replica` belongs to.
    pub(super) run_id: String,
    pub(super) replica: watch::Sender<HeldReplica>,
    /// This stays locked while the devices work, even for a task that has been abandoned.
    pub(super) accumulator: Arc<Mutex<RoundAccumulator>>,
    pub(super) steps_committed: u64,
    /// The number of memberships since the last commit that ended by this worker's own fault.
    pub(super) failures_in_a_row: u32,
}

impl TrainWorker {
    pub(super) fn new(
        options: TrainWorkerOptions,
        devices: Devices,
        interrupter: Interrupter,
    ) -> Self {
        Self {
            options,
            accumulator: Arc::new(Mutex::new(RoundAccumulator::new())),
            devices,
            interrupter,
            run_id: String::new(),
            replica: watch::Sender::new(None),
            steps_committed: 0,
            failures_in_a_row: 0,
        }
    }

    /// Returns a future that completes once the worker has been told to stop.
    pub(super) fn interrupted(&self) -> impl Future<Output = ()> + use<> {
        let interrupter = self.interrupter.clone();
        acctl_net::until(move || interrupter.should_stop())
    }
}
