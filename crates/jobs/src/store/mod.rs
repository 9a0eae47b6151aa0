//! What the job service keeps in its store, which is enough to rebuild the queue.
//!
//! Keys are made of hashes and of checked names of curves, never of other text from users.
//! `docs/architecture.md` lists them.

mod adoption;
mod job_files;
mod models;
mod records;
mod service_store;
mod sharing;

pub(crate) use job_files::{JobEndRecord, JobFiles, JobManifest};
pub(crate) use models::ModelRecord;
pub(crate) use service_store::ServiceStore;
pub use sharing::share_with_group;
