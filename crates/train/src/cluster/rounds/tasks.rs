//! Planning the next task, and taking its replies.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use acctl_model::ComputeDtype;
use acctl_proto::training::order::Kind as Do;
use acctl_proto::training::report::Kind as Reply;
use acctl_proto::training::{
    Commit, Computed, CopyFrom, Holding, Member, Reduced, Restore, Review, Reviewed, Roster, Round,
    Row, Version,
};

use super::shares::{count, split};
use super::status::blend;
use super::{Id, Rounds, step_of};
use crate::cluster::timeouts::{STALL, UNMEASURED};
use crate::step::loss_scale::{first_trial, next_trial};
use crate::step::optimiser::learning_rate;

/// Replicas compare hashes at least this often, in steps.
const REVIEW_EVERY: u64 = 100;
/// Newcomers that one holder serves at a time. They serve the next wave themselves.
const COPIES: usize = 2;
/// A member too slow to be given examples is thought this much faster after each step, so that it
/// is measured again in the end.
const FORGIVENESS: f64 = 0.98;

pub(super) struct Task {
    pub(super) serial: u64,
    pub(super) work: Work,
    members: BTreeSet<Id>,
    /// Those whose last reply is yet to come.
    pub(super) awaited: BTreeSet<Id>,
    pub(super) deadline: Duration,
    /// Failed links, as (reporter, other end, cause).
    pub(super) broken: Vec<(Id, Id, String)>,
}

pub(super) enum Work {
    Restore,
    Copy,
    Review(BTreeMap<Id, Reviewed>),
    Round { scale: f32, computing: BTreeSet<Id>, parts: BTreeMap<Id, Reduced> },
}

impl Task {
    pub(super) fn involves(&self, id: Id) -> bool {
        self.members.contains(&id)
    }
}

impl Rounds {
    pub(super) fn plan(&mut self) {
        let holders = self.holders();
        let staying = self.members.iter().filter(|(_, member)| !member.leaving).map(|(&id, _)| id);
        let lacking: Vec<Id> = staying.filter(|id| holders.binary_search(id).is_err()).collect();
        let Some(head) = self.head else {
            // A save under way would outdate what is restored.
            if let Some(&id) = lacking.first().filter(|_| self.saving.is_idle()) {
                self.replace(Work::Restore, vec![(id, Do::Restore(Restore {}))], &[]);
            }
            return;
        };
        if holders.iter().any(|id| !self.members[id].reviewed) {
            self.start_review(&holders);
        } else if holders.is_empty() || step_of(head) >= self.brief.until {
            // Only a save is left to wait for.
        } else if lacking.is_empty() || self.now < self.next_copy {
            self.start_round(head, &holders);
        } else {
            let sources = holders.iter().cycle().take(COPIES * holders.len());
            let copy = |(&id, &source)| {
                (id, Do::Copy(CopyFrom { source: Some(self.card(source)), version: head.version }))
            };
            let orders = lacking.iter().zip(sources).map(copy).collect();
            self.replace(Work::Copy, orders, &holders[..holders.len().min(lacking.len())]);
        }
    }

    fn card(&self, id: Id) -> Member {
        Member { id, address: self.members[&id].address.clone() }
    }

    /// Starts a task that takes away what its members hold.
    fn replace(&mut self, work: Work, orders: Vec<(Id, Do)>, sources: &[Id]) {
        for (id, _) in &orders {
            self.members.entry(*id).and_modify(|member| {
                (member.holds, member.rows, member.reviewed) = (None, Vec::new(), false);
            });
        }
        self.start(work, orders, sources, UNMEASURED);
    }

    fn start(&mut self, work: Work, orders: Vec<(Id, Do)>, helpers: &[Id], allowed: Duration) {
        let (serial, deadline) = (self.next_serial(), self.now + allowed);
        let awaited: BTreeSet<Id> = orders.iter().map(|order| order.0).collect();
        let members = awaited.iter().chain(helpers).copied().collect();
        self.task = Some(Task { serial, work, members, awaited, deadline, broken: Vec::new() });
        orders.into_iter().for_each(|(id, order)| self.order(id, serial, order));
    }

