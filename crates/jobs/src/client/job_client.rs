//! The client of the job service, with its calls that list, cancel, retry and remove jobs.

use std::path::PathBuf;
use std::time::Duration;

use acctl_net::{ServerConnector, ServerRole};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{Job, JobList, JobName, ListRequest};
use tokio::runtime::Runtime;

use crate::JobError;
use crate::link::{ServiceLink, unary_call};

/// A blocking client of the job service.
///
/// The methods that change a job take a [`Job`] that has been looked up, and not a name, so that a
/// repeated call cannot come to mean another job.
pub struct JobClient {
    pub(super) link: ServiceLink,
    pub(super) runtime: Runtime,
    pub(super) access: PathBuf,
}

pub(super) fn job_name(job: &str) -> JobName {
    JobName { job: job.into() }
}

impl JobClient {
    /// Makes a client of the service that the access file names. It connects when first used, and
    /// repeats its calls through outages that are shorter than `patience`.
    pub fn new(access: PathBuf, patience: Duration) -> Result<Self, JobError> {
        let link = ServiceLink::new(
            ServerConnector::new(access.clone(), ServerRole::JobService),
            patience,
        );
        Ok(Self { link, runtime: acctl_net::runtime(1)?, access })
    }

    /// Lists jobs, newest first, without their failures.
    pub fn jobs(&self, request: ListRequest) -> Result<JobList, JobError> {
        self.runtime.block_on(async { unary_call!(self.link, JobsClient.list(request)) })
    }

    /// Looks up a job by its id, the start of its id, its name or the word `last`.
    pub fn status(&self, job: &str) -> Result<Job, JobError> {
        let call = async { unary_call!(self.link, JobsClient.status(job_name(job))) };
        self.runtime.block_on(call)
    }

    /// Stops a job's work and keeps its results. Returns its new status.
    pub fn cancel(&self, job: &Job) -> Result<Job, JobError> {
        let call = async { unary_call!(self.link, JobsClient.cancel(job_name(&job.id))) };
        self.runtime.block_on(call)
    }

    /// Queues a job's failed curves again, and lets a cancelled job go on. Returns its new status.
    pub fn retry(&self, job: &Job) -> Result<Job, JobError> {
        let call = async { unary_call!(self.link, JobsClient.retry(job_name(&job.id))) };
        self.runtime.block_on(call)
    }

    /// Deletes a job that has no curves left to compute, with its inputs and results.
    pub fn remove(&self, job: &Job) -> Result<(), JobError> {
        let call = async { unary_call!(self.link, JobsClient.remove(job_name(&job.id))) };
        match self.runtime.block_on(call) {
            // An earlier attempt, whose answer was lost, may have removed the job.
            Ok(_) | Err(JobError::NotFound(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }
}
