//! The errors of this crate, and how they travel between processes as gRPC statuses.

use std::path::PathBuf;

use acctl_net::{describe, is_transient};
use acctl_pipeline::PipelineError;
use tonic::{Code, Status};

/// Why a call to the job service, or the work of the service or a worker, failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JobError {
    /// A local directory cannot be used.
    #[error("{}: {cause}", path.display())]
    Directory { path: PathBuf, cause: String },
    /// An input cannot be read as a curve.
    #[error(transparent)]
    Read(#[from] acctl_formats::ReadError),
    /// The posterior of the curve in this file cannot be computed.
    #[error("{}: {cause}", path.display())]
    Posterior { path: PathBuf, cause: acctl_posterior::PosteriorError },
    /// A directory or bucket cannot be read or written.
    #[error(transparent)]
    Store(#[from] acctl_objects::StoreError),
    /// A model cannot be loaded or run.
    #[error(transparent)]
    Model(#[from] acctl_model::ModelError),
    /// No link can be made, or no server started.
    #[error(transparent)]
    Net(#[from] acctl_net::NetError),
    /// Redis cannot be reached, or has answered with an error.
    #[error("Redis: {0}")]
    Redis(String),
    /// The service cannot answer now, and the call is worth repeating.
    #[error("the job service is not available: {0}")]
    Unavailable(String),
    /// The request is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    /// The request is past one of the service's limits.
    #[error("{0}")]
    TooLarge(String),
    /// The job, model or directory that was asked for does not exist.
    #[error("{0}")]
    NotFound(String),
    /// The request does not suit the state of things, so merely repeating it will not help.
    #[error("{0}")]
    Refused(String),
    /// The queue cannot be used until it has been read from the store.
    #[error("the queue is being rebuilt from the store")]
    Rebuilding,
    /// Redis has reached its limit of memory.
    #[error(
        "the service's Redis is full; wait for jobs to end, remove old ones, or raise its maxmemory"
    )]
    RedisFull,
    /// The caller may not do this.
    #[error("{0}")]
    Denied(String),
    /// The caller's certificate is not that of any user.
    #[error("this access file has been revoked; ask the service's administrator for a new one")]
    Revoked,
}

impl From<PipelineError> for JobError {
    fn from(error: PipelineError) -> Self {
        match error {
            PipelineError::Directory { path, cause } => Self::Directory { path, cause },
            PipelineError::Read(cause) => Self::Read(cause),
            PipelineError::Posterior { path, cause } => Self::Posterior { path, cause },
            PipelineError::Store(cause) => Self::Store(cause),
            PipelineError::Invalid(cause) => Self::Invalid(cause),
            PipelineError::TooLarge(cause) => Self::TooLarge(cause),
            other => Self::Refused(other.to_string()),
        }
    }
}

impl From<JobError> for Status {
    fn from(error: JobError) -> Self {
        match error {
            JobError::Unavailable(cause) => Self::unavailable(cause),
            JobError::Store(_) | JobError::Redis(_) | JobError::Rebuilding => {
                Self::unavailable(error.to_string())
            }
            JobError::RedisFull => Self::resource_exhausted(error.to_string()),
            JobError::Denied(cause) => Self::permission_denied(cause),
            JobError::Revoked => Self::unauthenticated(error.to_string()),
            JobError::Invalid(_) | JobError::Model(_) => Self::invalid_argument(error.to_string()),
            JobError::TooLarge(cause) => Self::out_of_range(cause),
            JobError::NotFound(cause) => Self::not_found(cause),
            _ => Self::failed_precondition(error.to_string()),
        }
    }
}

impl From<Status> for JobError {
    fn from(status: Status) -> Self {
        let cause = describe(&status);
        if is_transient(&status) {
            return Self::Unavailable(cause);
        }
        match status.code() {
            Code::InvalidArgument => Self::Invalid(cause),
            Code::OutOfRange => Self::TooLarge(cause),
            Code::NotFound => Self::NotFound(cause),
            _ => Self::Refused(cause),
        }
    }
}
