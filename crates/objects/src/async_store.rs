//! Reads, writes and lists the objects of a store, for async code.

use std::io::{ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path as Key;
use object_store::{Error, GetResultPayload, ObjectStore, ObjectStoreExt, PutMode};

use crate::cloud::Credentials;
use crate::deadline::{ANSWER_WITHIN, LISTING_WITHIN, LONGEST_OPERATION, NoAnswer, time_for};
use crate::error::{Cause, StoreError};
use crate::location::Location;

/// An object in a listing.
pub struct ListedObject {
    /// The object's key, relative to the prefix that was listed.
    pub key: String,
    /// When the object was last written, in seconds since 1970.
    pub modified: i64,
    /// The object's size.
    pub bytes: u64,
}

/// What an operation does to the store.
#[derive(Clone, Copy)]
enum Action {
    Read,
    List,
    Write,
    Remove,
}

impl Action {
    fn verb(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::List => "list",
            Self::Write => "write",
            Self::Remove => "remove",
        }
    }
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
    /// Without deadlines, an operation waits for as long as the file system takes.
    has_deadlines: bool,
    /// A directory counts as gone unless it holds this file.
    marker: Option<&'static str>,
}

impl AsyncStore {
    /// Opens a store that exists.
    pub fn open(location: &Location, credentials: Credentials) -> Result<Self, StoreError> {
        let client = location
            .client(credentials)
            .map_err(|cause| StoreError::new("use", location.to_string(), cause))?;
        Ok(Self {
            location: Arc::new(location.clone()),
            prefix: String::new(),
            client,
            has_deadlines: location.directory().is_none(),
            marker: None,
        })
    }

    /// Gives a directory the deadlines that a bucket always has. That suits a caller who tries
    /// again, and who must not hang with the file system.
    pub fn with_deadlines(self) -> Self {
        Self { has_deadlines: true, ..self }
    }

