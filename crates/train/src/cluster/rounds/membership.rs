//! Handles workers that join and leave, and dismisses them all when the term ends.

use acctl_proto::training::dismiss::Then;
use acctl_proto::training::order::Kind as OrderKind;
use acctl_proto::training::{Dismiss, Enlist};

use super::events::{Action, MemberId};
use super::state::member::MemberState;
use super::state::{RoundScheduler, step_of};
use crate::TrainError;

const MAX_MEMBERS: usize = 1024;

impl RoundScheduler {
    /// Admits a worker. It is dismissed at once if the run is full, or if it is past the last step.
    pub(super) fn on_enlist(&mut self, id: MemberId, enlist: Enlist) {
        if self.members.contains_key(&id) {
            return;
        }
        let Enlist { name, address, devices, holding, rows, .. } = enlist;
        tracing::info!(round = self.last_serial, "worker {name} joined, with {devices}");
        let member =
            MemberState { name, address, devices, holding, rows, ..MemberState::default() };
        self.members.insert(id, member);
        self.first_joined.get_or_insert(self.now);

        let reached = holding.map_or(0, step_of);
        let asked = self.plan.until;
        if self.members.len() > MAX_MEMBERS {
            self.dismiss(id, Then::Fail, &format!("a run takes at most {MAX_MEMBERS} workers"));
        } else if reached > asked {
            self.dismiss(id, Then::Fail, &TrainError::Past { reached, asked }.to_string());
        }
    }

    /// Notes that a member wants to stop. [`advance_saving`](Self::advance_saving) lets it go once
    /// nothing would be lost with it.
    pub(super) fn on_leaving(&mut self, id: MemberId) {
        if let Some(member) = self.members.get_mut(&id) {
            member.is_leaving = true;
        }
        self.drop_task_involving(id);
    }

    pub(super) fn on_link_lost(&mut self, id: MemberId) {
        if let Some(member) = self.remove_member(id) {
            tracing::warn!(
                round = self.last_serial,
                "worker {} is gone; {} left",
                member.name,
                self.members.len()
            );
        }
    }

    /// Removes a member, and sends it its last order. `then` tells it what to do afterwards.
    pub(super) fn dismiss(&mut self, id: MemberId, then: Then, reason: &str) {
        let Some(MemberState { name, .. }) = self.remove_member(id) else { return };
        match then {
            Then::Retry | Then::Fail => {
                tracing::warn!(round = self.last_serial, "worker {name} is dropped: {reason}")
            }
            Then::Leave => tracing::info!(round = self.last_serial, "worker {name} has left"),
            Then::Return | Then::Finish => {}
        }
        let dismiss = Dismiss { then: then.into(), reason: reason.into() };
        self.send_order(id, self.last_serial, OrderKind::Dismiss(dismiss));
    }

    /// Dismisses every member and ends the term. No event is handled after this.
    pub(super) fn end_term(&mut self, result: Result<(), TrainError>) {
        self.record_pending_row();
        let saved = self.saves.saved_step();
        let (then, reason) = match &result {
            Err(cause) => (Then::Fail, cause.to_string()),
            Ok(()) if saved >= self.plan.until => (Then::Finish, String::new()),
            Ok(()) => (Then::Return, "the coordinator is stopping".into()),
        };
        let ids: Vec<MemberId> = self.members.keys().copied().collect();
        for id in ids {
            self.dismiss(id, then, &reason);
        }
        self.actions.push(Action::End(result.and(Ok(saved))));
        self.has_ended = true;
    }

    fn remove_member(&mut self, id: MemberId) -> Option<MemberState> {
        self.drop_task_involving(id);
        self.saves.forget_member(id);
        self.members.remove(&id)
    }

    fn drop_task_involving(&mut self, id: MemberId) {
        if self.task.as_ref().is_some_and(|task| task.involves(id)) {
            self.task = None;
        }
    }
}
