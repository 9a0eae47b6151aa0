//! Defines the error that says why a curve, or a whole job, could not be done.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// An error on the way from files to stored results. Its text names the file and the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PipelineError {
    /// A directory of inputs or results cannot be used.
    #[error("{}: {cause}", path.display())]
    Directory {
        /// The directory, or the pattern or file that was named in its place.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// A file cannot be read as a curve.
    #[error(transparent)]
    Read(#[from] acctl_formats::ReadError),
    /// The curve in the file at `path` was read, but its posterior cannot be computed.
    #[error("{}: {cause}", path.display())]
    Posterior {
        /// The file as it was named, followed by the name of the curve if it has one there.
        path: PathBuf,
        /// Why the posterior cannot be computed.
        cause: acctl_posterior::PosteriorError,
    },
    /// A fault in acctl itself ended the work on a curve.
    #[error("{}: acctl crashed on this curve, which is a fault of acctl", path.display())]
    Crashed {
        /// The file that holds the curve.
        path: PathBuf,
    },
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

impl PipelineError {
    /// Makes the error for a path that cannot be used, which reads "`path`: `cause`".
    pub(crate) fn at_path(path: &Path, cause: impl Display) -> Self {
        Self::Directory { path: path.into(), cause: cause.to_string() }
    }
}
