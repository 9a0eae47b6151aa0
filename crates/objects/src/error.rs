//! Defines the error that every operation on a store returns.

/// The underlying error, from the file system or from a bucket's client.
pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A failed operation on stored files. Its text says what was tried, where, and why it failed.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {place}: {cause}")]
pub struct StoreError {
    action: &'static str,
    place: String,
    cause: Cause,
    is_outage: bool,
}

impl StoreError {
    /// Makes an error that reads "cannot `action` `place`: `cause`".
    #[doc(hidden)]
    pub fn new(action: &'static str, place: String, cause: impl Into<Cause>) -> Self {
        Self { action, place, cause: cause.into(), is_outage: false }
    }

    pub(crate) fn marked_as_outage(self, is_outage: bool) -> Self {
        Self { is_outage, ..self }
    }

    /// Says whether the store was away or overloaded. Otherwise it has answered and refused, as for
    /// a missing permission or a full disk, and merely waiting is unlikely to help.
    #[doc(hidden)]
    pub fn is_outage(&self) -> bool {
        self.is_outage
    }
}
