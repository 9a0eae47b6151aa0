//! Jobs: many curves, each taken from its file to a stored result.

mod inputs;
mod local;
mod names;
mod task;

pub use inputs::expand;
pub use local::{Finished, LocalJob};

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
}
