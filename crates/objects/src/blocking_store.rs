//! Reads, writes and lists the objects of a store, for code that is not async.

use std::path::Path;
use std::sync::LazyLock;

use tokio::runtime::{Builder, Runtime};

use crate::{AsyncStore, Credentials, StoreError};

/// All blocking stores share this runtime, which starts at the first call.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().expect("a thread can start")
});

/// A directory or a bucket that holds objects by key, with calls that block until they are done.
///
/// Keys are `/`-separated, and every write is atomic. A store may be shared among threads, but must
/// not be called from async code.
#[derive(Clone)]
pub struct Store {
    objects: AsyncStore,
}

impl From<AsyncStore> for Store {
    fn from(objects: AsyncStore) -> Self {
        Self { objects }
    }
}

impl Store {
    /// Opens a local directory, and makes it if it is missing. Writes reach the disk before they
    /// return.
    pub fn directory(path: &Path) -> Result<Self, StoreError> {
        AsyncStore::create(&path.into(), Credentials::Environment).map(Self::from)
    }

    /// Runs any call of the async store, and blocks until it is done.
    #[doc(hidden)]
    pub fn wait<'a, F: Future>(&'a self, call: impl FnOnce(&'a AsyncStore) -> F) -> F::Output {
        RUNTIME.block_on(call(&self.objects))
    }

    /// Returns the whole path or URL of a key, for messages.
    #[doc(hidden)]
    pub fn place(&self, key: &str) -> String {
        self.objects.place(key)
    }

    /// Writes an object, in place of any with that key.
    pub fn put(&self, key: &str, bytes: Vec<u8>) -> Result<(), StoreError> {
        self.wait(|objects| objects.put(key, bytes.into()))
    }

    /// Returns an object's bytes, or `None` if there is no such object.
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let bytes = self.wait(|objects| objects.get(key))?;
        Ok(bytes.map(Vec::from))
    }

    /// Removes an object. It succeeds if the object is already gone.
    pub fn delete(&self, key: &str) -> Result<(), StoreError> {
        self.wait(|objects| objects.delete(key))
    }

    /// Returns the names of the objects directly under `prefix`.
    pub fn files(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        self.wait(|objects| objects.files(prefix))
    }
}
