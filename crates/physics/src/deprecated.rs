//! Keeps released names working after they were replaced. Nothing in acctl uses them.

#[deprecated(note = "renamed to `ForwardTransform`")]
pub use crate::ForwardTransform as Forward;
#[deprecated(note = "renamed to `FrequencyUnit`")]
pub use crate::FrequencyUnit as Unit;
#[deprecated(note = "renamed to `MeasurementRanges`")]
pub use crate::MeasurementRanges as Measurements;
#[deprecated(note = "renamed to `MixturePrior`")]
pub use crate::MixturePrior as Mixture;
#[deprecated(note = "renamed to `SpectrumConvention`")]
pub use crate::SpectrumConvention as Convention;
