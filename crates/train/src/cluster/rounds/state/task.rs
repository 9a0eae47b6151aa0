//! Holds the task that is running: who takes part, and what they have replied so far.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use acctl_proto::training::{Reduced, Reviewed};

use crate::cluster::rounds::events::MemberId;

/// A task whose orders have been sent, and whose replies are being collected.
pub(crate) struct RunningTask {
    /// The number that its orders carry and its replies must quote.
    pub(crate) serial: u64,
    pub(crate) kind: TaskKind,
    /// The members that it cannot do without: those with an order, and the sources of copies.
    pub(crate) members: BTreeSet<MemberId>,
    /// The members whose last reply is yet to come.
    pub(crate) awaited: BTreeSet<MemberId>,
    pub(crate) deadline: Duration,
    pub(crate) broken_links: Vec<BrokenLink>,
}

/// What a task does, with the replies that it needs to keep.
pub(crate) enum TaskKind {
    /// One member loads the newest checkpoint, or starts the run.
    Restore,
    /// Members that lack the head copy it from its holders.
    Copy,
    /// The holders hash their replicas, and score held-out examples if that is due.
    Review { replies: BTreeMap<MemberId, Reviewed> },
    /// The holders compute a step's gradient, and sum it among themselves.
    Round {
        loss_scale: f32,
        /// The members that have not yet finished their own examples.
        computing: BTreeSet<MemberId>,
        /// The replies of the members that have the whole sum.
        replies: BTreeMap<MemberId, Reduced>,
    },
}

/// A member's report that its link to another member has failed.
pub(crate) struct BrokenLink {
    pub(crate) reporter: MemberId,
    pub(crate) peer: MemberId,
    pub(crate) cause: String,
}

impl RunningTask {
    pub(crate) fn involves(&self, id: MemberId) -> bool {
        self.members.contains(&id)
    }
}
