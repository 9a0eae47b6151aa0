//! Chooses the next task, and sends its orders.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use acctl_physics::numeric::mean;
use acctl_proto::training::order::Kind as OrderKind;
use acctl_proto::training::{CopyFrom, Holding, Member, Restore, Review, Roster, Round};

use super::events::MemberId;
use super::state::shares::{MemberCost, StepAttempt, count_examples, split_by_speed};
use super::state::task::{RunningTask, TaskKind};
use super::state::{RoundScheduler, step_of};
use crate::cluster::timeouts::{STALL_MARGIN, UNMEASURED_LIMIT};
use crate::step::loss_scale::first_trial;

/// A holder serves this many newcomers at a time. Those then help to serve the next ones.
const COPIES_PER_HOLDER: usize = 2;
/// A member may take this multiple of its usual time for a round, and [`STALL_MARGIN`] more.
const STALL_FACTOR: f64 = 10.0;

impl RoundScheduler {
    /// Starts the most urgent task that can be done: a restore, a review, copies, or else a round.
    pub(super) fn start_next_task(&mut self) {
        let holders = self.holders();
        let newcomers = self.members_without_head(&holders);
        let Some(head) = self.head else {
            // A save that is under way would outdate what is restored.
            if self.saves.is_idle()
                && let Some(&id) = newcomers.first()
            {
                let orders = vec![(id, OrderKind::Restore(Restore {}))];
                self.start_replacing(TaskKind::Restore, orders, &[]);
            }
            return;
        };

        if holders.iter().any(|id| !self.members[id].is_reviewed) {
            self.start_review(&holders);
        } else if holders.is_empty() || step_of(head) >= self.plan.until {
            // Only a save is left to wait for.
        } else if newcomers.is_empty() || self.now < self.no_copy_before {
            self.start_round(head, &holders);
        } else {
            self.start_copies(head, &holders, &newcomers);
        }
    }

    /// Returns the members that are neither leaving nor among the sorted `holders`, oldest first.
    fn members_without_head(&self, holders: &[MemberId]) -> Vec<MemberId> {
        self.members
            .iter()
            .filter(|(id, member)| !member.is_leaving && holders.binary_search(id).is_err())
            .map(|(&id, _)| id)
            .collect()
    }

    fn start_copies(&mut self, head: Holding, holders: &[MemberId], newcomers: &[MemberId]) {
        let sources = holders.iter().cycle().take(COPIES_PER_HOLDER * holders.len());
        let mut orders = Vec::new();
        for (&id, &source) in newcomers.iter().zip(sources) {
            let copy = CopyFrom { source: Some(self.contact_of(source)), version: head.version };
            orders.push((id, OrderKind::Copy(copy)));
        }
        let sources_in_use = &holders[..holders.len().min(newcomers.len())];
        self.start_replacing(TaskKind::Copy, orders, sources_in_use);
    }

    fn start_review(&mut self, holders: &[MemberId]) {
        for member in self.members.values_mut() {
            member.is_reviewed = false;
        }
        let held_out = self.plan.settings.output.validation_examples;
        let to_score = if self.awaits_validation() { held_out } else { 0 };
        let is_only_replica = holders.len() == 1;
        let orders = split_by_speed(to_score as u32, &self.costs_of(holders))
            .into_iter()
            .map(|(id, examples)| (id, OrderKind::Review(Review { examples, is_only_replica })))
            .collect();
        self.start_task(
            TaskKind::Review { replies: BTreeMap::new() },
            orders,
            &[],
            UNMEASURED_LIMIT,
        );
    }

