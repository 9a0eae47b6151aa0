//! These commands train a model, on one machine or across many.

mod coordinator;
mod reporter;
mod status;
mod train;
mod worker;

pub(super) use coordinator::CoordinatorCommand;
pub(super) use status::TrainStatusCommand;
pub(super) use train::TrainCommand;
pub(super) use worker::TrainWorkerCommand;
