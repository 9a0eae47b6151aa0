//! Holds the state machine's data, with the few operations that all its transitions use.

pub(super) mod member;
pub(super) mod recent_steps;
pub(super) mod save_tracker;
pub(super) mod shares;
pub(super) mod task;

use std::collections::BTreeMap;
use std::time::Duration;

use acctl_model::ComputeDtype;
use acctl_proto::training::order::Kind as OrderKind;
use acctl_proto::training::{Holding, Order, Row};

use self::member::MemberState;
use self::recent_steps::RecentSteps;
use self::save_tracker::SaveTracker;
use self::shares::ExampleShares;
use self::task::RunningTask;
use super::events::{Action, MemberId};
use crate::config::CommonSettings;
use crate::step::optimiser::SkippedSteps;

/// What one coordinator is to do in its term. None of it changes while the term lasts.
pub(crate) struct TermPlan {
    pub(crate) settings: CommonSettings,
    /// The number of the term, which counts the coordinators that the run has had.
    pub(crate) term: u64,
    /// The step of the newest whole checkpoint when the term begins, or 0.
    pub(crate) saved_step: u64,
    /// The step at which to stop.
    pub(crate) until: u64,
    /// The first step waits a while for this many workers.
    pub(crate) expected_workers: usize,
    /// If this is set, members exchange while they compute, provided that they all can.
    pub(crate) overlaps: bool,
}

/// The state machine that decides which member computes which examples, when a step is committed,
/// and when it is saved.
pub(crate) struct RoundScheduler {
    pub(super) plan: TermPlan,
    /// The time of the event in hand. Like every time here, it counts from the start of the term.
    pub(super) now: Duration,
    pub(super) members: BTreeMap<MemberId, MemberState>,
    pub(super) head: Option<Holding>,
    /// The last number given to a task, a save or a roster. Orders and reports carry these numbers.
    pub(super) last_serial: u64,
    pub(super) task: Option<RunningTask>,
    /// The members in the last roster that was sent out, in the order of their ranks.
    pub(super) roster: Vec<MemberId>,
    pub(super) shares: ExampleShares,
    /// The head's row of metrics, while it waits for a review that may add its validation error.
    pub(super) pending_row: Option<Row>,
    pub(super) skipped: SkippedSteps,
    pub(super) saves: SaveTracker,
    pub(super) recent_steps: RecentSteps,
    /// The time at which the first member joined.
    pub(super) first_joined: Option<Duration>,
    /// No copy starts before this, so that newcomers who cannot get one do not starve the run.
    pub(super) no_copy_before: Duration,
    pub(super) is_stopping: bool,
    pub(super) has_ended: bool,
    /// The actions that the event in hand has caused so far.
    pub(super) actions: Vec<Action>,
}

/// Returns the step of the training state that a member holds.
pub(super) fn step_of(holding: Holding) -> u64 {
    holding.version.unwrap_or_default().step
}

impl RoundScheduler {
    /// Returns the state at the start of a term, before any worker has joined.
    pub(crate) fn new(plan: TermPlan) -> Self {
        Self {
            saves: SaveTracker::new(plan.saved_step),
            plan,
            now: Duration::ZERO,
            members: BTreeMap::new(),
            head: None,
            last_serial: 0,
            task: None,
            roster: Vec::new(),
            shares: ExampleShares::default(),
            pending_row: None,
            skipped: SkippedSteps::default(),
            recent_steps: RecentSteps::default(),
            first_joined: None,
            no_copy_before: Duration::ZERO,
            is_stopping: false,
            has_ended: false,
            actions: Vec::new(),
        }
    }

    /// Returns the members that hold the head and are not leaving, oldest first.
    pub(super) fn holders(&self) -> Vec<MemberId> {
        let is_holder = |member: &MemberState| {
            !member.is_leaving && member.holding.is_some() && member.holding == self.head
        };
        self.members.iter().filter(|(_, member)| is_holder(member)).map(|(&id, _)| id).collect()
    }

    pub(super) fn uses_loss_scale(&self) -> bool {
        self.plan.settings.optimiser.precision == ComputeDtype::F16
    }

    /// Returns whether the pending row is of a step at which the validation error is measured.
    pub(super) fn awaits_validation(&self) -> bool {
        let Some(row) = self.pending_row else { return false };
        let validate_every = self.plan.settings.output.validate_every;
        row.step.is_multiple_of(validate_every) || row.step == self.plan.until
    }

    pub(super) fn record_pending_row(&mut self) {
        if let Some(row) = self.pending_row.take() {
            self.actions.push(Action::Record(row));
        }
    }

    pub(super) fn next_serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }

    pub(super) fn send_order(&mut self, id: MemberId, serial: u64, kind: OrderKind) {
        self.actions.push(Action::Order(id, Order { task: serial, kind: Some(kind) }));
    }
}
