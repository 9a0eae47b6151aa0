//! What acctl keeps, and where: an object store, and the tree of results within one.

mod index;
mod results;
mod store;
mod summary;

pub use index::{Figures, IndexRow};
pub use results::{Results, is_reserved};
pub use store::{Store, StoreError};
pub use summary::{Input, ModelId, Provenance, Settings, Summary, Units, sha256};
