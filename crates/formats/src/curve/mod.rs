//! Makes a valid curve of a raw one, and records each guess on the way.
//!
//! `reading` holds the sequence of steps. It sorts the rows (`row_order`), finds β and τ/β
//! (`times`), chooses the points to use (`points`), and works out their noise (`noise`).
//!
//! `row_order`, `times`, `time_column`, `period`, `points` and `mirror` rest on the curve being one
//! in imaginary time. Data on another axis need steps of their own in place of those.

mod mirror;
mod noise;
mod period;
mod points;
pub(crate) mod reading;
mod remarks;
mod row_order;
mod time_column;
mod times;
