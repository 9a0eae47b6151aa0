//! Counts whose curves a worker holds, and decides when others may overtake them.
//!
//! A curve cannot be paused. So once slow curves fill all of a worker's slots, it computes the
//! curves of other users beside them, on a second set of threads, and the system shares the cores.

use std::collections::HashMap;

/// The curves of a worker that wait or are slow, by their owners.
#[derive(Default)]
pub(super) struct WorkerLoad {
    /// The worker computes this many curves at a time, not counting those that overtake.
    slots: usize,
    /// This counts each user's leased curves whose computing has not begun.
    waiting: HashMap<String, usize>,
    /// This has the owner of each slow curve that holds a slot.
    slow: Vec<String>,
}

impl WorkerLoad {
    pub(super) fn new(slots: usize) -> Self {
        Self { slots, ..Self::default() }
    }

    pub(super) fn add_waiting(&mut self, owner: &str, curves: usize) {
        *self.waiting.entry(owner.into()).or_default() += curves;
    }

    pub(super) fn remove_waiting(&mut self, owner: &str) {
        *self.waiting.get_mut(owner).expect("the curve was added") -= 1;
    }

    pub(super) fn add_slow(&mut self, owner: &str) {
        self.slow.push(owner.into());
    }

    pub(super) fn remove_slow(&mut self, owner: &str) {
        let position = self.slow.iter().position(|slow| slow == owner);
        self.slow.swap_remove(position.expect("the curve was added"));
    }

    /// Returns whether slow curves fill all slots, and none of them is this user's.
    pub(super) fn may_overtake(&self, owner: &str) -> bool {
        self.slow.len() >= self.slots && self.slow.iter().all(|slow| slow != owner)
    }

    /// Returns `None` if the worker has enough curves. Otherwise it returns the users of whom it
    /// has enough, which are none unless it has room only for curves that may overtake.
    pub(super) fn wanted(&self) -> Option<Vec<String>> {
        if self.waiting.values().sum::<usize>() < self.slots {
            return Some(Vec::new());
        }
        let of_others = self.waiting.iter().filter(|(owner, _)| self.may_overtake(owner));
        let overtaking: usize = of_others.map(|(_, count)| count).sum();
        (self.slow.len() >= self.slots && overtaking < self.slots).then(|| self.slow.clone())
    }
}
