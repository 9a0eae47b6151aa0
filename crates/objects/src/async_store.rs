//! Reads, writes and lists the objects of a store, for async code.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path as Key;
use object_store::{Error, GetResultPayload, ObjectStore, ObjectStoreExt, PutMode};

use crate::cloud::Credentials;
use crate::error::{Cause, StoreError};
use crate::location::Location;

/// An object in a listing.
pub struct ListedObject {
    /// The object's key, relative to the prefix that was listed.
    pub key: String,
    /// When the object was last written, in seconds since 1970.
    pub modified: i64,
}

/// A directory or a bucket that holds objects by key, for async code.
///
/// Keys are `/`-separated, and every write is atomic and durable. Clones share one client.
#[derive(Clone)]
pub struct AsyncStore {
    location: Arc<Location>,
    /// This is put before every key. It is empty, or ends in `/`.
    prefix: String,
    client: Arc<dyn ObjectStore>,
}

impl AsyncStore {
    /// Opens a store that exists.
    pub fn open(location: &Location, credentials: Credentials) -> Result<Self, StoreError> {
        let client = location
            .client(credentials)
            .map_err(|cause| StoreError::new("use", location.to_string(), cause))?;
        Ok(Self { location: Arc::new(location.clone()), prefix: String::new(), client })
    }

    /// Opens a store, and first makes its directory if that is missing. It never makes a bucket.
    pub fn create(location: &Location, credentials: Credentials) -> Result<Self, StoreError> {
        if let Some(directory) = location.directory()
            && let Err(cause) = std::fs::create_dir_all(directory)
        {
            return Err(StoreError::new("use the directory", location.to_string(), cause));
        }
        Self::open(location, credentials)
    }

    /// Returns the part of the store under `prefix`, as a store of its own.
    pub fn within(&self, prefix: &str) -> Self {
        Self { prefix: format!("{}{prefix}/", self.prefix), ..self.clone() }
    }

    /// Returns the whole path or URL of a key, for messages.
    pub fn place(&self, key: &str) -> String {
        let root = self.location.to_string();
        format!("{}/{}{key}", root.trim_end_matches('/'), self.prefix)
    }

