//! These commands run the job service and its workers.

mod private_redis;
mod serve;
mod up;
mod worker;

pub(super) use private_redis::require_redis;
pub(super) use serve::ServeCommand;
pub(super) use up::UpCommand;
pub(super) use worker::WorkerCommand;
