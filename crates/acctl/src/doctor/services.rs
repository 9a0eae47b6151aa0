//! The checks of Redis, the store and the job service.

use acctl_jobs::checks;
use acctl_objects::Location;
use serde::Serialize;

use crate::links::{AccessFlag, CredentialsFlag};

#[derive(clap::Args)]
pub(super) struct ServiceFlags {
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

#[derive(Serialize)]
pub(super) struct Finding {
    pub(super) part: &'static str,
    pub(super) passed: bool,
    pub(super) detail: String,
}

impl ServiceFlags {
    /// Of what has been named. The service of the default access file may well be off, so it is no
    /// fault, and goes to `unavailable`, if that does not answer.
    pub(super) fn check(&self, unavailable: &mut Vec<String>) -> Vec<Finding> {
        let redis = self.redis.as_deref().map(|url| match checks::redis(url) {
            Ok(weaknesses) if weaknesses.is_empty() => Ok("it is durable".into()),
            Ok(weaknesses) => Ok(format!("but it is not durable: {}", weaknesses.join("; "))),
            Err(error) => Err(error),
        });
        let store = self.store.as_ref().map(|store| {
            checks::store(store, self.credentials.get())
                .map(|()| format!("{store} takes conditional writes"))
        });
        let (access, is_named) = (self.access.path(), self.access.is_named());
        let service = (is_named || access.exists()).then(|| checks::service(&access));
        let service = match service {
            Some(Err(error)) if !is_named => {
                unavailable.push(format!("the job service: {error}"));
                None
            }
            service => service.map(|found| found.map(|address| format!("{address} is healthy"))),
        };
        let finding = |(part, outcome): (_, Option<Result<String, acctl_jobs::JobError>>)| {
            let outcome = outcome?;
            let passed = outcome.is_ok();
            Some(Finding {
                part,
                passed,
                detail: outcome.unwrap_or_else(|cause| cause.to_string()),
            })
        };
        let all = [("redis", redis), ("store", store), ("service", service)];
        all.into_iter().filter_map(finding).collect()
    }
}
