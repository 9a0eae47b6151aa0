//! This file defines the error for flags that parse, but cannot be honoured.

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
