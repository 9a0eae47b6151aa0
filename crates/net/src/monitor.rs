//! The port for probes and Prometheus, neither of which holds the access file. It is plain text and
//! read-only, and shows counts but no names.

use std::time::Duration;

use axum::http::{StatusCode, header};
use axum::routing::get;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::runtime::Runtime;
use tonic::service::Routes;
use tonic::transport::Server;

use crate::{Endpoint, Listener, NetError, health};

const PROMETHEUS_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// It has a thread of its own, so it answers however busy the others are.
pub struct MonitorServer {
    pub address: Endpoint,
    _runtime: Runtime,
}

async fn readiness() -> (StatusCode, String) {
    let parts = health::all();
    let is_ready = parts.iter().all(|part| part.1);
    let line = |(part, is_well)| format!("{part} {}\n", if is_well { "ok" } else { "failed" });
    let status = if is_ready { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, parts.into_iter().map(line).collect())
}

impl MonitorServer {
    /// The process is not ready until each of `parts` has been vouched for.
    pub fn start(listen: &Endpoint, parts: &[&'static str]) -> Result<Self, NetError> {
        parts.iter().copied().for_each(health::deny);
        let (listener, runtime) = (Listener::bind(listen, None)?, crate::runtime(1)?);
        let recorder = PrometheusBuilder::new().install_recorder();
        let recorder = recorder.map_err(|cause| NetError::Runtime(std::io::Error::other(cause)))?;
        metrics::gauge!("acctl_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
        let metrics = async move || {
            for (part, is_well) in health::all() {
                metrics::gauge!("acctl_healthy", "part" => part).set(u8::from(is_well));
            }
            ([(header::CONTENT_TYPE, PROMETHEUS_TEXT)], recorder.render())
        };
        let routes = (Routes::new(health::service()).into_axum_router())
            .route("/metrics", get(metrics))
            .route("/readyz", get(readiness))
            .route("/livez", get(async || "ok\n"))
            .fallback(async || (StatusCode::NOT_FOUND, "try /metrics, /readyz or /livez\n"));
        let server = Server::builder().accept_http1(true).timeout(Duration::from_secs(10));
        let address = listener.address().clone();
        // The server's task needs no handle, because it ends when the runtime is dropped.
        drop(runtime.block_on(async { listener.run(server, routes.into()) })?);
        Ok(Self { address, _runtime: runtime })
    }
}
