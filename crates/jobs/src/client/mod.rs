//! A user's side of the job service. It needs neither Redis nor the store.
//!
//! `job_client` defines [`JobClient`], and `submit`, `fetch`, `models` and `users` add methods.

mod batch_file;
mod fetch;
mod job_client;
mod models;
mod submit;
mod users;

pub use fetch::FetchSummary;
pub use job_client::JobClient;
pub use submit::JobRequest;
