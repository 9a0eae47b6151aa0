//! Jobs: many curves, each taken from its file to a stored result, here or through a job service.

mod campaign;
#[doc(hidden)]
pub mod checks;
mod client;
mod inputs;
mod layout;
mod limits;
mod link;
mod local;
mod names;
mod own;
mod redraw;
mod service;
mod task;
mod threads;
mod worker;

pub use inputs::expand;
pub use local::{Finished, LocalJob};
// For the command only.
#[doc(hidden)]
pub use {
    campaign::Campaign,
    client::{Client, Fetched, Order},
    limits::{check as check_settings, same_kernel},
    redraw::redraw,
    service::{SERVICE_PARTS, Service, Serving},
    task::Task,
    worker::{Worked, Working, work},
};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JobError {
    #[error("{}: {cause}", path.display())]
    Directory { path: std::path::PathBuf, cause: String },
    #[error(transparent)]
    Read(#[from] acctl_formats::ReadError),
    #[error("{}: {cause}", path.display())]
    Posterior { path: std::path::PathBuf, cause: acctl_posterior::PosteriorError },
    #[error(transparent)]
    Store(#[from] acctl_store::StoreError),
    #[error(transparent)]
    Model(#[from] acctl_model::ModelError),
    #[error(transparent)]
    Net(#[from] acctl_net::NetError),
    #[error("Redis: {0}")]
    Redis(String),
    #[error("the job service is not available: {0}")]
    Unavailable(String),
    /// A request that is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    NotFound(String),
    /// A request that does not suit the state of things.
    #[error("{0}")]
    Refused(String),
}
