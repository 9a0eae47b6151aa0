//! What acctl keeps, and where: an object store, and the tree of results within one.

mod bundle;
mod file;
mod index;
mod location;
mod objects;
mod overview;
mod results;
mod store;
mod summary;

pub use index::{Figures, IndexRow};
pub use location::{Credentials, Location};
pub use objects::StoreError;
pub use results::{Results, is_reserved};
pub use store::Store;
pub use summary::{Input, ModelId, Provenance, Settings, Summary, Units, sha256};
// For the other crates of acctl only.
#[doc(hidden)]
pub use {
    bundle::Bundle,
    file::staged,
    objects::{Listed, Objects},
    overview::{Overview, visible},
    results::REPORT,
};
