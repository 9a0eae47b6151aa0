//! The few things in Redis that lie outside the queue of one store: which keys have signed a
//! store, and what earlier layouts of the queue have left.

use redis::AsyncCommands;

use super::{FORMAT_VERSION, Queue, key_prefix};
use crate::JobError;

/// A scan looks at about this many keys in one step.
const KEYS_PER_SCAN: usize = 1000;

fn signed_key(signer: &str) -> String {
    format!("acctl:signed:{signer}")
}

impl Queue {
    /// Returns whether a store has been signed. `signer` is the hash of the service's certificate.
    pub(crate) async fn has_signed_store(&self, signer: &str) -> Result<bool, JobError> {
        self.redis.request(|mut redis| async move { redis.exists(signed_key(signer)).await }).await
    }

    pub(crate) async fn record_signed_store(&self, signer: &str) -> Result<(), JobError> {
        self.redis.request(|mut redis| async move { redis.set(signed_key(signer), 1).await }).await
    }

    /// Frees the memory that a store's queue took in earlier layouts. The store has all that lasts.
    pub(crate) async fn delete_older_layouts(&self, store_id: &str) -> Result<(), JobError> {
        for version in 1..FORMAT_VERSION {
            let pattern = format!("{}*", key_prefix(version, store_id));
            let delete = |mut redis| async move {
                let mut cursor = 0_u64;
                loop {
                    let mut scan = redis::cmd("SCAN");
                    scan.arg(cursor).arg("MATCH").arg(&pattern).arg("COUNT").arg(KEYS_PER_SCAN);
                    let keys: Vec<String>;
                    (cursor, keys) = scan.query_async(&mut redis).await?;
                    if !keys.is_empty() {
                        redis::cmd("UNLINK").arg(keys).exec_async(&mut redis).await?;
                    }
                    if cursor == 0 {
                        return Ok(());
                    }
                }
            };
            self.redis.request(delete).await?;
        }
        Ok(())
    }
}