    /// Makes a directory count as gone while `file` is missing from its top. An empty mount point,
    /// or a directory that a late write has made again, is then not taken for the store.
    pub fn marked_by(self, file: &'static str) -> Self {
        Self { marker: Some(file), ..self }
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
    async fn with_key<T, F: Future<Output = Result<T, Cause>>>(
        &self,
        action: Action,
        key: &str,
        operation: impl FnOnce(Key) -> F,
    ) -> Result<T, StoreError> {
        let failed = |cause: Cause| StoreError::new(action.verb(), self.place(key), cause);
        let check_directory = async || {
            self.check_directory().await.map_err(|cause| failed(cause).marked_as_outage(true))
        };
        let whole_key =
            Key::parse(format!("{}{key}", self.prefix)).map_err(|cause| failed(cause.into()))?;

        // An unmounted directory must not be made again by a write, nor read as empty. A read is
        // checked afterwards, since the directory may go while it is under way.
        let changes_store = matches!(action, Action::Write | Action::Remove);
        if changes_store {
            check_directory().await?;
        }
        let outcome = operation(whole_key).await;
        if !changes_store {
            check_directory().await?;
        }
        outcome.map_err(|cause| {
            let is_outage = self.is_outage(&cause);
            failed(cause).marked_as_outage(is_outage)
        })
    }

    /// Fails if the store is a directory that is gone.
    async fn check_directory(&self) -> Result<(), Cause> {
        let Some(root) = self.location.directory() else { return Ok(()) };
        let marker_path = root.join(self.marker.unwrap_or("."));
        let found = if self.has_deadlines {
            // This is on another thread, since it blocks for as long as a file server is away.
            let look = tokio::task::spawn_blocking(move || marker_path.metadata());
            self.within_time(ANSWER_WITHIN, look).await?
        } else {
            marker_path.metadata()
        };
        match found {
            Ok(_) => Ok(()),
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => Err(cause.into()),
            Err(_) => Err("the store's directory is gone".into()),
        }
    }

    /// Says whether waiting may help. It may after a missed deadline, and after any error of a
    /// bucket but a refusal of access.
    fn is_outage(&self, cause: &Cause) -> bool {
        match cause.downcast_ref() {
            Some(Error::PermissionDenied { .. } | Error::Unauthenticated { .. }) => false,
            _ => cause.is::<NoAnswer>() || self.location.directory().is_none(),
        }
    }

    /// Awaits one step of an operation, and gives it up after `limit`.
    async fn within_time<T, E: Into<Cause>>(
        &self,
        limit: Duration,
        step: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Cause> {
        let outcome = if self.has_deadlines {
            tokio::time::timeout(limit, step).await.map_err(|_| NoAnswer { limit })?
        } else {
            step.await
        };
        outcome.map_err(Into::into)
    }

    /// Passes each item of a stream to `take`. The stream may be long, but must not stall.
    async fn drain<T>(
        &self,
        mut items: BoxStream<'_, object_store::Result<T>>,
        mut take: impl FnMut(T),
    ) -> Result<(), Cause> {
        while let Some(item) = self.within_time(ANSWER_WITHIN, items.try_next()).await? {
            take(item);
        }
        Ok(())
    }

    /// Writes an object, in place of any with that key.
    pub async fn put(&self, key: &str, bytes: Bytes) -> Result<(), StoreError> {
        let limit = time_for(bytes.len() as u64);
        let put =
            |key| async move { self.within_time(limit, self.client.put(&key, bytes.into())).await };
        self.with_key(Action::Write, key, put).await?;
        Ok(())
    }

    /// Writes an object only if its key is free. Returns whether the key now holds these bytes, so
    /// that a repeated call succeeds like the first.
    pub async fn put_new(&self, key: &str, bytes: Bytes) -> Result<bool, StoreError> {
        let put_new = |key| async move {
            let put = self.client.put_opts(&key, bytes.clone().into(), PutMode::Create.into());
            match self.within_time(time_for(bytes.len() as u64), put).await {
                Ok(_) => Ok(true),
                Err(cause) if matches!(cause.downcast_ref(), Some(Error::AlreadyExists { .. })) => {
                    Ok(self.download(&key).await? == bytes)
                }
                Err(cause) => Err(cause),
            }
        };
        self.with_key(Action::Write, key, put_new).await
    }

    /// Checks that the store takes writes, and that [`Self::put_new`] cannot overwrite an object.
    /// Some servers that speak S3 ignore the condition.
    pub async fn check_conditional_writes(&self) -> Result<(), StoreError> {
        let probe = format!("probe-{:016x}", rand::random::<u64>());
        self.put(&probe, "first".into()).await?;
        // The probe is deleted even if the second write fails.
        let is_overwritten = self.put_new(&probe, "second".into()).await;
        self.delete(&probe).await?;
        if is_overwritten? {
            let cause = "it ignores conditional writes, so one writer could undo another's work";
            return Err(StoreError::new("use", self.place(""), cause));
        }
        Ok(())
    }

    /// Returns an object's bytes, or `None` if there is no such object.
    pub async fn get(&self, key: &str) -> Result<Option<Bytes>, StoreError> {
        let get = |key| async move { none_if_missing(self.download(&key).await) };
        self.with_key(Action::Read, key, get).await
    }

    async fn download(&self, key: &Key) -> Result<Bytes, Cause> {
        let object = self.within_time(ANSWER_WITHIN, self.client.get(key)).await?;
        let mut bytes = Vec::new();
        match object.payload {
            // The file is read here, because object_store would first fill its buffer with zeros,
            // which is slow as that crate is built without optimisation.
            GetResultPayload::File(mut file, _) => {
                let read = move || file.read_to_end(&mut bytes).map(|_| bytes.into());
                let reading = tokio::task::spawn_blocking(read);
                Ok(self.within_time(time_for(object.meta.size), reading).await??)
            }
            GetResultPayload::Stream(pieces) => {
                self.drain(pieces, |piece| bytes.extend_from_slice(&piece)).await?;
                Ok(bytes.into())
            }
        }
    }

    /// Returns whether there is an object with this key, without reading its bytes.
    pub async fn exists(&self, key: &str) -> Result<bool, StoreError> {
        let head = |key| async move {
            none_if_missing(self.within_time(ANSWER_WITHIN, self.client.head(&key)).await)
        };
        let metadata = self.with_key(Action::Read, key, head).await?;
        Ok(metadata.is_some())
    }

    /// Removes an object. It succeeds if the object is already gone.
    pub async fn delete(&self, key: &str) -> Result<(), StoreError> {
        let delete = |key| async move {
            none_if_missing(self.within_time(ANSWER_WITHIN, self.client.delete(&key)).await)
        };
        self.with_key(Action::Remove, key, delete).await?;
        Ok(())
    }

    /// Moves an object within the store, in place of any at `to`. Its bytes are not downloaded.
    pub async fn rename(&self, from: &str, to: &str) -> Result<(), StoreError> {
        let from = format!("{}{from}", self.prefix);
        let rename = |to| async move {
            let from = Key::parse(from)?;
            // A bucket copies the object, which takes a time that grows with its size.
            let size = self.within_time(ANSWER_WITHIN, self.client.head(&from)).await?.size;
            self.within_time(time_for(size), self.client.rename(&from, &to)).await
        };
        self.with_key(Action::Write, to, rename).await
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
        let list = |key| async move {
            self.within_time(LISTING_WITHIN, self.client.list_with_delimiter(Some(&key))).await
        };
        self.with_key(Action::List, prefix, list).await
    }

    /// Lists every object under `prefix`, at any depth.
    pub async fn tree(&self, prefix: &str) -> Result<Vec<ListedObject>, StoreError> {
        let list = |root: Key| async move {
            let root_length = root.as_ref().len();
            let mut objects = Vec::new();
            let add = |object: object_store::ObjectMeta| {
                objects.push(ListedObject {
                    key: object.location.as_ref()[root_length..].trim_start_matches('/').into(),
                    modified: object.last_modified.timestamp(),
                    bytes: object.size,
                });
            };
            self.drain(self.client.list(Some(&root)), add).await?;
            Ok(objects)
        };
        self.with_key(Action::List, prefix, list).await
    }

    /// Removes all that is under `prefix`.
    pub async fn delete_tree(&self, prefix: &str) -> Result<(), StoreError> {
        let remove = |path: &Path| match std::fs::remove_dir_all(path) {
            // Another writer has added a file meanwhile.
            Err(cause) if cause.kind() == ErrorKind::DirectoryNotEmpty => {
                std::fs::remove_dir_all(path)
            }
            outcome => outcome,
        };
        self.delete_under(prefix, remove).await
    }

    /// Removes the objects under a `prefix` that has no deeper level. A directory itself stays.
    pub async fn delete_files(&self, prefix: &str) -> Result<(), StoreError> {
        self.delete_under(prefix, |path| {
            path.read_dir()?.try_for_each(|entry| std::fs::remove_file(entry?.path()))
        })
        .await
    }

    /// Removes the directory `prefix` if it is empty. A bucket has no empty directories.
    pub async fn delete_if_empty(&self, prefix: &str) -> Result<(), StoreError> {
        if self.location.directory().is_none() {
            return Ok(());
        }
        let remove = |path: &Path| match std::fs::remove_dir(path) {
            Err(cause) if cause.kind() == ErrorKind::DirectoryNotEmpty => Ok(()),
            outcome => outcome,
        };
        self.delete_under(prefix, remove).await
    }

    /// Removes a bucket's objects under `prefix`, or calls `remove_locally` with its directory.
    async fn delete_under(
        &self,
        prefix: &str,
        remove_locally: fn(&Path) -> std::io::Result<()>,
    ) -> Result<(), StoreError> {
        let delete = |root: Key| async move {
            if let Some(directory) = self.location.directory() {
                // object_store would leave the directories, and the scraps of interrupted writes.
                let path = directory.join(root.as_ref());
                let removal = tokio::task::spawn_blocking(move || remove_locally(&path));
                return match self.within_time(LONGEST_OPERATION, removal).await? {
                    Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause.into()),
                    _ => Ok(()),
                };
            }
            let keys = self.client.list(Some(&root)).map_ok(|object| object.location).boxed();
            let mut deletions = self.client.delete_stream(keys);
            // Keys are listed and deleted by the thousand.
            while self.within_time(LISTING_WITHIN, deletions.try_next()).await?.is_some() {}
            Ok(())
        };
        self.with_key(Action::Remove, prefix, delete).await
    }
}

/// Turns the error for a missing object into `None`, and keeps any other error.
fn none_if_missing<T>(result: Result<T, Cause>) -> Result<Option<T>, Cause> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(cause) if matches!(cause.downcast_ref(), Some(Error::NotFound { .. })) => Ok(None),
        Err(cause) => Err(cause),
    }
}

/// Returns what follows the last `/` of each key.
fn last_segments<'a>(keys: impl Iterator<Item = &'a Key>) -> Vec<String> {
    keys.filter_map(|key| key.filename().map(String::from)).collect()
}
