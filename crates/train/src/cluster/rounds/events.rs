//! Defines what goes into the state machine, and what comes out of it.

use acctl_proto::training::{Order, Report, Row};

use crate::TrainError;

/// Identifies one membership of a worker. Later members have larger ids, and none is used twice.
pub(crate) type MemberId = u64;

/// Something that has happened, which the coordinator tells the state machine.
#[derive(Debug)]
pub(crate) enum Event {
    /// A worker has sent a message.
    Report(MemberId, Report),
    /// The link to a member is gone.
    Left(MemberId),
    /// The last [`Action::Publish`] has ended with this result.
    Published(Result<(), String>),
    /// The coordinator has been asked to save and end.
    Stop,
    /// Time has passed.
    Tick,
}

/// Something that the state machine tells the coordinator to do.
#[derive(Debug)]
pub(crate) enum Action {
    /// Send an order to a member.
    Order(MemberId, Order),
    /// Log a step, in place of any rows from that step on.
    Record(Row),
    /// Log those of these steps that the log has not reached.
    Backfill(Vec<Row>),
    /// Move the files that the save with the number `task` has staged into place.
    Publish { task: u64, step: u64 },
    /// End the term. This is the last action, and it gives the step of the newest checkpoint.
    End(Result<u64, TrainError>),
}
