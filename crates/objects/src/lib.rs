//! Objects in a directory or a bucket. This crate does not know what the objects mean.

mod async_store;
mod blocking_store;
mod hash;
mod location;
mod staged_file;

pub use async_store::StoreError;
pub use blocking_store::Store;
pub use hash::sha256;
pub use location::{Credentials, Location};
// These are for the other crates of acctl only.
#[doc(hidden)]
pub use {
    async_store::{AsyncStore, ListedObject},
    staged_file::staged,
};
