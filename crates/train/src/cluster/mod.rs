//! Training across processes. `docs/reference/distributed.md` has the design, and
//! `training.proto` the messages.

mod claim;
mod coordinator;
mod rounds;
mod timeouts;
mod worker;

pub use coordinator::{Coordinator, CoordinatorOptions, status};
pub use worker::{TrainWorkerOptions, TrainWorkerSummary, work};

/// Rises when two releases would compute other examples or updates, or misread each other.
const PROTOCOL: u32 = 1;
const STAGING: &str = "staging";

/// Where a worker leaves a checkpoint and a model. Only the coordinator moves them into place, so
/// a worker that wakes late overwrites nothing.
fn staged(term: u64, task: u64) -> crate::checkpoint::SaveKeys {
    let key = |file| format!("{STAGING}/{term}-{task}.{file}");
    crate::checkpoint::SaveKeys { checkpoint: key("checkpoint"), model: key("model") }
}
