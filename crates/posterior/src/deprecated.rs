//! Keeps released names working after they were replaced. Nothing in acctl uses them.

#[deprecated(note = "renamed to `AnalysisOptions`")]
pub use crate::AnalysisOptions as Request;
