//! Takes a curve, measured or simulated, to the features that the network is shown.

mod features;
mod modes;
mod pilots;
mod simulation;

pub(super) use features::{FACTS, FEATURE_COUNT, Features, PILOTS, features_of};
pub(super) use modes::Modes;
pub(super) use simulation::Simulator;
