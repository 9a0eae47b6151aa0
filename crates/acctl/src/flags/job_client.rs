//! These flags say how to reach the job service, and how long to keep trying.

use std::time::Duration;

use acctl_jobs::JobClient;

use super::connection::AccessFlag;
use super::parse;

const DEFAULT_PATIENCE: Duration = Duration::from_secs(20);
const DEFAULT_PATIENCE_WHILE_WAITING: Duration = Duration::from_secs(3600);

#[derive(clap::Args)]
pub(crate) struct JobClientFlags {
    #[command(flatten)]
    access: AccessFlag,
    /// Give up when the service has been away for this long [default: 20s, and 1h while waiting for
    /// a job]
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    patience: Option<Duration>,
}

impl JobClientFlags {
    /// Returns a client for requests that the user expects a prompt answer to.
    pub(crate) fn client(&self) -> anyhow::Result<JobClient> {
        self.client_with(DEFAULT_PATIENCE)
    }

    /// Returns a client for waiting on a job, which by default outlasts a restart of the service.
    pub(crate) fn waiting_client(&self) -> anyhow::Result<JobClient> {
        self.client_with(DEFAULT_PATIENCE_WHILE_WAITING)
    }

    fn client_with(&self, default_patience: Duration) -> anyhow::Result<JobClient> {
        let patience = self.patience.unwrap_or(default_patience);
        Ok(JobClient::new(self.access.path(), patience)?)
    }
}
