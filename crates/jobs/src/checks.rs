//! Tries Redis, a store or a job service once, and changes nothing in them.

use std::path::Path;
use std::time::Duration;

use acctl_net::{AccessFile, ServerRole, health};
use acctl_objects::{AsyncStore, Credentials, Location};

use crate::JobError;
use crate::layout::Layout;
use crate::service::{Queue, SERVICE_PARTS};

/// A store repeats a failed request for much longer.
const LIMIT: Duration = Duration::from_secs(15);

fn within<T>(check: impl Future<Output = Result<T, JobError>>) -> Result<T, JobError> {
    let silent = |_| JobError::Refused(format!("there was no answer in {} s", LIMIT.as_secs()));
    acctl_net::runtime(1)?
        .block_on(async { tokio::time::timeout(LIMIT, check).await })
        .map_err(silent)?
}

/// Gives the settings under which it could lose data.
pub fn redis(url: &str) -> Result<Vec<String>, JobError> {
    within(async { Queue::connect(url, "", Duration::ZERO).await?.weaknesses().await })
}

pub fn store(location: &Location, credentials: Credentials) -> Result<(), JobError> {
    if location.directory().is_some_and(|directory| !directory.is_dir()) {
        return Err(JobError::NotFound(format!("there is no directory {location}")));
    }
    let layout = Layout(AsyncStore::open(location, credentials)?);
    within(async {
        layout.try_writing().await?;
        layout.id().await.map(drop)
    })
}

/// Gives the address that answered.
pub fn service(access: &Path) -> Result<String, JobError> {
    let access = AccessFile::read(access, ServerRole::JobService)?;
    within(async {
        let (channel, address) = access.connect_any(ServerRole::JobService).await?;
        for part in SERVICE_PARTS {
            if !health::ask(channel.clone(), part).await? {
                return Err(JobError::Unavailable(format!("{address} cannot use its {part}")));
            }
        }
        Ok(address.to_string())
    })
}
