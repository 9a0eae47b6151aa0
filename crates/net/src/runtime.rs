//! The async runtime that links run on, and two ways to reach synchronous code from it.

use std::time::Duration;

use tokio::runtime::{Builder, Runtime};

use crate::error::NetError;

const MAX_RUNTIME_THREADS: usize = 8;
const POLL_EVERY: Duration = Duration::from_millis(50);

/// Starts a runtime for links, in a process that computes on a pool of `threads` threads. The
/// runtime gets as many threads of its own, but at least 1 and at most 8.
pub fn runtime(threads: usize) -> Result<Runtime, NetError> {
    Builder::new_multi_thread()
        .worker_threads(threads.clamp(1, MAX_RUNTIME_THREADS))
        .enable_all()
        .build()
        .map_err(NetError::Runtime)
}

/// Completes once `condition` returns true. It is asked every 50 ms.
pub async fn until(condition: impl Fn() -> bool) {
    while !condition() {
        tokio::time::sleep(POLL_EVERY).await;
    }
}

/// Runs blocking work on another thread, so that it does not hold up the async tasks. If the work
/// panics, so does the caller.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let failure = match tokio::task::spawn_blocking(work).await {
        Ok(value) => return value,
        Err(failure) => failure,
    };
    match failure.try_into_panic() {
        Ok(panic) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and drops this task next.
        Err(_) => std::future::pending().await,
    }
}
