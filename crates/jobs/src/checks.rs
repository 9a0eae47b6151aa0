//! Tries Redis, a store or a job service once, and leaves them as they were.

use std::path::Path;
use std::time::Duration;

use acctl_net::{AccessFile, ServerRole, health};
use acctl_objects::{AsyncStore, Credentials, Location};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::tasks_client::TasksClient;
use acctl_proto::jobs::{DescribeRequest, ListRequest};
use tonic::Status;
use tonic::transport::Channel;

use crate::JobError;
use crate::service::{RedisLink, SERVICE_PARTS};
use crate::store::ServiceStore;

/// A check gives up after this long. Left alone, a store repeats a failed request for much longer.
const TIME_LIMIT: Duration = Duration::from_secs(15);

fn run_with_time_limit<T>(check: impl Future<Output = Result<T, JobError>>) -> Result<T, JobError> {
    let runtime = acctl_net::runtime(1)?;
    match runtime.block_on(async { tokio::time::timeout(TIME_LIMIT, check).await }) {
        Ok(checked) => checked,
        Err(_) => {
            Err(JobError::Refused(format!("there was no answer in {} s", TIME_LIMIT.as_secs())))
        }
    }
}

/// Checks that Redis can hold a queue, and describes those of its settings under which it could
/// lose data.
pub fn redis(url: &str) -> Result<Vec<String>, JobError> {
    run_with_time_limit(async { RedisLink::new(url)?.check().await })
}

/// Checks that a store exists, takes conditional writes, and is in a format that can be read.
pub fn store(location: &Location, credentials: Credentials) -> Result<(), JobError> {
    if location.directory().is_some_and(|directory| !directory.is_dir()) {
        return Err(JobError::NotFound(format!("there is no directory {location}")));
    }
    let store = ServiceStore::new(AsyncStore::open(location, credentials)?);
    run_with_time_limit(async {
        store.check_writing().await?;
        store.id().await?;
        Ok(())
    })
}

/// Checks that a job service named in the access file answers, can use its Redis and its store, and
/// still takes this file. Returns the address that answered.
pub fn service(access: &Path) -> Result<String, JobError> {
    check_service_with(access, |channel| async {
        JobsClient::new(channel).list_models(ListRequest::default()).await.map(drop)
    })
}

/// Checks a job service as [`service`] does, and that the file's holder may run workers.
pub fn service_for_workers(access: &Path) -> Result<String, JobError> {
    check_service_with(access, |channel| async {
        TasksClient::new(channel).describe(DescribeRequest {}).await.map(drop)
    })
}

/// Connects to a job service, checks the health of its parts, and makes `call` to see that it
/// takes the access file. Returns the address that answered.
fn check_service_with<F: Future<Output = Result<(), Status>>>(
    access: &Path,
    call: impl FnOnce(Channel) -> F,
) -> Result<String, JobError> {
    let access = AccessFile::read(access, ServerRole::JobService)?;
    run_with_time_limit(async {
        let (channel, address) = access.connect_any(ServerRole::JobService).await?;
        for part in SERVICE_PARTS {
            if !health::ask(channel.clone(), part).await? {
                return Err(JobError::Unavailable(format!("{address} cannot use its {part}")));
            }
        }
        call(channel).await?;
        Ok(address.to_string())
    })
}
