//! What the calls and the background work of one replica of the service share.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use acctl_proto::jobs::StoreName;
use tokio::sync::Notify;

use super::queue::Queue;
use crate::store::ServiceStore;

/// Answers the gRPC calls of users and workers. Its clones use the same queue, store and signals.
#[derive(Clone)]
pub(super) struct JobServiceHandler {
    pub(super) queue: Arc<Queue>,
    pub(super) store: Arc<ServiceStore>,
    /// Workers find and recognise the store by this.
    pub(super) store_name: Arc<StoreName>,
    /// This wakes the workers that wait for curves at this replica.
    pub(super) has_work: Arc<Notify>,
    /// This brings the next round of maintenance forward.
    pub(super) needs_maintenance: Arc<Notify>,
}

impl JobServiceHandler {
    pub(super) fn new(queue: Queue, store: ServiceStore, store_name: StoreName) -> Self {
        Self {
            queue: Arc::new(queue),
            store: Arc::new(store),
            store_name: Arc::new(store_name),
            has_work: Arc::default(),
            needs_maintenance: Arc::default(),
        }
    }
}

/// Returns the milliseconds since 1970 by this replica's clock.
pub(super) fn now_ms() -> u64 {
    UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
