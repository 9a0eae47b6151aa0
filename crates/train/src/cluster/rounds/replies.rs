//! Collects the replies to the running task, and acts on them once all have come.

use std::collections::BTreeMap;

use acctl_proto::training::order::Kind as OrderKind;
use acctl_proto::training::report::Kind as ReportKind;
use acctl_proto::training::{Commit, Holding, Reduced, Reviewed, Row, Version};

use super::events::MemberId;
use super::review::{agree, majority_replica};
use super::state::shares::count_examples;
use super::state::task::TaskKind;
use super::state::{RoundScheduler, step_of};
use crate::step::loss_scale::next_trial;
use crate::step::optimiser::learning_rate;

/// Replicas compare hashes at least this often, in steps.
const REVIEW_EVERY: u64 = 100;

impl RoundScheduler {
    /// Takes a member's reply to the task `serial`. A reply to an abandoned task is ignored.
    pub(super) fn on_reply(&mut self, id: MemberId, serial: u64, reply: ReportKind) {
        let Some(task) = &mut self.task else { return };
        if task.serial != serial || !task.awaited.contains(&id) {
            return;
        }
        let Some(member) = self.members.get_mut(&id) else { return };

        match (&mut task.kind, reply) {
            (_, ReportKind::Broken(broken)) => {
                self.on_broken_link(id, broken);
                return;
            }
            (TaskKind::Restore, ReportKind::Holding(holding)) => {
                member.holding = Some(holding);
                self.saves.note_restored(step_of(holding));
            }
            (TaskKind::Copy, ReportKind::Holding(holding)) => member.holding = Some(holding),
            (TaskKind::Review { replies }, ReportKind::Reviewed(reviewed)) => {
                replies.insert(id, reviewed);
            }
            (TaskKind::Round { computing, .. }, ReportKind::Computed(computed)) => {
                computing.remove(&id);
                member.speed.record_computing(computed);
                // The member is still awaited, because its last reply follows the exchange.
                return;
            }
            (TaskKind::Round { replies, .. }, ReportKind::Reduced(reduced)) => {
                replies.insert(id, reduced);
            }
            _ => return,
        }

        task.awaited.remove(&id);
        let Some(finished) = self.task.take_if(|task| task.awaited.is_empty()) else { return };
        match finished.kind {
            TaskKind::Review { replies } => self.finish_review(&replies),
            TaskKind::Round { loss_scale, replies, .. } => {
                self.finish_round(serial, loss_scale, &replies);
            }
            TaskKind::Restore | TaskKind::Copy => {}
        }
    }

    /// Commits a round whose members all have the summed gradient. If that overflowed in f16, the
    /// step is tried again at a lower scale instead.
    fn finish_round(
        &mut self,
        serial: u64,
        tried_scale: f32,
        replies: &BTreeMap<MemberId, Reduced>,
    ) {
        let Some(Holding { version: Some(base), mut loss_scale }) = self.head else { return };
        let step = base.step + 1;
        let total = |figure: fn(&Reduced) -> f64| replies.values().map(figure).sum::<f64>();
        let gradient_norm = total(|reply| reply.squares).sqrt();
        if self.uses_loss_scale()
            && let Some(lower) =
                next_trial(&mut loss_scale, step, tried_scale, gradient_norm.is_finite())
        {
            self.shares.retry_at_scale(base, lower);
            return;
        }
        if let Err(diverged) = self.skipped.record(step, gradient_norm) {
            self.end_term(Err(diverged));
            return;
        }

        let settings = &self.plan.settings;
        let row = Row {
            step,
            loss: total(|reply| reply.loss),
            denoising_error: total(|reply| reply.denoising_error),
            gradient_norm,
            learning_rate: learning_rate(&settings.optimiser, step, settings.steps),
            validation_error: None,
        };
        let version = Version { step, term: self.plan.term, task: serial };
        self.head = Some(Holding { version: Some(version), loss_scale });

        // The last member to enter the exchange waits for no one, so its time is the true one.
        let exchange_seconds =
            replies.values().map(|reply| reply.seconds).fold(f64::INFINITY, f64::min);
        let step_seconds = self.recent_steps.finish_step(self.now, row.loss, exchange_seconds);

        let is_review_due = self.is_review_due(step);
        for &id in replies.keys() {
            self.send_order(id, serial, OrderKind::Commit(Commit { row: Some(row), loss_scale }));
            let Some(member) = self.members.get_mut(&id) else { continue };
            member.holding = self.head;
            member.rows = Vec::new();
            if is_review_due {
                member.is_reviewed = false;
            }
            member.speed.finish_step(count_examples(self.shares.spans_of(id)), step_seconds);
        }

        self.pending_row = Some(row);
        if !is_review_due {
            self.record_pending_row();
        }
    }

    fn is_review_due(&self, step: u64) -> bool {
        let output = &self.plan.settings.output;
        let periods = [REVIEW_EVERY, output.validate_every, output.checkpoint_every];
        step == self.plan.until || periods.iter().any(|&period| step.is_multiple_of(period))
    }

    /// Compares the replicas' hashes. If all agree, the step is logged, and saved if that is due.
    /// Otherwise the minority lose their replicas, and the review is repeated.
    fn finish_review(&mut self, replies: &BTreeMap<MemberId, Reviewed>) {
        let Some(majority) = majority_replica(replies) else { return };
        let are_all_equal = replies.values().all(|reply| reply.hash == majority.hash);
        let step = self.head.map_or(0, step_of);
        for (id, reply) in replies {
            let Some(member) = self.members.get_mut(id) else { continue };
            member.is_reviewed = are_all_equal;
            if reply.hash != majority.hash {
                member.holding = None;
            }
            if !agree(reply, majority) {
                tracing::warn!(
                    round = self.last_serial,
                    "the replica of worker {} differs from the others at step {step}, and is \
                     replaced; suspect that machine if this recurs",
                    member.name
                );
            }
        }
        if !are_all_equal {
            return;
        }

        if self.awaits_validation()
            && let Some(row) = &mut self.pending_row
        {
            row.validation_error = Some(replies.values().map(|reply| reply.validation_error).sum());
        }
        let checkpoint_every = self.plan.settings.output.checkpoint_every;
        if step.is_multiple_of(checkpoint_every) || step == self.plan.until {
            self.saves.request(step);
        }
        self.record_pending_row();
    }
}
