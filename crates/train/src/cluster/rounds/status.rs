//! Describes how the run is going, for `acctl train-status` and for monitoring.

use acctl_proto::training::{RunStatus, WorkerStatus};

use super::state::member::MemberState;
use super::state::task::TaskKind;
use super::state::{RoundScheduler, step_of};

impl RoundScheduler {
    /// Returns the run's progress, with figures averaged over its recent steps.
    pub(crate) fn status(&self) -> RunStatus {
        let saved_step = self.saves.saved_step();
        let step = self.head.map_or(saved_step, step_of);
        let activity = match self.task.as_ref().map(|task| &task.kind) {
            Some(TaskKind::Restore) => "loading the model",
            Some(TaskKind::Copy) => "copying the model to new workers",
            Some(TaskKind::Review { .. }) => "validating and comparing replicas",
            Some(TaskKind::Round { .. }) => "training",
            None if step > saved_step => "saving",
            None => "waiting for workers",
        };

        let batch = self.plan.settings.optimiser.batch as f64;
        let steps_left = self.plan.until.saturating_sub(step);
        let step_seconds = self.recent_steps.mean_seconds();
        RunStatus {
            activity: activity.into(),
            step,
            steps: self.plan.until,
            saved_step,
            loss: self.recent_steps.mean_loss(),
            examples_per_second: step_seconds.map(|seconds| batch / seconds),
            eta_seconds: step_seconds.map(|seconds| seconds * steps_left as f64),
            exchange_seconds: self.recent_steps.median_exchange_seconds(),
            workers: self.members.values().map(|member| worker_status(member, batch)).collect(),
        }
    }
}

fn worker_status(member: &MemberState, batch: f64) -> WorkerStatus {
    WorkerStatus {
        name: member.name.clone(),
        address: member.address.clone(),
        devices: member.devices.clone(),
        share: f64::from(member.speed.last_examples) / batch,
        examples_per_second: member.speed.cost.map(f64::recip),
        waiting_seconds: member.speed.waiting_seconds,
    }
}
