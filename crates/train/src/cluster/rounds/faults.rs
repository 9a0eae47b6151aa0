//! Dismisses members that are alive but hold up a task, because their device hangs or because the
//! others cannot reach them.

use std::collections::BTreeMap;

use acctl_proto::training::Broken;
use acctl_proto::training::dismiss::Then;

use super::events::MemberId;
use super::state::RoundScheduler;
use super::state::task::{BrokenLink, RunningTask, TaskKind};
use crate::cluster::timeouts::{LINK_REPORT_WAIT, RETRY_DELAY, UNMEASURED_LIMIT};

impl RoundScheduler {
    /// Takes a member's report that its link to another has failed. Outside a copy no one is blamed
    /// until the other members have had time to report too.
    pub(super) fn on_broken_link(&mut self, reporter: MemberId, broken: Broken) {
        let Broken { member: peer, cause } = broken;
        let Some(task) = &mut self.task else { return };
        if !task.involves(peer) {
            return;
        }
        if matches!(task.kind, TaskKind::Copy) {
            self.no_copy_before = self.now + RETRY_DELAY;
            // The source is never blamed, because it may be the only holder.
            self.dismiss(reporter, Then::Retry, &format!("it could not copy a replica: {cause}"));
            return;
        }

        if task.broken_links.is_empty() {
            task.deadline = self.now + LINK_REPORT_WAIT;
        }
        task.broken_links.push(BrokenLink { reporter, peer, cause });
    }

    /// Gives up on a save that is overdue, and dismisses whoever holds up a task that is overdue.
    pub(super) fn check_deadlines(&mut self) {
        self.saves.check_deadline(self.now);
        let Some(task) = &self.task else { return };
        if self.now < task.deadline {
            return;
        }
        if let Some((id, cause)) = most_likely_at_fault(&task.broken_links) {
            let reason = format!("its link with another worker failed: {cause}");
            self.dismiss(id, Then::Retry, &reason);
            return;
        }

        let late = late_members(task);
        let holders = self.holders();
        let are_all_holders_late =
            !holders.is_empty() && holders.iter().all(|id| late.contains(id));
        if are_all_holders_late || late.len() == self.members.len() {
            // Dismissing them would lose the head or leave no one to train, so they get more time.
            tracing::warn!(
                round = self.last_serial,
                "the workers are taking far longer than expected"
            );
            if let Some(task) = &mut self.task {
                task.deadline = self.now + UNMEASURED_LIMIT;
            }
        } else {
            for id in late {
                self.dismiss(id, Then::Retry, "it has stalled");
            }
        }
    }
}

/// Returns the member at the end of the most failed links, with the cause of its first.
///
/// Among equals it picks one that has reported nothing, as that may be frozen, and then the newest.
fn most_likely_at_fault(links: &[BrokenLink]) -> Option<(MemberId, &str)> {
    let mut first_causes = BTreeMap::new();
    for link in links {
        first_causes.entry(link.reporter).or_insert(link.cause.as_str());
        first_causes.entry(link.peer).or_insert(link.cause.as_str());
    }
    first_causes.into_iter().max_by_key(|&(id, _)| {
        let failures = links.iter().filter(|link| link.reporter == id || link.peer == id).count();
        let is_silent = links.iter().all(|link| link.reporter != id);
        (failures, is_silent, id)
    })
}

/// Returns the members to blame for a task that is overdue although no link has failed.
fn late_members(task: &RunningTask) -> Vec<MemberId> {
    match &task.kind {
        // In the exchange all wait for each other, so only the newest is blamed.
        TaskKind::Round { computing, .. } if computing.is_empty() => {
            task.awaited.last().copied().into_iter().collect()
        }
        TaskKind::Round { computing, .. } => computing.iter().copied().collect(),
        _ => task.awaited.iter().copied().collect(),
    }
}
