//! Tracks which step has been saved, which is due, and how far the save in hand has got.

use std::time::Duration;

use crate::cluster::rounds::events::MemberId;
use crate::cluster::timeouts::RETRY_DELAY;

/// The stages that a save goes through, in order.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SaveStage {
    /// No save is under way, and none starts before this time.
    Idle { not_before: Duration },
    /// A member is writing the files of `step` to the staging directory.
    Staging { member: MemberId, task: u64, step: u64, deadline: Duration },
    /// The coordinator is moving the files into place.
    Publishing { step: u64 },
}

const READY: SaveStage = SaveStage::Idle { not_before: Duration::ZERO };

/// The progress of the run's checkpoints. At most one save is under way at a time.
pub(crate) struct SaveTracker {
    saved_step: u64,
    /// A checkpoint of at least this step is due.
    wanted_step: u64,
    pub(crate) stage: SaveStage,
    /// The number of saves that have failed. Each failure moves the next try to another member.
    failures: usize,
}

impl SaveTracker {
    pub(crate) fn new(saved_step: u64) -> Self {
        Self { saved_step, wanted_step: saved_step, stage: READY, failures: 0 }
    }

    /// Returns the step of the newest checkpoint.
    pub(crate) fn saved_step(&self) -> u64 {
        self.saved_step
    }

    pub(crate) fn is_idle(&self) -> bool {
        matches!(self.stage, SaveStage::Idle { .. })
    }

    pub(crate) fn may_start(&self, now: Duration) -> bool {
        matches!(self.stage, SaveStage::Idle { not_before } if now >= not_before)
    }

    pub(crate) fn is_staging_on(&self, id: MemberId) -> bool {
        matches!(self.stage, SaveStage::Staging { member, .. } if member == id)
    }

    /// Asks for a checkpoint of `step` or a later one.
    pub(crate) fn request(&mut self, step: u64) {
        self.wanted_step = step;
    }

    /// Returns whether a request is still open, and saving `head_step` would meet it.
    pub(crate) fn is_requested(&self, head_step: u64) -> bool {
        self.saved_step < self.wanted_step && self.wanted_step <= head_step
    }

    /// Picks the member to save from `candidates`, which must not be empty.
    pub(crate) fn choose_saver(&self, candidates: &[MemberId]) -> MemberId {
        candidates[self.failures % candidates.len()]
    }

    /// Notes that a worker found `step` to be the newest whole checkpoint.
    pub(crate) fn note_restored(&mut self, step: u64) {
        self.saved_step = step;
        self.wanted_step = step;
    }

    pub(crate) fn note_published(&mut self, step: u64) {
        self.saved_step = step;
        self.stage = READY;
    }

    pub(crate) fn note_failure(&mut self, now: Duration, cause: &str) {
        tracing::warn!("no checkpoint was saved, and it will be tried again: {cause}");
        self.stage = SaveStage::Idle { not_before: now + RETRY_DELAY };
        self.failures += 1;
    }

    /// Abandons the save if a member that has gone was staging it. Another may start at once.
    pub(crate) fn forget_member(&mut self, id: MemberId) {
        if self.is_staging_on(id) {
            self.stage = READY;
        }
    }

    pub(crate) fn check_deadline(&mut self, now: Duration) {
        if matches!(self.stage, SaveStage::Staging { deadline, .. } if now >= deadline) {
            self.note_failure(now, "the worker is taking too long");
        }
    }
}