    /// A member that has not been measured counts as an average one.
    fn costs(&self, ids: &[Id]) -> Vec<(Id, f64)> {
        let known: Vec<f64> = ids.iter().filter_map(|id| self.members[id].cost).collect();
        let usual = if known.is_empty() { 1.0 } else { acctl_physics::numeric::mean(&known) };
        ids.iter().map(|&id| (id, self.members[&id].cost.unwrap_or(usual))).collect()
    }

    fn awaits_validation(&self) -> bool {
        let (every, until) = (self.brief.settings.output.validate_every, self.brief.until);
        self.unrecorded.is_some_and(|row| row.step.is_multiple_of(every) || row.step == until)
    }

    fn start_review(&mut self, holders: &[Id]) {
        self.members.values_mut().for_each(|member| member.reviewed = false);
        let held_out = self.brief.settings.output.validation_examples;
        let total = if self.awaits_validation() { held_out } else { 0 };
        let spans = split(total as u32, &self.costs(holders));
        let orders = spans.into_iter().map(|(id, examples)| (id, Do::Review(Review { examples })));
        self.start(Work::Review(BTreeMap::new()), orders.collect(), &[], UNMEASURED);
    }

    fn allowance(&self, holders: &[Id]) -> Duration {
        let load = |&id| (id, count(self.shares.of(id)));
        let allowed = |(id, examples): (Id, u32)| match self.members[&id].cost {
            Some(cost) => STALL + Duration::from_secs_f64(10.0 * cost * f64::from(examples)),
            None => UNMEASURED,
        };
        holders.iter().map(load).map(allowed).max().unwrap_or(STALL)
    }

    fn is_scaled(&self) -> bool {
        self.brief.settings.optimiser.precision == ComputeDtype::F16
    }

    fn start_round(&mut self, head: Holding, holders: &[Id]) {
        if self.roster != holders {
            let members: Vec<Member> = holders.iter().map(|&id| self.card(id)).collect();
            let epoch = self.next_serial();
            for (rank, &id) in (0..).zip(holders) {
                self.order(id, epoch, Do::Roster(Roster { members: members.clone(), rank }));
            }
            self.roster = holders.into();
        }
        let base = head.version.unwrap_or_default();
        let first =
            if self.is_scaled() { first_trial(head.loss_scale, base.step + 1) } else { 1.0 };
        let scale = self.shares.scale(base).unwrap_or(first);
        let (batch, costs) = (self.brief.settings.optimiser.batch as u32, self.costs(holders));
        self.shares.assign((base, scale), batch, &costs);
        self.pace.begin(self.now);

        let round =
            |id| Round { base: Some(base), examples: self.shares.of(id).into(), loss_scale: scale };
        let orders = holders.iter().map(|&id| (id, Do::Round(round(id)))).collect();
        let allowed = self.allowance(holders);
        let computing = holders.iter().copied().collect();
        self.start(Work::Round { scale, computing, parts: BTreeMap::new() }, orders, &[], allowed);
    }

    pub(super) fn reply(&mut self, id: Id, serial: u64, reply: Reply) {
        let current = |task: &&mut Task| task.serial == serial && task.awaited.contains(&id);
        let (Some(task), Some(member)) =
            (self.task.as_mut().filter(current), self.members.get_mut(&id))
        else {
            return;
        };
        match (&mut task.work, reply) {
            (_, Reply::Broken(broken)) => return self.note_broken(id, broken),
            (Work::Restore, Reply::Holding(holding)) => {
                member.holds = Some(holding);
                self.saving.restored(step_of(holding));
            }
            (Work::Copy, Reply::Holding(holding)) => member.holds = Some(holding),
            (Work::Review(replies), Reply::Reviewed(reviewed)) => {
                drop(replies.insert(id, reviewed))
            }
            (Work::Round { computing, .. }, Reply::Computed(Computed { examples, seconds })) => {
                computing.remove(&id);
                let cost = seconds / f64::from(examples);
                if (1e-12..1e6).contains(&cost) {
                    // One pause must not take away a member's share.
                    let cost = member.cost.map_or(cost, |usual| cost.min(3.0 * usual));
                    blend(&mut member.cost, cost);
                    member.busy += seconds;
                }
                return;
            }
            (Work::Round { parts, .. }, Reply::Reduced(reduced)) => drop(parts.insert(id, reduced)),
            _ => return,
        }
        task.awaited.remove(&id);
        match self.task.take_if(|task| task.awaited.is_empty()).map(|task| task.work) {
            Some(Work::Review(replies)) => self.end_review(&replies),
            Some(Work::Round { scale, parts, .. }) => self.end_round(serial, scale, &parts),
            _ => {}
        }
    }

