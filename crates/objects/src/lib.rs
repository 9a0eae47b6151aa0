//! Stores objects in a directory or a bucket. This crate does not know what the objects mean.
//!
//! An object is a string of bytes under a key such as `run/summary.json`. A [`Location`] says where
//! the objects are, and a [`Store`] reads and writes them.

mod async_store;
mod blocking_store;
mod cloud;
mod deadline;
mod error;
mod hash;
mod location;
mod staged_file;

pub use blocking_store::Store;
pub use cloud::Credentials;
pub use error::StoreError;
pub use hash::{sha256, sha256_of_stream};
pub use location::Location;
// These are for the other crates of acctl only.
#[doc(hidden)]
pub use {
    async_store::{AsyncStore, ListedObject},
    staged_file::{staged, write_atomically},
};