    /// Calls `operation` with the prefixed key. A failure reads "cannot `action`", with the place.
    async fn with_key<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        action: &'static str,
        key: &str,
        operation: impl FnOnce(Key) -> F,
    ) -> Result<T, StoreError> {
        let failed = |cause: Cause| StoreError::new(action, self.place(key), cause);
        // An unmounted directory must not read as empty, nor be made again by a write.
        if self.location.directory().is_some_and(|root| !root.is_dir()) {
            return Err(failed("the store's directory is gone".into()));
        }
        let whole_key =
            Key::parse(format!("{}{key}", self.prefix)).map_err(|cause| failed(cause.into()))?;
        operation(whole_key).await.map_err(|cause| failed(cause.into()))
    }

    /// Writes an object, in place of any with that key.
    pub async fn put(&self, key: &str, bytes: Bytes) -> Result<(), StoreError> {
        let put = |key| async move { self.client.put(&key, bytes.into()).await };
        self.with_key("write", key, put).await?;
        Ok(())
    }

    /// Writes an object only if its key is free. Returns whether the key now holds these bytes, so
    /// that a repeated call succeeds like the first.
    pub async fn put_new(&self, key: &str, bytes: Bytes) -> Result<bool, StoreError> {
        let put_new = |key| async move {
            match self.client.put_opts(&key, bytes.clone().into(), PutMode::Create.into()).await {
                Ok(_) => Ok(true),
                Err(Error::AlreadyExists { .. }) => Ok(self.download(&key).await? == bytes),
                Err(error) => Err(error),
            }
        };
        self.with_key("write", key, put_new).await
    }

    /// Returns an object's bytes, or `None` if there is no such object.
    pub async fn get(&self, key: &str) -> Result<Option<Bytes>, StoreError> {
        let get = |key| async move { none_if_missing(self.download(&key).await) };
        self.with_key("read", key, get).await
    }

    async fn download(&self, key: &Key) -> object_store::Result<Bytes> {
        let object = self.client.get(key).await?;
        // object_store would first fill its buffer with zeros, which is slow as it is not optimised.
        let GetResultPayload::File(mut file, _) = object.payload else {
            return object.bytes().await;
        };
        let read = tokio::task::spawn_blocking(move || {
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes).map(|_| Bytes::from(bytes))
        });
        read.await?.map_err(|cause| Error::Generic { store: "directory", source: cause.into() })
    }

    /// Returns whether there is an object with this key, without reading its bytes.
    pub async fn exists(&self, key: &str) -> Result<bool, StoreError> {
        let head = |key| async move { none_if_missing(self.client.head(&key).await) };
        let metadata = self.with_key("read", key, head).await?;
        Ok(metadata.is_some())
    }

    /// Removes an object. It succeeds if the object is already gone.
    pub async fn delete(&self, key: &str) -> Result<(), StoreError> {
        let delete = |key| async move { none_if_missing(self.client.delete(&key).await) };
        self.with_key("remove", key, delete).await?;
        Ok(())
    }

    /// Moves an object within the store, in place of any at `to`. Its bytes are not downloaded.
    pub async fn rename(&self, from: &str, to: &str) -> Result<(), StoreError> {
        let from = format!("{}{from}", self.prefix);
        let rename = |to| async move { self.client.rename(&Key::parse(from)?, &to).await };
        self.with_key("write", to, rename).await
    }

    /// Returns the names of the objects directly under `prefix`.
    pub async fn files(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        let listing = self.list_children(prefix).await?;
        Ok(last_segments(listing.objects.iter().map(|object| &object.location)))
    }

    /// Returns the names of the directories directly under `prefix`.
    pub async fn directories(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        let listing = self.list_children(prefix).await?;
        Ok(last_segments(listing.common_prefixes.iter()))
    }

    async fn list_children(&self, prefix: &str) -> Result<object_store::ListResult, StoreError> {
        let list = |key| async move { self.client.list_with_delimiter(Some(&key)).await };
        self.with_key("list", prefix, list).await
    }

    /// Lists every object under `prefix`, at any depth.
    pub async fn tree(&self, prefix: &str) -> Result<Vec<ListedObject>, StoreError> {
        let list = |root: Key| async move {
            let root_length = root.as_ref().len();
            let objects = self.client.list(Some(&root)).map_ok(|object| ListedObject {
                key: object.location.as_ref()[root_length..].trim_start_matches('/').into(),
                modified: object.last_modified.timestamp(),
            });
            objects.try_collect().await
        };
        self.with_key("list", prefix, list).await
    }

    /// Removes all that is under `prefix`.
    pub async fn delete_tree(&self, prefix: &str) -> Result<(), StoreError> {
        let delete = |root: Key| async move {
            match self.location.directory() {
                // object_store would leave the directories, and the scraps of interrupted writes.
                Some(directory) => remove_directory(directory.join(root.as_ref())).await,
                None => self.delete_objects_under(&root).await,
            }
        };
        self.with_key("remove", prefix, delete).await
    }

    async fn delete_objects_under(&self, root: &Key) -> object_store::Result<()> {
        let keys = self.client.list(Some(root)).map_ok(|object| object.location).boxed();
        let mut deletions = self.client.delete_stream(keys);
        while let Some(deletion) = deletions.next().await {
            deletion?;
        }
        Ok(())
    }
}

/// Removes a local directory with all that it holds. It succeeds if the directory is already gone.
async fn remove_directory(path: PathBuf) -> object_store::Result<()> {
    match tokio::task::spawn_blocking(|| std::fs::remove_dir_all(path)).await? {
        Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
            Err(Error::Generic { store: "directory", source: cause.into() })
        }
        _ => Ok(()),
    }
}

/// Turns the error for a missing object into `None`, and keeps any other error.
fn none_if_missing<T>(result: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Error::NotFound { .. }) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Returns what follows the last `/` of each key.
fn last_segments<'a>(keys: impl Iterator<Item = &'a Key>) -> Vec<String> {
    keys.filter_map(|key| key.filename().map(String::from)).collect()
}
