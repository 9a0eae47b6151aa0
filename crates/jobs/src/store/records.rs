//! Reads and writes the two kinds of object in the store: JSON records, which carry a format
//! version, and files that are named by their hash.

use std::fmt::Display;

use acctl_objects::{AsyncStore, sha256};
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::JobError;

/// Every record and every batch of curves is written with this version.
pub(super) const FORMAT_VERSION: u32 = 1;

/// A record's fields, with the format version beside them.
#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format_version: u32,
    #[serde(flatten)]
    record: T,
}

pub(super) fn encode_record(record: impl Serialize) -> Bytes {
    let record = Versioned { format_version: FORMAT_VERSION, record };
    serde_json::to_vec_pretty(&record).expect("records have plain fields").into()
}

/// Makes the error for an object that is missing, damaged or too new. Unlike an outage of the
/// store, that does not pass, so it is a [`JobError::Refused`], which callers do not retry.
pub(super) fn unusable(objects: &AsyncStore, key: &str, cause: impl Display) -> JobError {
    JobError::Refused(format!("{} {cause}", objects.place(key)))
}

/// Refuses an object that a later release wrote in a later format.
pub(super) fn check_version(objects: &AsyncStore, key: &str, found: u32) -> Result<(), JobError> {
    if found > FORMAT_VERSION {
        return Err(unusable(objects, key, format!("has format version {found}; upgrade acctl")));
    }
    Ok(())
}

/// Reads a JSON record. Returns `None` if there is none under this key.
pub(super) async fn read_record<T: DeserializeOwned>(
    objects: &AsyncStore,
    key: &str,
) -> Result<Option<T>, JobError> {
    #[derive(Deserialize)]
    struct AnyRecord {}

    let Some(bytes) = objects.get(key).await? else { return Ok(None) };
    let damaged = |cause| unusable(objects, key, format!("is damaged: {cause}"));
    // The version is read alone first, so that a later format is not mistaken for damage.
    let head: Versioned<AnyRecord> = serde_json::from_slice(&bytes).map_err(damaged)?;
    check_version(objects, key, head.format_version)?;
    Ok(Some(serde_json::from_slice(&bytes).map_err(damaged)?))
}

/// Reads a file that must exist, and must have this SHA-256 hash.
pub(super) async fn read_hashed(
    objects: &AsyncStore,
    key: &str,
    hash: &str,
) -> Result<Bytes, JobError> {
    let bytes = objects.get(key).await?.ok_or_else(|| unusable(objects, key, "is missing"))?;
    if sha256(&bytes) != hash {
        return Err(unusable(objects, key, "is damaged"));
    }
    Ok(bytes)
}
