//! This file checks Redis, the store and the job service.

use acctl_jobs::{JobError, checks};
use acctl_objects::Location;
use serde::Serialize;

use crate::flags::{AccessFlag, CredentialsFlag};

#[derive(clap::Args)]
pub(super) struct ServiceCheckFlags {
    /// Check this Redis too
    #[arg(long, value_name = "URL", env = "ACCTL_REDIS", hide_env_values = true)]
    redis: Option<String>,
    /// Check this store too
    #[arg(long, value_name = "URL", env = "ACCTL_STORE")]
    store: Option<Location>,
    #[command(flatten)]
    access: AccessFlag,
    #[command(flatten)]
    credentials: CredentialsFlag,
}

/// This says how the check of one part went. The part is "redis", "store" or "service".
#[derive(Serialize)]
pub(super) struct ServiceFinding {
    pub(super) part: &'static str,
    pub(super) passed: bool,
    pub(super) detail: String,
}

impl ServiceFinding {
    fn new(part: &'static str, result: Result<String, JobError>) -> Self {
        match result {
            Ok(detail) => Self { part, passed: true, detail },
            Err(cause) => Self { part, passed: false, detail: cause.to_string() },
        }
    }
}

impl ServiceCheckFlags {
    /// Checks the parts that the flags name, and the service of the default access file if there is
    /// one. That service may well be off, so its failure is no fault, and goes to `unavailable`.
    pub(super) fn check(&self, unavailable: &mut Vec<String>) -> Vec<ServiceFinding> {
        let mut findings = Vec::new();
        if let Some(url) = &self.redis {
            findings.push(ServiceFinding::new("redis", check_redis(url)));
        }
        if let Some(store) = &self.store {
            findings.push(ServiceFinding::new("store", self.check_store(store)));
        }

        let access = self.access.path();
        let is_named = self.access.is_given();
        if is_named || access.exists() {
            let result = checks::service(&access).map(|address| format!("{address} is healthy"));
            match result {
                Err(error) if !is_named => unavailable.push(format!("the job service: {error}")),
                result => findings.push(ServiceFinding::new("service", result)),
            }
        }
        findings
    }

    fn check_store(&self, store: &Location) -> Result<String, JobError> {
        checks::store(store, self.credentials.source())?;
        Ok(format!("{store} takes conditional writes"))
    }
}

/// A Redis that answers passes, even if its settings could lose data; the detail then names them.
fn check_redis(url: &str) -> Result<String, JobError> {
    let weaknesses = checks::redis(url)?;
    if weaknesses.is_empty() {
        Ok("it is durable".into())
    } else {
        Ok(format!("but it is not durable: {}", weaknesses.join("; ")))
    }
}
