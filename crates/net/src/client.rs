//! The calling end of a link.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::error::root_cause;
use crate::{
    ANSWER_WITHIN, AccessFile, CONNECTION_WINDOW, Endpoint, FRAME, NetError, PING_EVERY,
    STREAM_WINDOW, ServerRole,
};

const RETRY_EVERY: Duration = Duration::from_millis(250);
/// How long a worker waits for a server that was started with it to write the access file.
const START_WITHIN: Duration = Duration::from_secs(10);

/// Whether a call failed for the link or for an outage behind it, so that it is worth repeating.
pub fn is_transient(status: &Status) -> bool {
    std::error::Error::source(status).is_some()
        || matches!(status.code(), Code::Unavailable | Code::Cancelled | Code::Unknown)
}

impl AccessFile {
    /// Connects, with both ends proving their key.
    pub async fn connect(&self, address: &Endpoint) -> Result<Channel, NetError> {
        let connect = async {
            tonic::transport::Endpoint::from_shared(format!("https://{address}"))?
                .tls_config(self.client_tls())?
                .connect_timeout(ANSWER_WITHIN)
                .http2_keep_alive_interval(PING_EVERY)
                .keep_alive_timeout(ANSWER_WITHIN)
                .initial_stream_window_size(STREAM_WINDOW)
                .initial_connection_window_size(CONNECTION_WINDOW)
                .max_frame_size(FRAME)
                .connect()
                .await
        };
        let cause = match tokio::time::timeout(ANSWER_WITHIN, connect).await {
            Ok(Ok(channel)) => return Ok(channel),
            Ok(Err(cause)) => root_cause(&cause),
            Err(_) => "it does not answer".into(),
        };
        let address = address.to_string();
        // rustls's own error is not reachable through the layers above it.
        Err(match cause.contains("invalid peer certificate") {
            true => NetError::Credentials { address, path: self.path().into() },
            false => NetError::Unreachable { address, cause },
        })
    }

    /// Connects to whichever server of this role answers first. If none does, the error is that of
    /// the newest.
    pub async fn connect_any(&self, role: ServerRole) -> Result<(Channel, Endpoint), NetError> {
        let addresses = self.addresses(role);
        let attempt = |address| async move { (self.connect(address).await, address) };
        let mut attempts: FuturesUnordered<_> = addresses.iter().map(attempt).collect();
        let mut error = NetError::NotStarted { path: self.path().into(), role };
        while let Some(attempt) = attempts.next().await {
            match attempt {
                (Ok(channel), address) => return Ok((channel, address.clone())),
                (Err(cause), address) if *address == addresses[0] => error = cause,
                (Err(_), _) => {}
            }
        }
        Err(error)
    }
}

/// Finds a server again and again. The access file is read each time, as a server may have moved.
pub struct ServerConnector {
    path: PathBuf,
    role: ServerRole,
    /// The server has answered before, so no failure is taken as final at once.
    known: bool,
    start_within: Duration,
}

impl ServerConnector {
    pub fn new(path: PathBuf, role: ServerRole) -> Self {
        Self { path, role, known: false, start_within: Duration::ZERO }
    }

    /// For a worker, which may have started before its server.
    pub fn early(path: PathBuf, role: ServerRole) -> Self {
        Self { start_within: START_WITHIN, ..Self::new(path, role) }
    }

    /// Keeps trying for as long as `patience`.
    pub async fn dial(
        &mut self,
        patience: Duration,
    ) -> Result<(AccessFile, Channel, Endpoint), NetError> {
        let (start, mut told) = (Instant::now(), false);
        loop {
            let attempt = async {
                let access = AccessFile::read(&self.path, self.role)?;
                let (channel, address) = access.connect_any(self.role).await?;
                Ok((access, channel, address))
            };
            let error = match attempt.await {
                Ok(link) => {
                    self.known = true;
                    return Ok(link);
                }
                Err(error) => error,
            };
            let limit = match error {
                NetError::Finished { .. } if self.known => Duration::ZERO,
                NetError::Unreachable { .. } => patience,
                _ if self.known => patience,
                NetError::NotStarted { .. } | NetError::Finished { .. } => {
                    self.start_within.min(patience)
                }
                _ => Duration::ZERO,
            };
            if start.elapsed() >= limit {
                return Err(error);
            } else if !std::mem::replace(&mut told, true) {
                tracing::warn!("{error}; trying for up to {} s", limit.as_secs_f64().round());
            }
            tokio::time::sleep(RETRY_EVERY).await;
        }
    }
}
