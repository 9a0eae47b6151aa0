//! Makes all of a coordinator's decisions, as a pure state machine: (state, event, now) → actions.
//!
//! Nothing here reads a clock, a socket or the store, so `simulation` can test it under any order
//! of events. These words are used throughout:
//!
//! - A *member* is a worker, for as long as one connection of it lasts.
//! - The *head* is the most advanced training state that any member holds, and the *holders* are
//!   the members that hold it and are not leaving.
//! - A *task* restores a state, copies it to members that lack it, reviews it, or takes a step from
//!   it. One task runs at a time. It is dropped as soon as one of its members goes, and the next is
//!   planned from whoever is left. Saves run beside the tasks.
//! - A *round* is one try at a step. A *review* compares the hashes of the holders' replicas, and
//!   measures the validation error if that is due.
//!
//! `state` holds the data. This file routes each event, and the others hold the transitions.

mod events;
mod faults;
mod membership;
mod planning;
mod replies;
mod review;
mod saving;
#[cfg(test)]
mod simulation;
mod state;
mod status;

use std::cmp::Reverse;
use std::time::Duration;

use acctl_proto::training::report::Kind as ReportKind;
use acctl_proto::training::{Holding, Report};

pub(super) use self::events::{Action, Event, MemberId};
use self::state::recent_steps::RecentSteps;
use self::state::step_of;
pub(super) use self::state::{RoundScheduler, TermPlan};
use super::timeouts::{EXPECTED_WORKERS_WAIT, REJOIN_WAIT};

impl RoundScheduler {
    /// Takes an event that happened `now` after the term began, and returns what to do, in order.
    pub(super) fn handle(&mut self, event: Event, now: Duration) -> Vec<Action> {
        if self.has_ended {
            return Vec::new();
        }
        self.now = now;
        match event {
            Event::Report(id, Report { kind: Some(ReportKind::Enlist(enlist)), .. }) => {
                self.on_enlist(id, enlist);
            }
            Event::Report(id, _) if !self.members.contains_key(&id) => {}
            Event::Report(id, Report { task, kind }) => match kind {
                Some(ReportKind::Leaving(_)) => self.on_leaving(id),
                Some(ReportKind::Saved(saved)) => self.on_staged(id, task, &saved.error),
                Some(reply) => {
                    self.on_reply(id, task, reply);
                    // Most replies leave the task running, and then nothing else can have changed.
                    if self.task.is_some() {
                        return std::mem::take(&mut self.actions);
                    }
                }
                None => {}
            },
            Event::Left(id) => self.on_link_lost(id),
            Event::Published(result) => self.on_published(result),
            Event::Stop => {
                self.is_stopping = true;
                self.task = None;
            }
            Event::Tick => self.check_deadlines(),
        }
        self.advance();
        std::mem::take(&mut self.actions)
    }

    /// Starts whatever the last event has made possible.
    fn advance(&mut self) {
        if self.has_ended {
            return;
        }
        self.choose_head();
        let is_paused = self.advance_saving();
        if !self.has_ended && !is_paused && self.task.is_none() && self.has_waited_for_workers() {
            self.start_next_task();
        }
    }

    /// Returns whether the wait for workers at the start of the term is over.
    fn has_waited_for_workers(&self) -> bool {
        let Some(first_joined) = self.first_joined else { return false };
        let has_begun = self.last_serial > 0;
        let has_enough = self.members.len() >= self.plan.expected_workers
            || self.now >= first_joined + EXPECTED_WORKERS_WAIT;
        let could_rejoin = self.plan.term == 1 || self.now >= REJOIN_WAIT;
        has_begun || (has_enough && could_rejoin)
    }

    /// Makes the furthest state that a member holds the head, unless the checkpoint is further.
    /// Any member's state is a sound one, because it has had each step's examples exactly once.
    fn choose_head(&mut self) {
        let furthest = self.furthest_holding();
        let new_head = furthest.map(|(_, holding)| holding);
        let old_head = self.head;
        if new_head == old_head {
            return;
        }
        self.record_pending_row();
        self.head = new_head;
        self.task = None;
        self.recent_steps = RecentSteps::default();

        let saved = self.saves.saved_step();
        if let Some((id, holding)) = furthest {
            tracing::info!("going on from step {}", step_of(holding));
            if let Some(member) = self.members.get_mut(&id) {
                self.actions.push(Action::Backfill(std::mem::take(&mut member.rows)));
            }
        } else if let Some(step) = old_head.map(step_of)
            && step > saved
        {
            tracing::warn!(
                "no worker holds step {step} now; the last checkpoint is of step {saved}"
            );
        }
    }

    /// Returns the furthest state that is not behind the checkpoint, and a member that holds it.
    /// Among states of the same step the head wins, and then that of the oldest member.
    fn furthest_holding(&self) -> Option<(MemberId, Holding)> {
        let saved = self.saves.saved_step();
        self.members
            .iter()
            .filter_map(|(&id, member)| Some((id, member.holding?)))
            .filter(|&(_, holding)| step_of(holding) >= saved)
            .max_by_key(|&(id, holding)| {
                (step_of(holding), Some(holding) == self.head, Reverse(id))
            })
    }
}
