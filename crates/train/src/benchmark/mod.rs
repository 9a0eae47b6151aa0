//! Times a new network of some config on some devices, for `acctl doctor --benchmark`.

mod sampling;
mod training;

pub use sampling::{SamplingTimes, time_sampling};
pub use training::{TrainingTimes, time_training};
