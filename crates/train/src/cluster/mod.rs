//! Trains across processes: one coordinator, and any number of workers.
//!
//! `rounds` makes the coordinator's decisions, `coordinator` connects them to the network and the
//! store, and `worker` computes what it is ordered to. `docs/reference/distributed.md` explains the
//! design, and `training.proto` defines the messages.

mod coordinator;
mod coordinator_lease;
mod rounds;
mod staging;
mod timeouts;
mod worker;

pub use coordinator::{Coordinator, CoordinatorOptions, status};
pub use worker::{TrainWorkerOptions, TrainWorkerSummary, work};
