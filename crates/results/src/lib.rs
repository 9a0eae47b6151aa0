//! The files of a result, the tree that holds many results, and its index.

mod files;
mod index;
mod overview;
mod summary;
mod tree;

pub use index::{HeadlineFigures, IndexRow};
pub use summary::{InputFile, JobSettings, ModelId, Provenance, Summary, UnitScales};
pub use tree::{ResultTree, is_reserved};
// These are for the other crates of acctl only.
#[doc(hidden)]
pub use {
    files::ResultFiles,
    overview::{SpectrumOverview, visible},
    tree::REPORT,
};
