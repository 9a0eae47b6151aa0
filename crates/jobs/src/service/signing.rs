//! Decides, as the service starts, whether it may take unsigned records on trust.
//!
//! It may only while its key has signed no store. That it has is kept in the access file and in
//! Redis, since whoever can write to a store could make that look older, or like another.

use acctl_net::AccessFile;
use acctl_objects::sha256;

use super::queue::Queue;
use crate::JobError;
use crate::store::ServiceStore;

/// The store that a service starts with.
pub(super) struct StoreAtStart<'a> {
    pub(super) store: &'a ServiceStore,
    pub(super) place: &'a str,
    pub(super) id: &'a str,
    /// The administrator has asked that its records be taken on trust.
    pub(super) may_adopt: bool,
}

impl StoreAtStart<'_> {
    /// Makes sure that the store is signed with the key of this `access` file.
    pub(super) async fn sign(&self, access: &AccessFile, queue: &Queue) -> Result<(), JobError> {
        let Self { store, place, id, may_adopt } = *self;
        let signer = sha256(&access.certificate()?);
        // This is read first, since another replica records it only once the store is signed.
        let has_signed = access.has_signed_store() || queue.has_signed_store(&signer).await?;

        if !store.is_signed().await? {
            if !store.is_empty().await? {
                if has_signed && !may_adopt {
                    return Err(JobError::Refused(format!(
                        "the store {place} lacks the signature of {}. If it is from an earlier \
                         release, a backup or another access file, start once with \
                         --adopt-store; if not, someone has changed it",
                        access.path().display()
                    )));
                }
                tracing::info!(
                    "signing the records in {place}; check `acctl user list` afterwards"
                );
                store.adopt().await?;
            }
            queue.delete_older_layouts(id).await?;
            store.sign_id(id).await?;
        }

        // A mounted secret cannot be written, and a full Redis takes nothing. One of the two will
        // do.
        let in_redis = queue.record_signed_store(&signer).await;
        if let Err(error) = access.record_signed_store()
            && in_redis.is_err()
        {
            tracing::warn!("cannot record that the store is signed: {error}");
        }
        Ok(())
    }
}
