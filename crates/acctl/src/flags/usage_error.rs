//! This file defines the error for flags that parse, but cannot be honoured.

use acctl_jobs::JobError;
use acctl_pipeline::PipelineError;

/// The flags parse, but cannot be honoured. The process exits with 2, as when they do not parse.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct UsageError {
    message: String,
}

impl UsageError {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self { message: message.to_string() }
    }
}

/// Returns whether the fault lies in what was asked for, and not in carrying it out.
pub(crate) fn is_usage_error(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(JobError::Invalid(_)))
        || matches!(error.downcast_ref(), Some(PipelineError::Invalid(_)))
        || error.is::<UsageError>()
}
