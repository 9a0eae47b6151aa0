//! Compares the members' replicas, and decides which one the run goes on with.
//!
//! Replicas on CPUs must be equal bit for bit. A GPU's update may round in its own way, so its
//! replica may differ a little from the others with no fault. It is still replaced then, which
//! keeps such differences from adding up.

use std::collections::BTreeMap;

use acctl_proto::training::Reviewed;

use super::events::MemberId;

/// Between two reviews, rounding changes no norm of a replica by more than this fraction.
const ROUNDING_TOLERANCE: f64 = 1e-4;

/// Tells whether two replicas are equal, or differ only as a GPU's rounding would make them.
pub(super) fn agree(first: &Reviewed, second: &Reviewed) -> bool {
    let are_close = |(a, b): (&f64, &f64)| (a - b).abs() <= ROUNDING_TOLERANCE * a.min(*b);
    let may_round_apart = first.is_on_device || second.is_on_device;
    first.hash == second.hash
        || may_round_apart && first.norms.iter().zip(&second.norms).all(are_close)
}

/// Returns the finite replica that most others [`agree`] with. A tie goes to the one whose hash is
/// most common, and then to that of the oldest member.
pub(super) fn majority_replica(replies: &BTreeMap<MemberId, Reviewed>) -> Option<&Reviewed> {
    let mut copies_by_hash = BTreeMap::<&str, usize>::new();
    for reply in replies.values() {
        *copies_by_hash.entry(&reply.hash).or_default() += 1;
    }
    if copies_by_hash.len() == 1 {
        return replies.values().next();
    }
    // The order is reversed because `max_by_key` picks the last of equals.
    replies.values().rev().max_by_key(|candidate| {
        let agreeing = replies.values().filter(|other| agree(candidate, other)).count();
        let is_finite = candidate.norms.iter().all(|norm| norm.is_finite());
        (is_finite, agreeing, copies_by_hash[candidate.hash.as_str()])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_is_allowed_only_on_a_device_and_a_corrupt_oldest_replica_is_outvoted() {
        let reply = |hash: &str, norm, is_on_device| Reviewed {
            hash: hash.into(),
            norms: vec![1.0, norm],
            is_on_device,
            ..Reviewed::default()
        };
        assert!(!agree(&reply("a", 2.0, false), &reply("b", 2.0, false)));
        assert!(agree(&reply("a", 2.0, false), &reply("b", 2.000_001, true)));
        for corrupt_norm in [2.1, f64::NAN, f64::INFINITY] {
            let all =
                [reply("a", corrupt_norm, true), reply("b", 2.0, true), reply("c", 2.0, true)];
            let replies = (1..).zip(all).collect();
            assert_eq!(majority_replica(&replies).unwrap().hash, "b");
        }
        let two = (1..).zip([reply("a", f64::NAN, false), reply("b", 2.0, false)]).collect();
        assert_eq!(majority_replica(&two).unwrap().hash, "b");
    }
}
