//! Why a curve, or a whole job, could not be done.

use std::path::PathBuf;

/// An error on the way from files to stored results. Its text names the file and the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PipelineError {
    /// A directory of inputs or results cannot be used.
    #[error("{}: {cause}", path.display())]
    Directory { path: PathBuf, cause: String },
    /// A file cannot be read as a curve.
    #[error(transparent)]
    Read(#[from] acctl_formats::ReadError),
    /// The curve in the file at `path` was read, but its posterior cannot be computed.
    #[error("{}: {cause}", path.display())]
    Posterior { path: PathBuf, cause: acctl_posterior::PosteriorError },
    /// A result cannot be stored, or read back.
    #[error(transparent)]
    Store(#[from] acctl_objects::StoreError),
    /// The request is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    /// The request is past a stated limit.
    #[error("{0}")]
    TooLarge(String),
    /// The request does not suit the inputs as they are now.
    #[error("{0}")]
    Refused(String),
}
