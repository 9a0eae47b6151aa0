//! Averages a score over cases.

use acctl_physics::numeric::{deviation, mean};
use serde::Serialize;

/// Holds the mean of a score over cases, with its statistical error.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// Every case counts alike in this mean.
    pub mean: f64,
    /// This is the standard deviation over the cases, divided by the root of their number.
    pub standard_error: f64,
}

impl Estimate {
    pub(crate) fn of(values: impl Iterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.collect();
        Self {
            mean: mean(&values),
            standard_error: deviation(&values) / (values.len() as f64).sqrt(),
        }
    }
}
