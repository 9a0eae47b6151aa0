//! The calling end of a link.

use std::error::Error;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::access::AccessFile;
use crate::endpoint::Endpoint;
use crate::error::{NetError, describe, root_cause};
use crate::health;
use crate::protocol::{PROTOCOL, protocol_name, refusal};
use crate::role::ServerRole;
use crate::transport::{ANSWER_WITHIN, FlowControl, PING_EVERY};

const RETRY_EVERY: Duration = Duration::from_millis(250);
/// A worker waits this long for a server that was started with it to write the access file.
const SERVER_STARTS_WITHIN: Duration = Duration::from_secs(10);

/// Says whether a failed call is worth repeating, because either the link broke or something that
/// the server depends on is down.
pub fn is_transient(status: &Status) -> bool {
    // A status with a source was made by the transport on this side, and not sent by the server.
    status.source().is_some()
        || matches!(status.code(), Code::Unavailable | Code::Cancelled | Code::Unknown)
}

/// Returns the channel once the server has shown that it speaks this release's protocol.
async fn shake_hands(channel: Channel, address: &Endpoint) -> Result<Channel, NetError> {
    let address = address.to_string();
    let Err(status) = health::ask(channel.clone(), &protocol_name()).await else {
        return Ok(channel);
    };
    Err(match status.code() {
        Code::FailedPrecondition => NetError::Protocol { address, cause: describe(&status) },
        // A server of the first protocol knows no such name.
        Code::NotFound => NetError::Protocol { address, cause: refusal(PROTOCOL, 1) },
        _ => NetError::Unreachable { address, cause: describe(&status) },
    })
}

impl AccessFile {
    /// Connects to one address. The server proves that it holds the key that this file trusts, and
    /// the caller that it holds this file's own key.
    pub async fn connect(&self, address: &Endpoint) -> Result<Channel, NetError> {
        self.connect_with(address, FlowControl::FOR_TRAINING).await
    }

    async fn connect_with(
        &self,
        address: &Endpoint,
        flow: FlowControl,
    ) -> Result<Channel, NetError> {
        let connect = async {
            tonic::transport::Endpoint::from_shared(format!("https://{address}"))?
                .tls_config(self.contents.client_tls())?
                .user_agent(protocol_name())?
                .connect_timeout(ANSWER_WITHIN)
                .http2_keep_alive_interval(PING_EVERY)
                .keep_alive_timeout(ANSWER_WITHIN)
                .initial_stream_window_size(flow.stream_window_bytes)
                .initial_connection_window_size(flow.connection_window_bytes)
                .max_frame_size(flow.max_frame_bytes)
                .connect()
                .await
        };
        let cause = match tokio::time::timeout(ANSWER_WITHIN, connect).await {
            Ok(Ok(channel)) => return shake_hands(channel, address).await,
            Ok(Err(cause)) => root_cause(&cause),
            Err(_) => "it does not answer".into(),
        };

        let address = address.to_string();
        // This goes by the text, as rustls's own error is not reachable through the layers above.
        if cause.contains("invalid peer certificate") {
            Err(NetError::Credentials { address, path: self.path().into() })
        } else {
            Err(NetError::Unreachable { address, cause })
        }
    }

    /// Connects to whichever server of this role answers first. If none does, the error is that of
    /// the newest address.
    pub async fn connect_any(&self, role: ServerRole) -> Result<(Channel, Endpoint), NetError> {
        let addresses = self.addresses(role);
        let flow = match role {
            ServerRole::Coordinator => FlowControl::FOR_TRAINING,
            ServerRole::JobService => FlowControl::FOR_JOBS,
        };
        let attempt = |address| async move { (address, self.connect_with(address, flow).await) };
        let mut attempts: FuturesUnordered<_> = addresses.iter().map(attempt).collect();

        let mut error = NetError::NotStarted { path: self.path().into(), role };
        while let Some((address, connected)) = attempts.next().await {
            match connected {
                Ok(channel) => return Ok((channel, address.clone())),
                Err(cause) if *address == addresses[0] => error = cause,
                Err(_) => {}
            }
        }
        Err(error)
    }
}

/// Connects to a server as often as it is needed. The access file is read anew for each attempt,
/// because the server may have moved.
pub struct ServerConnector {
    access_path: PathBuf,
    role: ServerRole,
    /// Once the server has answered, a failure is taken for an outage and not for a wrong setup.
    has_connected: bool,
    /// This is how long to wait at first for the access file to name a running server.
    wait_for_start: Duration,
}

impl ServerConnector {
    /// Makes a connector for a server that the access file at `path` should already name.
    pub fn new(path: PathBuf, role: ServerRole) -> Self {
        Self { access_path: path, role, has_connected: false, wait_for_start: Duration::ZERO }
    }

    /// Makes a connector for a worker, which may have started up to 10 s before its server.
    pub fn early(path: PathBuf, role: ServerRole) -> Self {
        Self { wait_for_start: SERVER_STARTS_WITHIN, ..Self::new(path, role) }
    }

    /// Connects, and keeps trying for up to `patience` if the failure is one that may pass. Returns
    /// the access file as it was read, the channel, and the address that answered.
    pub async fn dial(
        &mut self,
        patience: Duration,
    ) -> Result<(AccessFile, Channel, Endpoint), NetError> {
        let start = Instant::now();
        let mut has_warned = false;
        loop {
            let error = match self.try_once().await {
                Ok(link) => {
                    self.has_connected = true;
                    return Ok(link);
                }
                Err(error) => error,
            };

            let limit = self.time_limit(&error, patience);
            if start.elapsed() >= limit {
                return Err(error);
            }
            if !has_warned {
                has_warned = true;
                tracing::warn!("{error}; trying for up to {} s", limit.as_secs_f64().round());
            }
            tokio::time::sleep(RETRY_EVERY).await;
        }
    }

    async fn try_once(&self) -> Result<(AccessFile, Channel, Endpoint), NetError> {
        let access = AccessFile::read(&self.access_path, self.role)?;
        let (channel, address) = access.connect_any(self.role).await?;
        Ok((access, channel, address))
    }

    /// Returns for how long it is worth trying in the face of this error.
    fn time_limit(&self, error: &NetError, patience: Duration) -> Duration {
        if self.has_connected {
            return match error {
                NetError::Finished { .. } | NetError::Protocol { .. } => Duration::ZERO,
                _ => patience,
            };
        }
        match error {
            NetError::Unreachable { .. } => patience,
            // The mark that a server has finished may be left from the run before this one.
            NetError::NotStarted { .. } | NetError::Finished { .. } => {
                self.wait_for_start.min(patience)
            }
            _ => Duration::ZERO,
        }
    }
}
