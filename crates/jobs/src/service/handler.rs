//! What the calls and the background work of one replica of the service share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use acctl_objects::StoreError;
use acctl_proto::jobs::StoreName;
use tokio::sync::{Mutex, Notify};

use super::queue::Queue;
use super::users::UserRegistry;
use crate::JobError;
use crate::store::ServiceStore;

/// Answers the gRPC calls of users and workers. Its clones use the same queue, store and signals.
#[derive(Clone)]
pub(super) struct JobServiceHandler {
    pub(super) queue: Arc<Queue>,
    pub(super) store: Arc<ServiceStore>,
    pub(super) users: Arc<UserRegistry>,
    /// Workers find and recognise the store by this.
    pub(super) store_name: Arc<StoreName>,
    /// This wakes the workers that wait for curves at this replica.
    pub(super) has_work: Arc<Notify>,
    /// This brings the next round of maintenance forward.
    pub(super) needs_maintenance: Arc<Notify>,
    /// This is held while the replica compares the queue with the store.
    pub(super) reconciling: Arc<Mutex<()>>,
    /// No job of the store is missing from the queue, as far as this replica knows.
    pub(super) has_read_all_jobs: Arc<AtomicBool>,
}

impl JobServiceHandler {
    /// `own_certificate` is that of the service's access file, in DER form.
    pub(super) fn new(
        queue: Queue,
        store: ServiceStore,
        store_name: StoreName,
        own_certificate: &[u8],
    ) -> Self {
        let store = Arc::new(store);
        let queue = Arc::new(queue);
        Self {
            users: Arc::new(UserRegistry::new(store.clone(), queue.clone(), own_certificate)),
            queue,
            store,
            store_name: Arc::new(store_name),
            has_work: Arc::default(),
            needs_maintenance: Arc::default(),
            reconciling: Arc::default(),
            has_read_all_jobs: Arc::default(),
        }
    }

    /// Fails if the store as a whole cannot be read.
    pub(super) async fn check_store(&self) -> Result<(), JobError> {
        self.store.check_id(&self.store_name.id).await
    }

    /// Calls `read`, and once more if that fails although the store answers.
    ///
    /// The outer error means that the whole store is away. The inner one is a fault of the files
    /// that were read.
    pub(super) async fn read_with_retry<T, F: Future<Output = Result<T, StoreError>>>(
        &self,
        read: impl Fn() -> F,
    ) -> Result<Result<T, StoreError>, JobError> {
        if let Ok(value) = read().await {
            return Ok(Ok(value));
        }
        self.check_store().await?;
        match read().await {
            Err(error) if error.is_outage() => Err(error.into()),
            outcome => Ok(outcome),
        }
    }
}
