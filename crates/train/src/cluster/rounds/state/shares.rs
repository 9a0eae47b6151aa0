//! Shares out a step's examples among the members, in proportion to their speeds.

use std::collections::BTreeMap;

use acctl_proto::training::{Span, Version};

use crate::cluster::rounds::events::MemberId;

/// A split is kept until another would be faster by this factor. A steady split lets workers make
/// their examples ahead, and lets GPUs reuse their tuned kernels.
const MIN_SPEEDUP: f64 = 1.02;

/// The time that a member takes to compute.
#[derive(Clone, Copy)]
pub(crate) struct MemberCost {
    pub(crate) id: MemberId,
    pub(crate) seconds_per_example: f64,
}

/// The number of examples that a member is to get.
#[derive(Clone, Copy)]
struct Quota {
    id: MemberId,
    examples: u32,
}

/// Identifies a gradient. Members can keep what they have computed for as long as this is the same.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct StepAttempt {
    /// The version that the step starts from.
    pub(crate) base: Version,
    pub(crate) loss_scale: f32,
}

/// Which member has which examples of the step in hand.
#[derive(Default)]
pub(crate) struct ExampleShares {
    attempt: Option<StepAttempt>,
    spans: BTreeMap<MemberId, Vec<Span>>,
    /// The split of a whole batch, which is kept from step to step.
    quotas: Vec<Quota>,
}

impl ExampleShares {
    /// Returns the loss scale that is being tried for the step after `base`, if that has begun.
    pub(crate) fn loss_scale_after(&self, base: Version) -> Option<f32> {
        let attempt = self.attempt?;
        if attempt.base == base { Some(attempt.loss_scale) } else { None }
    }

    pub(crate) fn spans_of(&self, id: MemberId) -> &[Span] {
        self.spans.get(&id).map_or(&[], |spans| spans)
    }

    /// Sets another loss scale for the next try at the step after `base`, and keeps the shares.
    pub(crate) fn retry_at_scale(&mut self, base: Version, loss_scale: f32) {
        self.attempt = Some(StepAttempt { base, loss_scale });
    }

    /// Gives each of a step's `batch` examples to one of the members in `costs`, which must be in
    /// order of id. If the attempt has been made before, those who took part keep their examples.
    pub(crate) fn assign(&mut self, attempt: StepAttempt, batch: u32, costs: &[MemberCost]) {
        let previous = self.attempt.replace(attempt);
        if previous == Some(attempt) {
            self.reassign_orphans(costs);
            return;
        }

        let best = apportion(batch, costs);
        let previous_members = self.quotas.iter().map(|quota| quota.id);
        let has_same_members = previous_members.eq(costs.iter().map(|cost| cost.id));
        if !has_same_members
            || longest_seconds(&self.quotas, costs) > MIN_SPEEDUP * longest_seconds(&best, costs)
        {
            self.quotas = best;
        }
        self.spans.clear();
        distribute(vec![Span { start: 0, end: batch }], &self.quotas, &mut self.spans);
    }

    /// Shares the examples of members that have gone among the members in `costs`.
    fn reassign_orphans(&mut self, costs: &[MemberCost]) {
        let is_gone = |id: &MemberId| costs.binary_search_by_key(id, |cost| cost.id).is_err();
        let gone = self.spans.extract_if(.., |id, _| is_gone(id));
        let orphans: Vec<Span> = gone.flat_map(|(_, spans)| spans).collect();
        let quotas = apportion(count_examples(&orphans), costs);
        distribute(orphans, &quotas, &mut self.spans);
    }
}

pub(crate) fn count_examples(spans: &[Span]) -> u32 {
    spans.iter().map(|span| span.end - span.start).sum()
}

/// Splits the indices below `total` among the members, without regard to any earlier split.
pub(crate) fn split_by_speed(total: u32, costs: &[MemberCost]) -> BTreeMap<MemberId, Vec<Span>> {
    let mut spans = BTreeMap::new();
    distribute(vec![Span { start: 0, end: total }], &apportion(total, costs), &mut spans);
    spans
}

/// Returns quotas that add up to `total`, with which the members finish at nearly the same time.
fn apportion(total: u32, costs: &[MemberCost]) -> Vec<Quota> {
    let total_speed: f64 = costs.iter().map(|cost| cost.seconds_per_example.recip()).sum();
    let rounded_down = |cost: &MemberCost| {
        let exact = f64::from(total) / cost.seconds_per_example / total_speed;
        Quota { id: cost.id, examples: exact as u32 }
    };
    let mut quotas: Vec<Quota> = costs.iter().map(rounded_down).collect();

    // Each example that is left goes to the member that would finish it first.
    let assigned: u32 = quotas.iter().map(|quota| quota.examples).sum();
    for _ in assigned..total {
        let finish = |k: usize| f64::from(quotas[k].examples + 1) * costs[k].seconds_per_example;
        let earliest = (0..costs.len()).min_by(|&a, &b| finish(a).total_cmp(&finish(b)));
        quotas[earliest.expect("there is a member")].examples += 1;
    }
    quotas
}

/// Returns how long the last member to finish would take. Both lists are in the same order.
fn longest_seconds(quotas: &[Quota], costs: &[MemberCost]) -> f64 {
    quotas
        .iter()
        .zip(costs)
        .map(|(quota, cost)| f64::from(quota.examples) * cost.seconds_per_example)
        .fold(0.0, f64::max)
}

/// Hands out the examples in `spans` in order, and appends each member's quota to its `shares`.
fn distribute(mut spans: Vec<Span>, quotas: &[Quota], shares: &mut BTreeMap<MemberId, Vec<Span>>) {
    spans.reverse();
    for quota in quotas {
        let share = shares.entry(quota.id).or_default();
        let mut wanted = quota.examples;
        while wanted > 0
            && let Some(Span { start, end }) = spans.pop()
        {
            let cut = end.min(start + wanted);
            share.push(Span { start, end: cut });
            wanted -= cut - start;
            if cut < end {
                spans.push(Span { start: cut, end });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_follow_speed_hold_steady_and_only_grow_when_a_member_goes() {
        let mut shares = ExampleShares::default();
        // This assigns 700 examples, and returns each member's spans as (start, end).
        let mut assign = |step, costs: &[(MemberId, f64)]| -> Vec<Vec<(u32, u32)>> {
            let costs: Vec<MemberCost> = costs
                .iter()
                .map(|&(id, seconds_per_example)| MemberCost { id, seconds_per_example })
                .collect();
            let base = Version { step, ..Version::default() };
            shares.assign(StepAttempt { base, loss_scale: 1.0 }, 700, &costs);
            let bounds =
                |id| shares.spans_of(id).iter().map(|span| (span.start, span.end)).collect();
            costs.iter().map(|cost| bounds(cost.id)).collect()
        };
        let first = assign(0, &[(1, 1.0), (2, 2.0), (3, 4.0)]);
        assert_eq!(first, [[(0, 400)], [(400, 600)], [(600, 700)]]);
        assert_eq!(assign(1, &[(1, 1.01), (2, 2.0), (3, 4.0)]), first);
        let redone = assign(1, &[(1, 1.0), (3, 4.0)]);
        assert_eq!(redone, [[(0, 400), (400, 560)], [(600, 700), (560, 600)]]);
        assert_eq!(assign(2, &[(1, 1.0), (3, 1e4)]), [vec![(0, 700)], vec![]]);
    }
}