    fn start_round(&mut self, head: Holding, holders: &[MemberId]) {
        if self.roster != holders {
            self.announce_roster(holders);
        }

        let base = head.version.unwrap_or_default();
        let first_scale =
            if self.uses_loss_scale() { first_trial(head.loss_scale, base.step + 1) } else { 1.0 };
        let loss_scale = self.shares.loss_scale_after(base).unwrap_or(first_scale);
        let batch = self.plan.settings.optimiser.batch as u32;
        let costs = self.costs_of(holders);
        self.shares.assign(StepAttempt { base, loss_scale }, batch, &costs);
        self.recent_steps.start_clock(self.now);

        let mut orders = Vec::with_capacity(holders.len());
        for &id in holders {
            let examples = self.shares.spans_of(id).into();
            orders.push((id, OrderKind::Round(Round { base: Some(base), examples, loss_scale })));
        }
        let longest_limit = holders.iter().map(|&id| self.round_time_limit(id)).max();
        let computing = holders.iter().copied().collect();
        let kind = TaskKind::Round { loss_scale, computing, replies: BTreeMap::new() };
        self.start_task(kind, orders, &[], longest_limit.unwrap_or(STALL_MARGIN));
    }

    /// Tells each holder who takes part in the rounds that follow, and its own rank among them.
    fn announce_roster(&mut self, holders: &[MemberId]) {
        let members: Vec<Member> = holders.iter().map(|&id| self.contact_of(id)).collect();
        let overlaps = self.plan.overlaps;
        let epoch = self.next_serial();
        for (rank, &id) in (0..).zip(holders) {
            let roster = Roster { members: members.clone(), rank, overlaps };
            self.send_order(id, epoch, OrderKind::Roster(roster));
        }
        self.roster = holders.into();
    }

    /// Starts a task in which each member with an order discards its replica and gets another.
    fn start_replacing(
        &mut self,
        kind: TaskKind,
        orders: Vec<(MemberId, OrderKind)>,
        sources: &[MemberId],
    ) {
        for (id, _) in &orders {
            if let Some(member) = self.members.get_mut(id) {
                member.holding = None;
                member.rows = Vec::new();
                member.is_reviewed = false;
            }
        }
        self.start_task(kind, orders, sources, UNMEASURED_LIMIT);
    }

    /// Sends the orders of a new task. The `sources` get no order, but the task needs them too.
    fn start_task(
        &mut self,
        kind: TaskKind,
        orders: Vec<(MemberId, OrderKind)>,
        sources: &[MemberId],
        time_limit: Duration,
    ) {
        let serial = self.next_serial();
        let awaited: BTreeSet<MemberId> = orders.iter().map(|&(id, _)| id).collect();
        let members = awaited.iter().chain(sources).copied().collect();
        let deadline = self.now + time_limit;
        self.task = Some(RunningTask {
            serial,
            kind,
            members,
            awaited,
            deadline,
            broken_links: Vec::new(),
        });
        for (id, order) in orders {
            self.send_order(id, serial, order);
        }
    }

    /// Returns what another member needs to connect to this one.
    fn contact_of(&self, id: MemberId) -> Member {
        Member { id, address: self.members[&id].address.clone() }
    }

    /// Returns each member's seconds per example. One that has not been measured gets the mean of
    /// the others.
    fn costs_of(&self, ids: &[MemberId]) -> Vec<MemberCost> {
        let measured_cost = |id: MemberId| self.members[&id].speed.cost;
        let known: Vec<f64> = ids.iter().filter_map(|&id| measured_cost(id)).collect();
        let average = if known.is_empty() { 1.0 } else { mean(&known) };
        ids.iter()
            .map(|&id| MemberCost { id, seconds_per_example: measured_cost(id).unwrap_or(average) })
            .collect()
    }

    /// Returns how long a member may take for its share of the round before it counts as stalled.
    fn round_time_limit(&self, id: MemberId) -> Duration {
        let Some(cost) = self.members[&id].speed.cost else { return UNMEASURED_LIMIT };
        let examples = count_examples(self.shares.spans_of(id));
        STALL_MARGIN + Duration::from_secs_f64(STALL_FACTOR * cost * f64::from(examples))
    }
}
