//! Answers the calls of workers, which `jobs.proto` describes as the service `Tasks`.

use std::time::Duration;

use acctl_proto::jobs::tasks_server::Tasks;
use acctl_proto::jobs::{
    DescribeRequest, Grant, Heartbeat, LeaseRequest, Lost, Noted, Outcomes, StoreName,
};
use tonic::{Request, Response, Status};

use super::handler::JobServiceHandler;
use super::users::CertificateHash;
use crate::JobError;
use crate::ids::is_random_id;
use crate::limits::{check_name, truncate_text};

/// A request that finds no work waits this long for some. Work that comes through another replica,
/// or from an expired lease, wakes no one here, and so is found within this time.
const WAIT_FOR_WORK: Duration = Duration::from_secs(1);

/// Checks the form of a lease's id, since it becomes part of a key in Redis.
fn check_lease_id(id: &str) -> Result<(), Status> {
    if !is_random_id(id) {
        return Err(Status::invalid_argument("a lease is named by 16 hexadecimal digits"));
    }
    Ok(())
}

impl JobServiceHandler {
    /// Unwraps a request, which must come from someone who may run workers.
    async fn accept_from_worker<T>(&self, request: Request<T>) -> Result<T, JobError> {
        let (caller, request) = self.authenticate(request).await?;
        caller.require_worker_permission()?;
        Ok(request)
    }
}

#[tonic::async_trait]
impl Tasks for JobServiceHandler {
    async fn describe(
        &self,
        request: Request<DescribeRequest>,
    ) -> Result<Response<StoreName>, Status> {
        self.accept_from_worker(request).await?;
        Ok(Response::new(StoreName::clone(&self.store_name)))
    }

    async fn lease(&self, request: Request<LeaseRequest>) -> Result<Response<Grant>, Status> {
        let request = &self.accept_from_worker(request).await?;
        check_lease_id(&request.lease)?;

        // Listening starts before the queue is asked, so that work that comes between is noticed.
        let has_work = self.has_work.notified();
        let grant = self.queue.lease(request).await?;
        if grant.curves.is_empty() && !grant.alone {
            // The answer stays empty either way, and the worker asks again at once.
            let _ = tokio::time::timeout(WAIT_FOR_WORK, has_work).await;
        }
        Ok(Response::new(grant))
    }

    async fn renew(&self, request: Request<Heartbeat>) -> Result<Response<Lost>, Status> {
        let caller = self.users.identify_for_heartbeat(&CertificateHash::of(&request)).await?;
        caller.require_worker_permission()?;
        let mut heartbeat = request.into_inner();
        check_name(&heartbeat.worker, "a worker's name")?;
        for id in &heartbeat.leases {
            check_lease_id(id)?;
        }
        heartbeat.trouble = truncate_text(heartbeat.trouble);

        let leases = self.queue.renew(heartbeat).await?;
        Ok(Response::new(Lost { leases }))
    }

    async fn complete(&self, request: Request<Outcomes>) -> Result<Response<Noted>, Status> {
        let mut outcomes = self.accept_from_worker(request).await?;
        check_lease_id(&outcomes.lease)?;
        for failure in &mut outcomes.failed {
            failure.error = truncate_text(std::mem::take(&mut failure.error));
        }

        let has_job_ended = self.queue.complete(outcomes).await?;
        if has_job_ended {
            self.needs_maintenance.notify_one();
        }
        Ok(Response::new(Noted {}))
    }
}
