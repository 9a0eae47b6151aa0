//! Released names that have been replaced. Nothing in acctl uses them.

#![allow(deprecated, reason = "the deprecated items are defined here")]

use tonic::service::Routes;

#[deprecated(note = "renamed to `AccessFile`")]
pub use crate::AccessFile as Access;
#[deprecated(note = "renamed to `MonitorServer`")]
pub use crate::MonitorServer as Monitor;
#[deprecated(note = "renamed to `ServerConnector`")]
pub use crate::ServerConnector as Dialler;
#[deprecated(note = "renamed to `ServerRole`")]
pub use crate::ServerRole as Role;
use crate::{AccessFile, Listener, NetError};

/// A spawned task that is cancelled when this is dropped.
#[deprecated(note = "use `tokio_util::task::AbortOnDropHandle`")]
pub struct Scoped<T>(pub tokio::task::JoinHandle<T>);

impl<T> Drop for Scoped<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Listener {
    /// Does what [`Self::spawn`] does.
    #[deprecated(note = "use `Listener::spawn`")]
    pub fn serve(self, access: &AccessFile, routes: Routes) -> Result<Scoped<()>, NetError> {
        self.spawn_with_tls(access, routes).map(Scoped)
    }
}
