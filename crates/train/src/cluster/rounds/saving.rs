//! Decides when checkpoints are made, and by whom. One member stages the files while training goes
//! on, and the coordinator publishes them.

use acctl_proto::training::Save;
use acctl_proto::training::dismiss::Then;
use acctl_proto::training::order::Kind as OrderKind;

use super::events::{Action, MemberId};
use super::state::save_tracker::SaveStage;
use super::state::{RoundScheduler, step_of};
use crate::cluster::timeouts::UNMEASURED_LIMIT;

impl RoundScheduler {
    /// Starts a save if one is due, dismisses the leaving members that no save needs, and ends the
    /// term once all is saved. Returns whether training has to wait.
    pub(super) fn advance_saving(&mut self) -> bool {
        let head_step = self.head.map_or(0, step_of);
        let saved_step = self.saves.saved_step();
        let is_unsaved = head_step > saved_step;
        let can_stop = self.is_stopping && !is_unsaved && self.saves.is_idle();
        if saved_step >= self.plan.until || can_stop {
            self.end_term(Ok(()));
            return true;
        }

        let holders = self.holders();
        // Unsaved steps are about to be lost if only leaving members hold them.
        let is_at_risk = is_unsaved && holders.is_empty();
        let kept_leavers = self.dismiss_unneeded_leavers(is_at_risk);

        // An urgent save pauses training, and does not wait for a review.
        let is_urgent = self.is_stopping || is_at_risk;
        let mut candidates = if is_at_risk { kept_leavers } else { holders };
        if !is_urgent {
            candidates.retain(|id| self.members[id].is_reviewed);
        }
        let is_due = is_urgent || self.saves.is_requested(head_step);
        if is_unsaved && is_due && self.saves.may_start(self.now) && !candidates.is_empty() {
            self.start_save(self.saves.choose_saver(&candidates), head_step);
        }
        is_urgent
    }

    /// Dismisses the leaving members, except one that is staging a save and those that hold a head
    /// which is at risk. Returns the ones that are kept.
    fn dismiss_unneeded_leavers(&mut self, is_head_at_risk: bool) -> Vec<MemberId> {
        let mut kept = Vec::new();
        let mut unneeded = Vec::new();
        for (&id, member) in self.members.iter().filter(|(_, member)| member.is_leaving) {
            if self.saves.is_staging_on(id) || (is_head_at_risk && member.holding == self.head) {
                kept.push(id);
            } else {
                unneeded.push(id);
            }
        }
        for id in unneeded {
            self.dismiss(id, Then::Leave, "");
        }
        kept
    }

    fn start_save(&mut self, member: MemberId, step: u64) {
        // A checkpoint must never be ahead of the metrics.
        self.record_pending_row();
        let task = self.next_serial();
        let deadline = self.now + UNMEASURED_LIMIT;
        self.saves.stage = SaveStage::Staging { member, task, step, deadline };
        self.send_order(member, task, OrderKind::Save(Save {}));
    }

    /// Takes a member's report on the save `serial`. An empty `error` means success.
    pub(super) fn on_staged(&mut self, id: MemberId, serial: u64, error: &str) {
        let SaveStage::Staging { member, task, step, .. } = self.saves.stage else { return };
        if member != id || task != serial {
            return;
        }
        if error.is_empty() {
            self.saves.stage = SaveStage::Publishing { step };
            self.actions.push(Action::Publish { task, step });
        } else {
            self.saves.note_failure(self.now, error);
        }
    }

    pub(super) fn on_published(&mut self, result: Result<(), String>) {
        let SaveStage::Publishing { step } = self.saves.stage else { return };
        match result {
            Ok(()) => self.saves.note_published(step),
            Err(cause) => self.saves.note_failure(self.now, &cause),
        }
    }
}
