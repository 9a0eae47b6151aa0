//! Tracks whether the things that this process depends on work, and reports that through the
//! standard gRPC health service.
//!
//! Each such thing, like Redis or the store, is called a part. A part is well only while someone
//! keeps vouching for it, so a check that hangs counts as failed.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::stream::{self, BoxStream};
use tonic::transport::Channel;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::protocol::{check_protocol, protocol_in};

/// The service name for liveness probes. A check of it passes whenever the process answers at all.
const ALIVE: &str = "alive";
const CHECK_EVERY: Duration = Duration::from_secs(5);
/// A check that has passed counts for this long, so that one slow check does not fail the part.
const CHECK_HOLDS_FOR: Duration = CHECK_EVERY.saturating_mul(3);
const WATCH_EVERY: Duration = Duration::from_millis(250);
const MAX_REQUEST_BYTES: usize = 1024;

/// Locks the table of the times until which the parts are well.
fn well_until() -> MutexGuard<'static, BTreeMap<&'static str, Instant>> {
    static WELL_UNTIL: Mutex<BTreeMap<&str, Instant>> = Mutex::new(BTreeMap::new());
    WELL_UNTIL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Declares that a part is well for the next `time`.
pub fn vouch(part: &'static str, time: Duration) {
    well_until().insert(part, Instant::now() + time);
}

/// Declares that a part exists, and is not well.
pub fn deny(part: &'static str) {
    vouch(part, Duration::ZERO);
}

/// Repeats a check for ever, vouches for the part while it passes, and logs when that changes.
pub async fn keep_checking<E: ToString, F: Future<Output = Result<(), E>>>(
    part: &'static str,
    check: impl Fn() -> F,
) {
    let mut was_well = true;
    loop {
        let checked = check().await.map_err(|cause| cause.to_string());
        match &checked {
            Ok(()) => {
                vouch(part, CHECK_HOLDS_FOR);
                if !was_well {
                    tracing::info!(part, "the health check passes again");
                }
            }
            Err(cause) => {
                deny(part);
                if was_well {
                    tracing::warn!(part, "a health check failed: {cause}");
                }
            }
        }
        was_well = checked.is_ok();
        tokio::time::sleep(CHECK_EVERY).await;
    }
}

/// The state of one part at one moment.
pub(crate) struct PartHealth {
    pub(crate) name: &'static str,
    pub(crate) is_well: bool,
}

/// Returns the present state of every part, in the order of their names.
pub(crate) fn all_parts() -> Vec<PartHealth> {
    well_until()
        .iter()
        .map(|(&name, &until)| PartHealth { name, is_well: Instant::now() < until })
        .collect()
}

/// Returns the status of the part with this name. The empty name stands for all parts together.
fn serving_status(name: &str) -> ServingStatus {
    let is_well = match name {
        "" => all_parts().iter().all(|part| part.is_well),
        ALIVE => true,
        _ => match all_parts().iter().find(|part| part.name == name) {
            Some(part) => part.is_well,
            None => return ServingStatus::ServiceUnknown,
        },
    };
    if is_well { ServingStatus::Serving } else { ServingStatus::NotServing }
}

/// Waits until a part's status differs from the one that was last reported, and returns it.
async fn next_status(name: &str, reported: Option<ServingStatus>) -> ServingStatus {
    loop {
        let status = serving_status(name);
        if Some(status) != reported {
            return status;
        }
        tokio::time::sleep(WATCH_EVERY).await;
    }
}

/// Asks a server whether one of its parts is well.
pub async fn ask(server: Channel, part: &str) -> Result<bool, Status> {
    let request = HealthCheckRequest { service: part.into() };
    let answer = HealthClient::new(server).check(request).await?;
    Ok(answer.get_ref().status() == ServingStatus::Serving)
}

/// Answers the calls of the gRPC health service.
pub(crate) struct HealthHandler;

pub(crate) fn service() -> HealthServer<HealthHandler> {
    HealthServer::new(HealthHandler).max_decoding_message_size(MAX_REQUEST_BYTES)
}

#[tonic::async_trait]
impl Health for HealthHandler {
    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        let name = &request.get_ref().service;
        if let Some(protocol) = protocol_in(name) {
            check_protocol(protocol)?;
            return Ok(Response::new(HealthCheckResponse {
                status: ServingStatus::Serving.into(),
            }));
        }
        let status = serving_status(name);
        if status == ServingStatus::ServiceUnknown {
            return Err(Status::not_found("this process has no such part"));
        }
        Ok(Response::new(HealthCheckResponse { status: status.into() }))
    }

    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let name = request.into_inner().service;
        let changes = stream::unfold((name, None), |(name, reported)| async move {
            let status = next_status(&name, reported).await;
            let response = HealthCheckResponse { status: status.into() };
            Some((Ok(response), (name, Some(status))))
        });
        Ok(Response::new(Box::pin(changes)))
    }
}

#[cfg(test)]
mod tests {
    use futures::StreamExt;

    use super::*;
    use crate::runtime::runtime;

    #[test]
    fn a_part_that_no_one_vouches_for_any_more_is_reported_to_watchers() {
        runtime(1).unwrap().block_on(async {
            let request = Request::new(HealthCheckRequest { service: "device".into() });
            let mut changes = HealthHandler.watch(request).await.unwrap().into_inner();
            let mut next_change = async || changes.next().await.unwrap().unwrap().status();
            assert_eq!(next_change().await, ServingStatus::ServiceUnknown);

            vouch("device", Duration::from_secs(3600));
            assert_eq!(next_change().await, ServingStatus::Serving);
            assert_eq!(serving_status(""), ServingStatus::Serving);

            vouch("device", Duration::from_millis(10));
            assert_eq!(next_change().await, ServingStatus::NotServing);
            assert_eq!(serving_status(""), ServingStatus::NotServing);
            assert_eq!(serving_status(ALIVE), ServingStatus::Serving);
        });
    }
}
