//! Links between acctl's processes. Every link is gRPC over TLS, and both ends prove that they hold
//! the key of the same access file.

mod access;
mod client;
mod deprecated;
mod error;
pub mod health;
mod monitor;
mod server;

use std::time::Duration;

pub use access::{AccessFile, ServerRole, default_access_path};
pub use client::{ServerConnector, is_transient};
pub use deprecated::*;
pub use error::{NetError, describe};
pub use monitor::MonitorServer;
pub use server::{Endpoint, Listener, hostname};

/// A quiet link is pinged this often.
pub const PING_EVERY: Duration = Duration::from_secs(1);
/// A link is dead when a ping or a handshake has had no answer for this long.
pub const ANSWER_WITHIN: Duration = Duration::from_secs(4);

/// Bytes in flight on one stream, and on one connection. HTTP/2's usual 64 KiB would cap the rate.
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;
const FRAME: u32 = 1 << 20;

/// A runtime for links, beside a pool of `threads` that compute.
pub fn runtime(threads: usize) -> Result<tokio::runtime::Runtime, NetError> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(threads.clamp(1, 8)).enable_all().build().map_err(NetError::Runtime)
}

/// Completes once `holds` does.
pub async fn until(holds: impl Fn() -> bool) {
    while !holds() {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Runs blocking work beside the async tasks. A panic in it goes on here.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|ended| ended.try_into_panic()) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and drops this task next.
        Err(Err(_)) => std::future::pending().await,
    }
}
