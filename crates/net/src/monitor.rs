//! The port for probes and Prometheus, neither of which holds the access file. It is plain text and
//! read-only, and shows counts but no names.

use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::routing::get;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::runtime::Runtime;
use tonic::service::Routes;
use tonic::transport::Server;

use crate::endpoint::Endpoint;
use crate::error::NetError;
use crate::health;
use crate::runtime::runtime;
use crate::server::Listener;

const PROMETHEUS_CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves `/metrics`, `/readyz`, `/livez` and the gRPC health service until it is dropped. It has a
/// thread of its own, so it answers however busy the others are.
pub struct MonitorServer {
    /// Others find the server at this address.
    pub address: Endpoint,
    _runtime: Runtime,
}

/// Answers `/readyz` with a line for each part of the process.
async fn readiness() -> (StatusCode, String) {
    let mut status = StatusCode::OK;
    let mut lines = String::new();
    for part in health::all_parts() {
        if !part.is_well {
            status = StatusCode::SERVICE_UNAVAILABLE;
        }
        let verdict = if part.is_well { "ok" } else { "failed" };
        lines += &format!("{} {verdict}\n", part.name);
    }
    (status, lines)
}

impl MonitorServer {
    /// Starts the server, and makes it the recorder of this process's metrics. The process is not
    /// ready until [`health::vouch`] has been called for each of `parts`.
    pub fn start(listen: &Endpoint, parts: &[&'static str]) -> Result<Self, NetError> {
        for &part in parts {
            health::deny(part);
        }
        let listener = Listener::bind(listen, None)?;
        let runtime = runtime(1)?;

        let recorder = PrometheusBuilder::new()
            .install_recorder()
            .map_err(|cause| NetError::Runtime(std::io::Error::other(cause)))?;
        metrics::gauge!("acctl_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
        let render_metrics = async move || {
            for part in health::all_parts() {
                metrics::gauge!("acctl_healthy", "part" => part.name).set(u8::from(part.is_well));
            }
            ([(header::CONTENT_TYPE, PROMETHEUS_CONTENT_TYPE)], recorder.render())
        };

        let routes = Routes::new(health::service())
            .into_axum_router()
            .route("/metrics", get(render_metrics))
            .route("/readyz", get(readiness))
            .route("/livez", get(async || "ok\n"))
            .fallback(async || (StatusCode::NOT_FOUND, "try /metrics, /readyz or /livez\n"));
        let server = Server::builder().accept_http1(true).timeout(REQUEST_TIMEOUT);
        let address = listener.address().clone();
        // The server's task needs no handle, because it ends when the runtime is dropped.
        drop(runtime.block_on(async { listener.spawn_server(server, routes.into()) })?);
        Ok(Self { address, _runtime: runtime })
    }
}
