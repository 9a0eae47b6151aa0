//! Deprecated: use `acctl-objects` for stores, and `acctl-results` for the results in them.
//!
//! This crate keeps the released paths of their items, and no part of acctl uses it.

#[deprecated(note = "use it from `acctl_objects`")]
pub use acctl_objects::{Credentials, Location, Store, StoreError, sha256};
#[deprecated(note = "use `acctl_results::HeadlineFigures`")]
pub use acctl_results::HeadlineFigures as Figures;
#[deprecated(note = "use `acctl_results::InputFile`")]
pub use acctl_results::InputFile as Input;
#[deprecated(note = "use `acctl_results::JobSettings`")]
pub use acctl_results::JobSettings as Settings;
#[deprecated(note = "use `acctl_results::ResultTree`")]
pub use acctl_results::ResultTree as Results;
#[deprecated(note = "use `acctl_results::UnitScales`")]
pub use acctl_results::UnitScales as Units;
#[deprecated(note = "use it from `acctl_results`")]
pub use acctl_results::{IndexRow, ModelId, Provenance, Summary, is_reserved};
