//! Holds what the coordinator knows of one member, including its measured speed.

use acctl_proto::training::{Computed, Holding, Row};

/// The weight of the newest measurement in a member's moving averages.
const NEWEST_WEIGHT: f64 = 0.2;
/// A cost outside these bounds, in seconds for each example, is not a real measurement.
const MIN_COST: f64 = 1e-12;
const MAX_COST: f64 = 1e6;
/// A measured cost counts as at most this multiple of the usual one, so that one pause does not
/// take away a member's share.
const MAX_SLOWDOWN: f64 = 3.0;
/// The cost of a member too slow to be given examples is multiplied by this after each step, so
/// that in the end it gets some and is measured again.
const IDLE_COST_FACTOR: f64 = 0.98;

/// One member, as the coordinator sees it.
#[derive(Default)]
pub(crate) struct MemberState {
    pub(crate) name: String,
    /// The address at which the other members reach it.
    pub(crate) address: String,
    pub(crate) devices: String,
    /// The training state that it will hold once it has followed its orders.
    pub(crate) holding: Option<Holding>,
    /// The rows of metrics that it brought when it joined.
    pub(crate) rows: Vec<Row>,
    /// Its replica has matched the others' in a review, and no new review is due yet.
    pub(crate) is_reviewed: bool,
    /// It has been told to stop, and waits to be dismissed.
    pub(crate) is_leaving: bool,
    pub(crate) speed: MemberSpeed,
}

/// How fast a member computes, and how long it waits.
#[derive(Default)]
pub(crate) struct MemberSpeed {
    /// The moving average of the seconds that it takes for each example.
    pub(crate) cost: Option<f64>,
    /// The seconds for which it has computed in the step in hand.
    busy_seconds: f64,
    /// The moving average of the seconds in a step for which it is not computing.
    pub(crate) waiting_seconds: Option<f64>,
    /// The number of examples that it had in the last step.
    pub(crate) last_examples: u32,
}

impl MemberSpeed {
    /// Takes in the time that the member needed for its examples in a round.
    pub(crate) fn record_computing(&mut self, Computed { examples, seconds }: Computed) {
        let measured = seconds / f64::from(examples);
        if !(MIN_COST..MAX_COST).contains(&measured) {
            return;
        }
        let capped = self.cost.map_or(measured, |usual| measured.min(MAX_SLOWDOWN * usual));
        update_average(&mut self.cost, capped);
        self.busy_seconds += seconds;
    }

    /// Closes a step that took `step_seconds`, in which the member had `examples` examples.
    pub(crate) fn finish_step(&mut self, examples: u32, step_seconds: f64) {
        self.last_examples = examples;
        if examples == 0 {
            self.cost = self.cost.map(|cost| (IDLE_COST_FACTOR * cost).max(MIN_COST));
        }
        let waited = (step_seconds - self.busy_seconds).max(0.0);
        update_average(&mut self.waiting_seconds, waited);
        self.busy_seconds = 0.0;
    }
}

fn update_average(average: &mut Option<f64>, value: f64) {
    *average = Some(average.map_or(value, |old| old + NEWEST_WEIGHT * (value - old)));
}
