//! These arguments pick out the one job that a command acts on.

use acctl_jobs::JobClient;
use acctl_proto::jobs::Job;

use crate::flags::JobClientFlags;

#[derive(clap::Args)]
pub(super) struct JobSelector {
    /// A job's id, the start of its id, the name of one of yours, or `last` for your newest
    job: String,
    #[command(flatten)]
    pub(super) service: JobClientFlags,
}

impl JobSelector {
    /// Asks the service for the job, and returns it with the client for further requests.
    pub(super) fn find(&self) -> anyhow::Result<(Job, JobClient)> {
        let client = self.service.client()?;
        let job = client.status(&self.job)?;
        Ok((job, client))
    }
}
