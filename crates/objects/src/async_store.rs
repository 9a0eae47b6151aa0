//! An object store, for async code. Keys are `/`-separated, and every write is atomic and durable.

use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path as Key;
use object_store::{Error, ObjectStore, ObjectStoreExt, PutMode};

use crate::{Credentials, Location};

pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {place}: {cause}")]
pub struct StoreError {
    action: &'static str,
    place: String,
    cause: Cause,
}

impl StoreError {
    #[doc(hidden)]
    pub fn new(action: &'static str, place: String, cause: impl Into<Cause>) -> Self {
        Self { action, place, cause: cause.into() }
    }
}

/// An object in a listing.
pub struct ListedObject {
    /// Relative to the prefix that was listed.
    pub key: String,
    /// In seconds since 1970.
    pub modified: i64,
}

/// Cloning shares the client.
#[derive(Clone)]
pub struct AsyncStore {
    location: Arc<Location>,
    /// Empty, or ends in `/`.
    prefix: String,
    client: Arc<dyn ObjectStore>,
}

impl AsyncStore {
    /// Opens a store that exists.
    pub fn open(location: &Location, credentials: Credentials) -> Result<Self, StoreError> {
        let client = (location.client(credentials))
            .map_err(|cause| StoreError::new("use", location.to_string(), cause))?;
        Ok(Self { location: Arc::new(location.clone()), prefix: String::new(), client })
    }

    /// The same, but a missing directory is made.
    pub fn create(location: &Location, credentials: Credentials) -> Result<Self, StoreError> {
        (location.directory().map_or(Ok(()), std::fs::create_dir_all))
            .map_err(|cause| StoreError::new("use the directory", location.to_string(), cause))?;
        Self::open(location, credentials)
    }

    /// The part of the store under `prefix`.
    pub fn within(&self, prefix: &str) -> Self {
        Self { prefix: format!("{}{prefix}/", self.prefix), ..self.clone() }
    }

    /// Where a key is, for messages.
    pub fn place(&self, key: &str) -> String {
        format!("{}/{}{key}", self.location.to_string().trim_end_matches('/'), self.prefix)
    }

    async fn call<T, F: Future<Output = object_store::Result<T>>>(
        &self,
        action: &'static str,
        key: &str,
        call: impl FnOnce(Key) -> F,
    ) -> Result<T, StoreError> {
        let failed = |cause: Cause| StoreError::new(action, self.place(key), cause);
        // An unmounted directory must not read as empty, nor be made again by a write.
        if self.location.directory().is_some_and(|root| !root.is_dir()) {
            return Err(failed("the store's directory is gone".into()));
        }
        let parsed = Key::parse(format!("{}{key}", self.prefix)).map_err(|e| failed(e.into()))?;
        call(parsed).await.map_err(|cause| failed(cause.into()))
    }

    pub async fn put(&self, key: &str, bytes: Bytes) -> Result<(), StoreError> {
        let put = |key| async move { self.client.put(&key, bytes.into()).await.map(drop) };
        self.call("write", key, put).await
    }

    /// Writes only if the key is free. Says whether it now holds these bytes, so a repeated call
    /// succeeds like the first.
    pub async fn put_new(&self, key: &str, bytes: Bytes) -> Result<bool, StoreError> {
        self.call("write", key, |key| async move {
            match self.client.put_opts(&key, bytes.clone().into(), PutMode::Create.into()).await {
                Err(Error::AlreadyExists { .. }) => {
                    Ok(self.client.get(&key).await?.bytes().await? == bytes)
                }
                written => written.map(|_| true),
            }
        })
        .await
    }

    /// `None` if there is no such object.
    pub async fn get(&self, key: &str) -> Result<Option<Bytes>, StoreError> {
        let get =
            |key| async move { found(async { self.client.get(&key).await?.bytes().await }).await };
        self.call("read", key, get).await
    }

    pub async fn exists(&self, key: &str) -> Result<bool, StoreError> {
        let head = |key| async move { found(self.client.head(&key)).await };
        Ok(self.call("read", key, head).await?.is_some())
    }

    /// Succeeds if the object is already gone.
    pub async fn delete(&self, key: &str) -> Result<(), StoreError> {
        let delete = |key| async move { found(self.client.delete(&key)).await.map(drop) };
        self.call("remove", key, delete).await
    }

    /// Moves an object within the store, in place of any at `to`. Its bytes do not come here.
    pub async fn rename(&self, from: &str, to: &str) -> Result<(), StoreError> {
        let from = format!("{}{from}", self.prefix);
        let rename = |to| async move { self.client.rename(&Key::parse(from)?, &to).await };
        self.call("write", to, rename).await
    }

    /// The names of the objects directly under `prefix`.
    pub async fn files(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        Ok(names(self.level(prefix).await?.objects.iter().map(|object| &object.location)))
    }

    /// The names of the directories directly under `prefix`.
    pub async fn directories(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        Ok(names(self.level(prefix).await?.common_prefixes.iter()))
    }

    async fn level(&self, prefix: &str) -> Result<object_store::ListResult, StoreError> {
        let list = |key| async move { self.client.list_with_delimiter(Some(&key)).await };
        self.call("list", prefix, list).await
    }

    /// Every object under `prefix`, at any depth.
    pub async fn tree(&self, prefix: &str) -> Result<Vec<ListedObject>, StoreError> {
        self.call("list", prefix, |root| async move {
            let listed = self.client.list(Some(&root)).map_ok(|object| ListedObject {
                key: object.location.as_ref()[root.as_ref().len()..].trim_start_matches('/').into(),
                modified: object.last_modified.timestamp(),
            });
            listed.try_collect().await
        })
        .await
    }

    /// Removes all that is under `prefix`.
    pub async fn delete_tree(&self, prefix: &str) -> Result<(), StoreError> {
        self.call("remove", prefix, |root| async move {
            let Some(directory) = self.location.directory() else {
                let keys = self.client.list(Some(&root)).map_ok(|object| object.location).boxed();
                return self.client.delete_stream(keys).try_for_each(|_| async { Ok(()) }).await;
            };
            // object_store would leave the directories, and the scraps of interrupted writes.
            let path = directory.join(root.as_ref());
            match tokio::task::spawn_blocking(|| std::fs::remove_dir_all(path)).await? {
                Err(cause) if cause.kind() != std::io::ErrorKind::NotFound => {
                    Err(Error::Generic { store: "directory", source: cause.into() })
                }
                _ => Ok(()),
            }
        })
        .await
    }
}

async fn found<T>(
    call: impl Future<Output = object_store::Result<T>>,
) -> object_store::Result<Option<T>> {
    match call.await {
        Err(Error::NotFound { .. }) => Ok(None),
        result => result.map(Some),
    }
}

fn names<'a>(keys: impl Iterator<Item = &'a Key>) -> Vec<String> {
    keys.filter_map(|key| key.filename().map(String::from)).collect()
}
