//! Blocking access to an object store. Keys are `/`-separated, and every write is atomic.

use std::path::Path;

use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::runtime::Runtime;

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {place}: {cause}")]
pub struct StoreError {
    action: &'static str,
    place: String,
    cause: Box<dyn std::error::Error + Send + Sync>,
}

impl StoreError {
    pub(crate) fn new(
        action: &'static str,
        place: String,
        cause: impl Into<Box<dyn std::error::Error + Send + Sync>>,
    ) -> Self {
        Self { action, place, cause: cause.into() }
    }
}

/// May be shared among threads, but not called from async code.
pub struct Store {
    root: String,
    objects: Box<dyn ObjectStore>,
    runtime: Runtime,
}

impl Store {
    /// A local directory, created if it is missing. Writes reach the disk before they return.
    pub fn directory(path: &Path) -> Result<Self, StoreError> {
        let root = path.display().to_string();
        let open = || -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
            std::fs::create_dir_all(path)?;
            let objects = Box::new(LocalFileSystem::new_with_prefix(path)?.with_fsync(true));
            let runtime = tokio::runtime::Builder::new_current_thread().build()?;
            Ok(Self { root: root.clone(), objects, runtime })
        };
        open().map_err(|cause| StoreError::new("use the directory", root.clone(), cause))
    }

    /// Where a key is, for messages.
    pub(crate) fn place(&self, key: &str) -> String {
        format!("{}/{key}", self.root.trim_end_matches('/'))
    }

    fn call<T>(
        &self,
        action: &'static str,
        key: &str,
        call: impl AsyncFnOnce(&Key) -> object_store::Result<T>,
    ) -> Result<T, StoreError> {
        let run = || self.runtime.block_on(call(&Key::parse(key)?));
        run().map_err(|cause| StoreError::new(action, self.place(key), cause))
    }

    pub fn put(&self, key: &str, bytes: Vec<u8>) -> Result<(), StoreError> {
        self.call("write", key, async |key| self.objects.put(key, bytes.into()).await.map(drop))
    }

    /// `None` if there is no such object.
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.call("read", key, async |key| match self.objects.get(key).await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            found => Ok(Some(found?.bytes().await?.into())),
        })
    }

    /// Succeeds if the object is already gone.
    pub fn delete(&self, key: &str) -> Result<(), StoreError> {
        self.call("remove", key, async |key| match self.objects.delete(key).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            result => result,
        })
    }

    /// The names of the objects directly under `prefix`.
    pub fn files(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        Ok(names(self.list(prefix)?.objects.iter().map(|object| &object.location)))
    }

    /// The names of the directories at the top.
    pub(crate) fn directories(&self) -> Result<Vec<String>, StoreError> {
        Ok(names(self.list("")?.common_prefixes.iter()))
    }

    fn list(&self, prefix: &str) -> Result<object_store::ListResult, StoreError> {
        self.call("list", prefix, async |key| self.objects.list_with_delimiter(Some(key)).await)
    }
}

fn names<'a>(keys: impl Iterator<Item = &'a Key>) -> Vec<String> {
    keys.filter_map(|key| key.filename().map(String::from)).collect()
}
