//! Signs the records of a store that has none of this service's signatures, as after an upgrade or
//! a change of the key, and fills in what records of version 1 lack.
//!
//! Every record is taken on trust, so the service does this only once for a store. It is safe to
//! interrupt and to repeat.

use std::collections::HashMap;

use futures::{StreamExt, TryStreamExt, stream};

use super::job_files::JobManifest;
use super::service_store::ServiceStore;
use crate::JobError;
use crate::clock::now_ms;
use crate::ids::{ADMINISTRATOR, is_job_id, is_sha256};

/// This many jobs are signed at once.
const CONCURRENT_JOBS: usize = 32;

impl ServiceStore {
    /// Signs every record but the store's id.
    pub(crate) async fn adopt(&self) -> Result<(), JobError> {
        let unverified = self.unverified();
        for user in unverified.list_users().await? {
            if is_sha256(&user.certificate_sha256) {
                self.put_user(&user).await?;
            }
        }

        // A model with no owner goes to one who has published it, or else to one who has used it.
        let mut job_ids = self.job_directories().await?;
        job_ids.retain(|id| is_job_id(id));
        let mut owners: HashMap<String, String> = stream::iter(job_ids)
            .map(|id| self.adopt_job_or_leave_out(id))
            .buffered(CONCURRENT_JOBS)
            .try_filter_map(|manifest| async move {
                Ok(manifest.map(|job| (job.model.sha256.clone(), job.owner().to_owned())))
            })
            .try_collect()
            .await?;
        let sizes: HashMap<String, u64> = self.models().files().await?.into_iter().collect();
        for mut model in unverified.models().all_published().await? {
            if model.owner.is_empty() {
                model.owner = ADMINISTRATOR.into();
            }
            model.bytes = sizes.get(&model.sha256).copied().unwrap_or(0);
            self.models().publish(&model).await?;
            owners.insert(model.sha256, model.owner);
        }

        for (hash, mut record) in unverified.models().all().await? {
            if record.owner.is_empty() {
                record.owner = owners.remove(&hash).unwrap_or(ADMINISTRATOR.into());
                record.bytes = sizes.get(&hash).copied().unwrap_or(0);
                record.uploaded_ms = now_ms();
            }
            self.models().put_record(&hash, &record).await?;
        }
        Ok(())
    }

    /// A job whose own files cannot be used is left as it is, and holds up no other.
    async fn adopt_job_or_leave_out(&self, id: String) -> Result<Option<JobManifest>, JobError> {
        match self.job(&id).adopt().await {
            Err(JobError::Store(cause)) if cause.is_outage() => Err(cause.into()),
            Err(error) => {
                tracing::warn!(job = id, "a job is left unsigned: {error}");
                Ok(None)
            }
            adopted => adopted,
        }
    }
}