    fn end_round(&mut self, serial: u64, scale: f32, parts: &BTreeMap<Id, Reduced>) {
        let Some(Holding { version: Some(base), mut loss_scale }) = self.head else { return };
        let (settings, step) = (&self.brief.settings, base.step + 1);
        let sum = |part: fn(&Reduced) -> f64| parts.values().map(part).sum::<f64>();
        let gradient_norm = sum(|part| part.squares).sqrt();
        if self.is_scaled()
            && let Some(lower) = next_trial(&mut loss_scale, step, scale, gradient_norm.is_finite())
        {
            return self.shares.rescale(base, lower);
        }
        let row = Row {
            step,
            loss: sum(|part| part.loss),
            denoising_error: sum(|part| part.denoising_error),
            gradient_norm,
            learning_rate: learning_rate(&settings.optimiser, step, settings.steps),
            validation_error: None,
        };
        let periods =
            [REVIEW_EVERY, settings.output.validate_every, settings.output.checkpoint_every];
        let is_due = step == self.brief.until || periods.iter().any(|&n| step.is_multiple_of(n));
        if let Err(diverged) = self.skipped.record(step, gradient_norm) {
            return self.end(Err(diverged));
        }

        let version = Some(Version { step, term: self.brief.term, task: serial });
        self.head = Some(Holding { version, loss_scale });
        let exchange = parts.values().map(|part| part.seconds).fold(f64::INFINITY, f64::min);
        let length = self.pace.note(self.now, row.loss, exchange);
        for &id in parts.keys() {
            self.order(id, serial, Do::Commit(Commit { row: Some(row), loss_scale }));
            let Some(member) = self.members.get_mut(&id) else { continue };
            (member.holds, member.rows) = (self.head, Vec::new());
            member.reviewed &= !is_due;
            member.examples = count(self.shares.of(id));
            if member.examples == 0 {
                member.cost = member.cost.map(|cost| (FORGIVENESS * cost).max(1e-12));
            }
            blend(&mut member.waiting, (length - std::mem::take(&mut member.busy)).max(0.0));
        }
        self.unrecorded = Some(row);
        if !is_due {
            self.record();
        }
    }

    /// The most common hash wins, and among equals that of the oldest member.
    fn end_review(&mut self, replies: &BTreeMap<Id, Reviewed>) {
        let mut votes = BTreeMap::<&str, usize>::new();
        replies.values().for_each(|reply| *votes.entry(&reply.hash).or_default() += 1);
        let winner =
            replies.values().rev().map(|reply| &*reply.hash).max_by_key(|hash| votes[hash]);
        let step = self.head.map_or(0, step_of);
        for (id, reply) in replies {
            let Some(member) = self.members.get_mut(id) else { continue };
            member.reviewed = votes.len() == 1;
            if Some(&*reply.hash) != winner {
                tracing::warn!(
                    round = self.serial,
                    "the replica of worker {} differs from the others at step {step}, and is \
                     replaced; suspect that machine if this recurs",
                    member.name
                );
                member.holds = None;
            }
        }
        if votes.len() > 1 {
            return;
        }
        if self.awaits_validation()
            && let Some(row) = &mut self.unrecorded
        {
            row.validation_error = Some(replies.values().map(|reply| reply.validation_error).sum());
        }
        let every = self.brief.settings.output.checkpoint_every;
        if step.is_multiple_of(every) || step == self.brief.until {
            self.saving.want(step);
        }
        self.record();
    }
}
