//! Why a call to the job service, or its own work, failed.

use acctl_pipeline::PipelineError;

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
    Store(#[from] acctl_objects::StoreError),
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
