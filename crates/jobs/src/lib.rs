//! The job service, which queues curves in Redis, with its workers and its client.

#[doc(hidden)]
pub mod checks;
mod client;
mod curve_message;
mod deprecated;
mod error;
mod layout;
mod limits;
mod link;
mod service;
mod worker;

pub use deprecated::*;
pub use error::JobError;
// These are for the command only.
#[doc(hidden)]
pub use {
    client::{FetchSummary, JobClient, JobRequest},
    service::{JobService, SERVICE_PARTS, ServeOptions},
    worker::{WorkerOptions, WorkerSummary, work},
};
