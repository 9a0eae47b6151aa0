//! Scores a model on spectra of known truth: accuracy, calibration and fit.
//!
//! [`Cases`] supplies curves with their true spectra, and [`score()`] compares the model's samples
//! with those. [`agreement`] compares the samples with the exact posterior instead.

mod cases;
mod comparison;
mod error;
mod estimate;
mod importance;
mod parallel;
mod parsimony;
mod score;

pub use cases::Cases;
pub use error::EvalError;
pub use estimate::Estimate;
pub use importance::{Agreement, agreement};
pub use parsimony::Parsimony;
pub use score::{Coverage, Scores, score};
