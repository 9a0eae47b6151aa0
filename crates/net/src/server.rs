//! The listening end of a link.

use std::io;
use std::net::{SocketAddr, TcpListener};

use tokio::task::JoinHandle;
use tokio_util::task::AbortOnDropHandle;
use tonic::service::{InterceptorLayer, Routes};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Server, ServerTlsConfig};

use crate::access::AccessFile;
use crate::endpoint::{Endpoint, hostname};
use crate::error::{NetError, root_cause};
use crate::health;
use crate::protocol::check_caller;
use crate::transport::{ANSWER_WITHIN, FlowControl, PING_EVERY};

/// A port that is bound but not yet served, with the address under which others will find it.
pub struct Listener {
    socket: TcpListener,
    address: Endpoint,
}

/// Returns a non-blocking socket, and the address that the system bound it to.
fn bind_socket(listen: &Endpoint) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = TcpListener::bind((listen.host.as_str(), listen.port))?;
    socket.set_nonblocking(true)?;
    let bound = socket.local_addr()?;
    Ok((socket, bound))
}

impl Listener {
    /// Binds `listen`, where a port of 0 stands for any free port.
    ///
    /// Others are told `advertise`, where a port of 0 stands for the bound port. Without it they
    /// are told the bound address, or this host's name if every interface is bound.
    pub fn bind(listen: &Endpoint, advertise: Option<&Endpoint>) -> Result<Self, NetError> {
        let (socket, bound) = bind_socket(listen)
            .map_err(|cause| NetError::Listen { address: listen.to_string(), cause })?;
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

    /// Returns the address under which others find this listener.
    pub fn address(&self) -> &Endpoint {
        &self.address
    }

    fn listen_error(&self, cause: io::Error) -> NetError {
        NetError::Listen { address: self.address.to_string(), cause }
    }

    /// Serves `routes` and the health service on the current runtime, until the handle is dropped.
    pub fn spawn(
        self,
        access: &AccessFile,
        routes: Routes,
    ) -> Result<AbortOnDropHandle<()>, NetError> {
        self.spawn_with_tls(access.contents.server_tls(), FlowControl::FOR_TRAINING, routes)
    }

    /// Serves as [`Self::spawn`] does, but also admits the users of a job service, even revoked
    /// ones. Each call in `routes` must therefore check the caller's certificate.
    #[doc(hidden)]
    pub fn spawn_for_users(
        self,
        access: &AccessFile,
        routes: Routes,
    ) -> Result<AbortOnDropHandle<()>, NetError> {
        let tls = access.contents.server_tls_with_users();
        let tls = tls.map_err(|cause| self.listen_error(io::Error::other(cause)))?;
        self.spawn_with_tls(tls, FlowControl::FOR_JOBS, routes)
    }

    fn spawn_with_tls(
        self,
        tls: ServerTlsConfig,
        flow: FlowControl,
        routes: Routes,
    ) -> Result<AbortOnDropHandle<()>, NetError> {
        let server = Server::builder()
            .tls_config(tls)
            .map_err(|cause| self.listen_error(io::Error::other(root_cause(&cause))))?
            .http2_keepalive_interval(Some(PING_EVERY))
            .http2_keepalive_timeout(Some(ANSWER_WITHIN))
            .initial_stream_window_size(flow.stream_window_bytes)
            .initial_connection_window_size(flow.connection_window_bytes)
            .max_frame_size(flow.max_frame_bytes);
        let router = routes.into_axum_router().layer(InterceptorLayer::new(check_caller));
        let routes = Routes::from(router).add_service(health::service());
        self.spawn_server(server, routes).map(AbortOnDropHandle::new)
    }

    /// Runs `server` on this port, as a task of the current runtime that outlives its handle.
    pub(crate) fn spawn_server(
        self,
        mut server: Server,
        routes: Routes,
    ) -> Result<JoinHandle<()>, NetError> {
        let socket = self
            .socket
            .try_clone()
            .and_then(tokio::net::TcpListener::from_std)
            .map_err(|cause| self.listen_error(cause))?;
        let incoming = TcpIncoming::from(socket).with_nodelay(Some(true));
        let serving = server.add_routes(routes).serve_with_incoming(incoming);
        Ok(tokio::spawn(async {
            if let Err(cause) = serving.await {
                tracing::error!("the server stopped: {}", root_cause(&cause));
            }
        }))
    }
}
