//! Probes and metrics.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use futures_util::future::join_all;
use tokio::net::TcpListener;

use crate::partition::HostedMachines;
use crate::worker::Worker;

const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn spawn(address: &str, worker: Arc<Worker>, hosted: HostedMachines) -> std::io::Result<()> {
    let listener = TcpListener::bind(address).await?;
    let address = listener.local_addr()?;
    tracing::info!(%address, "serving HTTP");
    let routes = Router::new()
        // Restarting a worker does not mend its server, so being alive does not depend on the lease.
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(move |worker| metrics(worker, hosted.clone())));
    tokio::spawn(axum::serve(listener, routes.with_state(worker)).into_future());
    Ok(())
}

async fn readiness(State(worker): State<Arc<Worker>>) -> impl IntoResponse {
    if worker.lease_guard.is_valid() {
        (StatusCode::OK, "ok\n")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "no lease\n")
    }
}

async fn metrics(State(worker): State<Arc<Worker>>, hosted: HostedMachines) -> impl IntoResponse {
    let machines: Vec<_> = hosted.lock().values().cloned().collect();
    join_all(machines.iter().map(async |machine| machine.meters.measure(&machine.reports().await))).await;
    ([(header::CONTENT_TYPE, METRICS_TYPE)], worker.metrics.to_text())
}
