//! Reads and writes the two kinds of object in the store: JSON records, and files that are named by
//! their hash.
//!
//! Every worker can write to the store. So the service signs each record, with a key that only the
//! holders of its own access file can derive, and takes no record without its signature.

use std::fmt::Display;
use std::sync::Arc;

use acctl_objects::{AsyncStore, StoreError, sha256};
use aws_lc_rs::hmac;
use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::JobError;

/// Version 2 added the signature.
const FORMAT_VERSION: u64 = 2;
const VERSION_FIELD: &str = "format_version";
const SIGNATURE_FIELD: &str = "signature";

/// The records under one prefix of the store.
#[derive(Clone)]
pub(super) struct Records {
    pub(super) objects: AsyncStore,
    /// This is the prefix of `objects`, counted from the top of the store.
    prefix: String,
    /// Without a key, as in a worker, records are neither checked nor signed.
    key: Option<Arc<hmac::Key>>,
}

impl Records {
    pub(super) fn unverified(objects: AsyncStore) -> Self {
        Self { objects, prefix: String::new(), key: None }
    }

    /// Returns the same records, signed with the key for this `secret` and the store with this id.
    pub(super) fn signed(self, secret: &[u8], store_id: &str) -> Self {
        let master = hmac::Key::new(hmac::HMAC_SHA256, secret);
        let derived = hmac::sign(&master, format!("acctl's records in {store_id}").as_bytes());
        Self { key: Some(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref()))), ..self }
    }

    pub(super) fn without_key(&self) -> Self {
        Self { key: None, ..self.clone() }
    }

    pub(super) fn within(&self, prefix: &str) -> Self {
        let objects = self.objects.within(prefix);
        Self { objects, prefix: format!("{}{prefix}/", self.prefix), key: self.key.clone() }
    }

    /// Returns what a signature covers. That includes the record's place, so it holds at no other.
    fn signed_text(&self, key: &str, fields: &mut Value) -> String {
        fields.sort_all_objects();
        format!("{}{key}\n{fields}", self.prefix)
    }

    fn encode(&self, key: &str, record: impl Serialize) -> Bytes {
        let mut fields = json!(record);
        fields[VERSION_FIELD] = FORMAT_VERSION.into();
        if let Some(signing_key) = &self.key {
            let text = self.signed_text(key, &mut fields);
            fields[SIGNATURE_FIELD] = hex::encode(hmac::sign(signing_key, text.as_bytes())).into();
        }
        format!("{fields:#}").into()
    }

    pub(super) async fn put(&self, key: &str, record: impl Serialize) -> Result<(), StoreError> {
        self.objects.put(key, self.encode(key, record)).await
    }

    /// Writes a record only if its key is free. Returns whether the key now holds this record.
    pub(super) async fn put_new(
        &self,
        key: &str,
        record: impl Serialize,
    ) -> Result<bool, StoreError> {
        self.objects.put_new(key, self.encode(key, record)).await
    }

    /// Makes the error for an object that is missing, damaged, forged or too new. Unlike an outage
    /// of the store, that does not pass, so it is a [`JobError::Refused`], which callers do not
    /// retry.
    pub(super) fn unusable(&self, key: &str, cause: impl Display) -> JobError {
        JobError::Refused(format!("{} {cause}", self.objects.place(key)))
    }

    /// Refuses an object that a later release wrote in a format after the `known` one.
    pub(super) fn check_version(&self, key: &str, found: u64, known: u64) -> Result<(), JobError> {
        if found > known {
            return Err(self.unusable(key, format!("has format version {found}; upgrade acctl")));
        }
        Ok(())
    }

    /// Reads a record. Returns `None` if there is none under this key.
    pub(super) async fn read<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, JobError> {
        let Some(bytes) = self.objects.get(key).await? else { return Ok(None) };
        let damaged = |cause| self.unusable(key, format!("is damaged: {cause}"));
        let mut fields: serde_json::Map<_, _> = serde_json::from_slice(&bytes).map_err(damaged)?;
        let signature = fields.remove(SIGNATURE_FIELD).unwrap_or_default();
        let mut fields = Value::Object(fields);
        self.check_version(key, fields[VERSION_FIELD].as_u64().unwrap_or(0), FORMAT_VERSION)?;

        if let Some(signing_key) = &self.key {
            let signature = hex::decode(signature.as_str().unwrap_or_default()).unwrap_or_default();
            let text = self.signed_text(key, &mut fields);
            hmac::verify(signing_key, text.as_bytes(), &signature).map_err(|_| {
                self.unusable(key, "was not written by this service, or was changed")
            })?;
        }
        Ok(Some(serde_json::from_value(fields).map_err(damaged)?))
    }

    /// Reads a record as [`Self::read`] does, but takes one that is unusable for none, and logs it.
    pub(super) async fn read_if_usable<T: DeserializeOwned>(
        &self,
        key: &str,
    ) -> Result<Option<T>, JobError> {
        match self.read(key).await {
            Err(JobError::Refused(cause)) => {
                tracing::warn!("{cause}");
                Ok(None)
            }
            outcome => outcome,
        }
    }

    /// Reads the usable records directly in a directory, each with its file's name before `.json`.
    pub(super) async fn read_all<T: DeserializeOwned>(
        &self,
        directory: &str,
    ) -> Result<Vec<(String, T)>, JobError> {
        let mut records = Vec::new();
        for file in self.objects.files(directory).await? {
            if let Some(stem) = file.strip_suffix(".json")
                && let Some(record) = self.read_if_usable(&format!("{directory}/{file}")).await?
            {
                records.push((stem.to_owned(), record));
            }
        }
        Ok(records)
    }

    /// Reads a file that must exist, and must have this SHA-256 hash.
    pub(super) async fn read_hashed(&self, key: &str, hash: &str) -> Result<Bytes, JobError> {
        let bytes = self.objects.get(key).await?.ok_or_else(|| self.unusable(key, "is missing"))?;
        if sha256(&bytes) != hash {
            return Err(self.unusable(key, "is damaged"));
        }
        Ok(bytes)
    }
}
