//! Says who makes a call, and what that caller may do.

use acctl_proto::jobs::{Job, User};

use crate::JobError;
pub(super) use crate::ids::ADMINISTRATOR;

/// Who makes a call.
#[derive(Clone)]
pub(crate) enum Caller {
    /// This is anyone who holds the service's own access file.
    Administrator,
    User(User),
}

impl Caller {
    pub(super) fn name(&self) -> &str {
        match self {
            Self::Administrator => ADMINISTRATOR,
            Self::User(user) => &user.name,
        }
    }

    /// Returns the record with the caller's limits. The administrator has none.
    pub(super) fn user(&self) -> Option<&User> {
        match self {
            Self::Administrator => None,
            Self::User(user) => Some(user),
        }
    }

    pub(super) fn is_administrator(&self) -> bool {
        matches!(self, Self::Administrator)
    }

    /// Says whether the caller may see and change what belongs to `owner`.
    pub(super) fn may_touch(&self, owner: &str) -> bool {
        self.is_administrator() || self.name() == owner
    }

    pub(super) fn require_access_to(&self, job: &Job) -> Result<(), JobError> {
        if self.may_touch(&job.owner) {
            return Ok(());
        }
        let Job { id, owner, .. } = job;
        Err(JobError::Denied(format!("job {id} belongs to {owner}, and you are {}", self.name())))
    }

    /// Refuses all but the administrator. `action` completes "only the administrator may".
    pub(super) fn require_administrator(&self, action: &str) -> Result<(), JobError> {
        if self.is_administrator() {
            return Ok(());
        }
        Err(JobError::Denied(format!("only the administrator may {action}")))
    }

    pub(super) fn require_worker_permission(&self) -> Result<(), JobError> {
        match self {
            Self::User(User { name, runs_workers: false, .. }) => Err(JobError::Denied(format!(
                "{name} may not run workers; the administrator allows it with `acctl user set \
                 {name} --runs-workers`"
            ))),
            _ => Ok(()),
        }
    }
}
