//! A user's side of the job service. It needs neither Redis nor the store.

mod fetch;
mod models;
mod submit;

use std::path::PathBuf;
use std::time::Duration;

use acctl_net::{ServerConnector, ServerRole};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{Job, JobName, ListRequest};
use tokio::runtime::Runtime;

pub use self::fetch::FetchSummary;
pub use self::submit::JobRequest;
use crate::JobError;
use crate::link::{Link, ask};

pub struct JobClient {
    link: Link,
    runtime: Runtime,
}

fn named(job: &str) -> JobName {
    JobName { job: job.into() }
}

impl JobClient {
    /// Calls are repeated through outages that are shorter than `patience`.
    pub fn new(access: PathBuf, patience: Duration) -> Result<Self, JobError> {
        let link = Link::new(ServerConnector::new(access, ServerRole::JobService), patience);
        Ok(Self { link, runtime: acctl_net::runtime(1)? })
    }

    /// Newest first.
    pub fn jobs(&self) -> Result<Vec<Job>, JobError> {
        Ok(self.runtime.block_on(async { ask!(self.link, JobsClient.list(ListRequest {})) })?.jobs)
    }

    /// `job` is an id, the start of one, a name or `last`.
    pub fn status(&self, job: &str) -> Result<Job, JobError> {
        self.runtime.block_on(async { ask!(self.link, JobsClient.status(named(job))) })
    }

    // These take a job that has been looked up, so that a repeated call cannot mean another one.

    pub fn cancel(&self, job: &Job) -> Result<Job, JobError> {
        self.runtime.block_on(async { ask!(self.link, JobsClient.cancel(named(&job.id))) })
    }

    pub fn retry(&self, job: &Job) -> Result<Job, JobError> {
        self.runtime.block_on(async { ask!(self.link, JobsClient.retry(named(&job.id))) })
    }

    pub fn remove(&self, job: &Job) -> Result<(), JobError> {
        match self.runtime.block_on(async { ask!(self.link, JobsClient.remove(named(&job.id))) }) {
            Ok(_) | Err(JobError::NotFound(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }
}
