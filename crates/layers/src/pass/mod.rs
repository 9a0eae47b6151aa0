//! Runs a network's layers on a device, and then backward through them for its gradient.
//!
//! `tape` records a step for each layer and takes them back. `layers` and `values` hold the calls
//! that a network is written in, each beside its own step back.

mod layers;
mod tape;
mod values;

pub use layers::Norm;
pub use tape::{BackwardPass, Matrix, Pass};
