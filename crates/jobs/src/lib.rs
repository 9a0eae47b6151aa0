//! The job service, which queues curves in Redis, with its workers and its client.
//!
//! A user's `client` submits a job, which is a list of curves, to the `service`. The service writes
//! it to the `store`, a directory or bucket that it shares with the workers, and queues its curves.
//! A `worker` leases a few curves at a time, writes their results to the store, and reports back.
//! If it stops renewing a lease, those curves go to other workers. A curve is known by its place,
//! which is its position in the job, counted from 0.

mod backoff;
#[doc(hidden)]
pub mod checks;
mod client;
mod clock;
mod curve_message;
mod error;
mod ids;
mod limits;
mod link;
mod model_names;
mod service;
mod settings;
mod store;
mod worker;

pub use error::JobError;
// These are exported for the `acctl` command only.
#[doc(hidden)]
pub use {
    client::{FetchSummary, JobClient, JobRequest},
    service::{JobService, SERVICE_PARTS, ServeOptions},
    store::share_with_group,
    worker::{WorkerOptions, WorkerSummary, work},
};
