//! The listening end of a link, and its address.

use std::net::{IpAddr, SocketAddr, TcpListener};
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::error::root_cause;
use crate::{
    ANSWER_WITHIN, AccessFile, CONNECTION_WINDOW, FRAME, NetError, PING_EVERY, STREAM_WINDOW,
};
use tokio::task::JoinHandle;
use tokio_util::task::AbortOnDropHandle;

/// A host and a port, as in `node7:7070` or `[::1]:7070`. With no port, it is 0.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

pub fn hostname() -> String {
    gethostname::gethostname().to_string_lossy().into()
}

impl Endpoint {
    pub fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }
}

impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Self { host: address.ip().to_string(), port: address.port() }
    }
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bare = text.parse().map(|ip: IpAddr| SocketAddr::new(ip, 0));
        if let Ok(address) = bare.or_else(|_| text.parse()) {
            return Ok(address.into());
        }
        let (host, port) = text.split_once(':').unwrap_or((text, "0"));
        let plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        let port = port.parse().ok().filter(|_| !host.is_empty() && host.chars().all(plain));
        Ok(Self { host: host.into(), port: port.ok_or("expected HOST:PORT")? })
    }
}

impl TryFrom<String> for Endpoint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Endpoint> for String {
    fn from(endpoint: Endpoint) -> Self {
        endpoint.to_string()
    }
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { host, port } = self;
        match host.contains(':') {
            true => write!(formatter, "[{host}]:{port}"),
            false => write!(formatter, "{host}:{port}"),
        }
    }
}

/// A bound port.
pub struct Listener {
    socket: TcpListener,
    address: Endpoint,
}

impl Listener {
    /// Others are told `advertise`, or else the bound address, or else this host's name. A port of
    /// 0 is any free one in `listen`, and the bound one in `advertise`.
    pub fn bind(listen: &Endpoint, advertise: Option<&Endpoint>) -> Result<Self, NetError> {
        let bind = || {
            let socket = TcpListener::bind((&*listen.host, listen.port))?;
            socket.set_nonblocking(true)?;
            Ok((socket.local_addr()?, socket))
        };
        let (bound, socket) =
            bind().map_err(|cause| NetError::Listen { address: listen.to_string(), cause })?;
        let mut address = match advertise {
            Some(given) => given.clone(),
            None if bound.ip().is_unspecified() => Endpoint { host: hostname(), port: 0 },
            None => bound.into(),
        };
        if address.port == 0 {
            address.port = bound.port();
        }
        Ok(Self { socket, address })
    }

    /// Where others find it.
    pub fn address(&self) -> &Endpoint {
        &self.address
    }

    fn failed(&self, cause: std::io::Error) -> NetError {
        NetError::Listen { address: self.address.to_string(), cause }
    }

    /// Serves `routes` and the health service on the current runtime, until the handle is dropped.
    pub fn spawn(
        self,
        access: &AccessFile,
        routes: Routes,
    ) -> Result<AbortOnDropHandle<()>, NetError> {
        self.spawn_with_tls(access, routes).map(AbortOnDropHandle::new)
    }

    /// Does the work of [`Self::spawn`], but the task outlives its handle.
    pub(crate) fn spawn_with_tls(
        self,
        access: &AccessFile,
        routes: Routes,
    ) -> Result<JoinHandle<()>, NetError> {
        let server = (Server::builder().tls_config(access.server_tls()))
            .map_err(|cause| self.failed(std::io::Error::other(root_cause(&cause))))?
            .http2_keepalive_interval(Some(PING_EVERY))
            .http2_keepalive_timeout(Some(ANSWER_WITHIN))
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(FRAME);
        self.run(server, routes.add_service(crate::health::service()))
    }

    pub(crate) fn run(
        self,
        mut server: Server,
        routes: Routes,
    ) -> Result<JoinHandle<()>, NetError> {
        let socket = self.socket.try_clone().and_then(tokio::net::TcpListener::from_std);
        let socket = socket.map_err(|cause| self.failed(cause))?;
        let incoming = TcpIncoming::from(socket).with_nodelay(Some(true));
        let serving = server.add_routes(routes).serve_with_incoming(incoming);
        Ok(tokio::spawn(async {
            if let Err(cause) = serving.await {
                tracing::error!("the server stopped: {}", root_cause(&cause));
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_a_host_and_a_port_and_nothing_else() {
        let read = |text: &str| text.parse::<Endpoint>().map(String::from);
        assert_eq!(
            ["n-1.x:70", "n", "::1", "[::1]:7"].map(|text| read(text).unwrap()),
            ["n-1.x:70", "n:0", "[::1]:0", "[::1]:7"]
        );
        for wrong in ["", ":7", "n:70000", "n:7/x", "u@n:7", "https://n:7", "n 1:7"] {
            assert!(read(wrong).is_err(), "{wrong}");
        }
    }
}
