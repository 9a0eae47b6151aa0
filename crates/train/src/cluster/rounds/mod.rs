//! All of a coordinator's decisions, as a pure state machine: (state, event, now) → actions.
//!
//! The *head* is the most advanced state that any member holds. One *task* runs at a time: restore
//! a state, copy it to members that lack it, review it, or take a step from it. A task is dropped
//! as soon as one of its members goes, and the next is planned from whoever is left.

mod faults;
mod members;
mod saving;
mod shares;
#[cfg(test)]
mod simulation;
mod status;
mod tasks;

use std::collections::BTreeMap;
use std::time::Duration;

use acctl_proto::training::dismiss::Then;
use acctl_proto::training::{Holding, Order, Report, Row, order, report};

use self::members::Member;
use self::saving::Saving;
use self::shares::Shares;
use self::status::Pace;
use self::tasks::Task;
use super::timeouts::{GATHER, REGROUP};
use crate::TrainError;
use crate::config::CommonSettings;
use crate::step::optimiser::SkippedSteps;

/// Of a worker's membership. Later members have larger ones, and none is used twice.
pub(super) type Id = u64;

#[derive(Debug)]
pub(super) enum Event {
    Report(Id, Report),
    /// The link to a member is gone.
    Left(Id),
    /// How the last [`Action::Publish`] went.
    Published(Result<(), String>),
    /// Save and end.
    Stop,
    /// Time has passed.
    Tick,
}

#[derive(Debug)]
pub(super) enum Action {
    Order(Id, Order),
    /// Log a step, in place of any rows from that step on.
    Record(Row),
    /// Log those of these steps that the log has not reached.
    Recall(Vec<Row>),
    /// Move what this task staged into place.
    Publish {
        task: u64,
        step: u64,
    },
    /// The last action. It gives the step of the newest checkpoint.
    End(Result<u64, TrainError>),
}

/// What a term of the run is to do.
pub(super) struct Brief {
    pub(super) settings: CommonSettings,
    pub(super) term: u64,
    /// The step of the newest whole checkpoint, or 0.
    pub(super) saved: u64,
    pub(super) until: u64,
    /// The first step waits a while for this many workers.
    pub(super) expected: usize,
}

pub(super) struct Rounds {
    brief: Brief,
    /// Since the term began.
    now: Duration,
    members: BTreeMap<Id, Member>,
    head: Option<Holding>,
    /// The number of the last task.
    serial: u64,
    task: Option<Task>,
    /// The members that were last told of each other.
    roster: Vec<Id>,
    shares: Shares,
    /// The head's row, while it waits for its validation error.
    unrecorded: Option<Row>,
    skipped: SkippedSteps,
    saving: Saving,
    pace: Pace,
    first_joined: Option<Duration>,
    /// No copy starts before this, so that newcomers who cannot get one do not starve the run.
    next_copy: Duration,
    stopping: bool,
    ended: bool,
    actions: Vec<Action>,
}

fn step_of(holding: Holding) -> u64 {
    holding.version.unwrap_or_default().step
}

impl Rounds {
    pub(super) fn new(brief: Brief) -> Self {
        Self {
            saving: Saving::new(brief.saved),
            brief,
            now: Duration::ZERO,
            members: BTreeMap::new(),
            head: None,
            serial: 0,
            task: None,
            roster: Vec::new(),
            shares: Shares::default(),
            unrecorded: None,
            skipped: SkippedSteps::default(),
            pace: Pace::default(),
            first_joined: None,
            next_copy: Duration::ZERO,
            stopping: false,
            ended: false,
            actions: Vec::new(),
        }
    }

    pub(super) fn handle(&mut self, event: Event, now: Duration) -> Vec<Action> {
        if self.ended {
            return Vec::new();
        }
        self.now = now;
        match event {
            Event::Report(id, Report { kind: Some(report::Kind::Enlist(enlist)), .. }) => {
                self.enlist(id, enlist);
            }
            Event::Report(id, _) if !self.members.contains_key(&id) => {}
            Event::Report(id, Report { task, kind }) => match kind {
                Some(report::Kind::Leaving(_)) => self.let_leave(id),
                Some(report::Kind::Saved(saved)) => self.staged(id, task, &saved.error),
                Some(reply) => {
                    // Most reports leave the task running, and then nothing else can have changed.
                    self.reply(id, task, reply);
                    if self.task.is_some() {
                        return std::mem::take(&mut self.actions);
                    }
                }
                None => {}
            },
            Event::Left(id) => self.lose(id),
            Event::Published(outcome) => self.published(outcome),
            Event::Stop => (self.stopping, self.task) = (true, None),
            Event::Tick => self.expire(),
        }
        self.advance();
        std::mem::take(&mut self.actions)
    }

    fn advance(&mut self) {
        if self.ended {
            return;
        }
        self.choose_head();
        let is_paused = self.attend_to_saving();
        if !self.ended && !is_paused && self.task.is_none() && self.has_gathered() {
            self.plan();
        }
    }

    fn has_gathered(&self) -> bool {
        let Some(first) = self.first_joined else { return false };
        let enough = self.members.len() >= self.brief.expected || self.now >= first + GATHER;
        self.serial > 0 || enough && (self.brief.term == 1 || self.now >= REGROUP)
    }

    /// Any member's state is a sound one, as it has had each step's examples once. So the run goes
    /// on from the furthest, unless the checkpoint is further.
    fn choose_head(&mut self) {
        let (head, saved) = (self.head, self.saving.step());
        let held = self.members.iter().filter_map(|(&id, member)| Some((id, member.holds?)));
        let best =
            (held.filter(|&(_, holds)| step_of(holds) >= saved)).max_by_key(|&(id, holds)| {
                (step_of(holds), Some(holds) == head, std::cmp::Reverse(id))
            });
        if best.map(|(_, holds)| holds) == head {
            return;
        }
        self.record();
        (self.head, self.task) = (best.map(|(_, holds)| holds), None);
        self.pace = Pace::default();
        if let Some((id, holds)) = best {
            tracing::info!("going on from step {}", step_of(holds));
            let rows = self.members.get_mut(&id).map(|member| std::mem::take(&mut member.rows));
            self.actions.extend(rows.map(Action::Recall));
        } else if let Some(step) = head.map(step_of).filter(|&step| step > saved) {
            tracing::warn!(
                "no worker holds step {step} now; the last checkpoint is of step {saved}"
            );
        }
    }

    fn record(&mut self) {
        self.actions.extend(self.unrecorded.take().map(Action::Record));
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn order(&mut self, id: Id, task: u64, kind: order::Kind) {
        self.actions.push(Action::Order(id, Order { task, kind: Some(kind) }));
    }

    fn end(&mut self, outcome: Result<(), TrainError>) {
        self.record();
        let saved = self.saving.step();
        let (then, reason) = match &outcome {
            Err(cause) => (Then::Fail, cause.to_string()),
            Ok(()) if saved >= self.brief.until => (Then::Finish, String::new()),
            Ok(()) => (Then::Return, "the coordinator is stopping".into()),
        };
        for id in Vec::from_iter(self.members.keys().copied()) {
            self.dismiss(id, then, &reason);
        }
        self.actions.push(Action::End(outcome.map(|()| saved)));
        self.ended = true;
    }
}
