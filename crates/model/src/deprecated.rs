//! Released names that have been replaced. Nothing in acctl uses them.

#[deprecated(note = "renamed to `ComputeDtype`")]
pub use crate::ComputeDtype as Arithmetic;
#[deprecated(note = "renamed to `CurveCondition`")]
pub use crate::CurveCondition as Condition;
#[deprecated(note = "renamed to `ModelCard`")]
pub use crate::ModelCard as Card;
#[deprecated(note = "renamed to `ModelDesign`")]
pub use crate::ModelDesign as Design;
#[deprecated(note = "renamed to `PaperImport`")]
pub use crate::PaperImport as Import;
#[deprecated(note = "renamed to `SamplingPlan`")]
pub use crate::SamplingPlan as Plan;
#[deprecated(note = "renamed to `ShapedValues`")]
pub use crate::ShapedValues as Values;
#[deprecated(note = "renamed to `StorageDtype`")]
pub use crate::StorageDtype as Precision;
#[deprecated(note = "renamed to `TrainingBatch`")]
pub use crate::TrainingBatch as Batch;
#[deprecated(note = "renamed to `TrainingRecord`")]
pub use crate::TrainingRecord as Training;
