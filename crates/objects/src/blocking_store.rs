//! Blocking access to an object store. Keys are `/`-separated, and every write is atomic.

use std::path::Path;
use std::sync::LazyLock;

use tokio::runtime::{Builder, Runtime};

use crate::{AsyncStore, Credentials, StoreError};

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().expect("a thread can start")
});

/// May be shared among threads, but not called from async code.
#[derive(Clone)]
pub struct Store(AsyncStore);

impl From<AsyncStore> for Store {
    fn from(objects: AsyncStore) -> Self {
        Self(objects)
    }
}

impl Store {
    /// A local directory, created if it is missing. Writes reach the disk before they return.
    pub fn directory(path: &Path) -> Result<Self, StoreError> {
        AsyncStore::create(&path.into(), Credentials::Environment).map(Self)
    }

    /// Runs any of the async calls.
    #[doc(hidden)]
    pub fn wait<'a, F: Future>(&'a self, call: impl FnOnce(&'a AsyncStore) -> F) -> F::Output {
        RUNTIME.block_on(call(&self.0))
    }

    /// Where a key is, for messages.
    #[doc(hidden)]
    pub fn place(&self, key: &str) -> String {
        self.0.place(key)
    }

    pub fn put(&self, key: &str, bytes: Vec<u8>) -> Result<(), StoreError> {
        self.wait(|objects| objects.put(key, bytes.into()))
    }

    /// `None` if there is no such object.
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.wait(|objects| objects.get(key))?.map(Vec::from))
    }

    /// Succeeds if the object is already gone.
    pub fn delete(&self, key: &str) -> Result<(), StoreError> {
        self.wait(|objects| objects.delete(key))
    }

    /// The names of the objects directly under `prefix`.
    pub fn files(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        self.wait(|objects| objects.files(prefix))
    }
}
