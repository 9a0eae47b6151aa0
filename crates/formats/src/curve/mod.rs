//! Makes a valid curve of a raw one, and records each guess on the way.
//!
//! `reading` settles the kernel and the sign (`convention`), and hands the curve to the steps of
//! its axis: `time`, `matsubara` or `legendre`. Each of those finds β and the points to use, and
//! has `noise` work out their noise.

mod convention;
mod legendre;
mod matsubara;
mod noise;
mod off_time;
pub(crate) mod reading;
mod remarks;
mod row_order;
mod time;
