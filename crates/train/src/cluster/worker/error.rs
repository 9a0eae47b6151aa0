//! Sorts the ways in which a membership can end without a dismissal.

use acctl_net::{describe, is_transient};
use tonic::{Code, Status};

use crate::TrainError;

/// The reason why a membership ended without a dismissal.
pub(super) enum MembershipError {
    /// The link to the coordinator failed. The worker joins again.
    LinkLost(TrainError),
    /// The worker was refused, or failed itself. Most such errors end its process.
    Failed(TrainError),
}

impl<E: Into<TrainError>> From<E> for MembershipError {
    fn from(cause: E) -> Self {
        Self::Failed(cause.into())
    }
}

impl MembershipError {
    pub(super) fn link_lost(cause: String) -> Self {
        Self::LinkLost(TrainError::Silent(cause))
    }

    /// Treats an order that cannot be followed as a lost link, so that the worker joins afresh.
    pub(super) fn unexpected_order(what: &str) -> Self {
        Self::link_lost(format!("it ordered {what}"))
    }

    /// Tells a passing failure of a call to the coordinator from a refusal.
    pub(super) fn from_status(status: Status) -> Self {
        if is_transient(&status) {
            return Self::link_lost(describe(&status));
        }
        let reason = if status.code() == Code::Unimplemented {
            "that server is no coordinator".into()
        } else {
            describe(&status)
        };
        Self::Failed(TrainError::Refused(reason))
    }
}
