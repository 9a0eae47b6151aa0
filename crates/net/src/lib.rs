//! Links between acctl's processes. Every link is gRPC over TLS, and both ends prove that they hold
//! the key of the same access file, or a user's key that was issued with it.
//!
//! A server binds a [`Listener`] and records its [`Endpoint`] in the [`AccessFile`]. A client finds
//! it there with a [`ServerConnector`].

mod access;
mod access_contents;
mod client;
mod endpoint;
mod error;
pub mod health;
mod monitor;
mod protocol;
mod role;
mod runtime;
mod server;
mod transport;
mod user_certificate;

pub use access::{AccessFile, default_access_path};
pub use client::{ServerConnector, is_transient};
pub use endpoint::{Endpoint, hostname};
pub use error::{NetError, describe};
pub use monitor::MonitorServer;
pub use role::ServerRole;
pub use runtime::{blocking, runtime, until};
pub use server::Listener;
pub use transport::{ANSWER_WITHIN, PING_EVERY};
