//! Builds the client for a bucket, and checks beforehand that it will have credentials.

use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use url::Url;

use crate::deadline::LONGEST_OPERATION;
use crate::error::Cause;

/// A failed request is retried for this long. Callers wait out longer outages themselves, and tell
/// the user that they are waiting.
const RETRY_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_RETRIES: usize = 3;

/// Says where a bucket's credentials may come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Credentials {
    /// Only keys in environment variables are used.
    Environment,
    /// The identity of the machine or pod may be used too, which means calling the cloud's metadata
    /// service.
    Instance,
}

/// The kind of service that holds a bucket.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cloud {
    S3,
    Google,
    Azure,
}

impl Cloud {
    /// Returns a client for the whole bucket that `url` names, whatever path follows the name.
    pub(crate) fn client(
        self,
        url: &Url,
        credentials: Credentials,
    ) -> Result<Box<dyn ObjectStore>, Cause> {
        if credentials == Credentials::Environment {
            self.require_keys(|wanted| variables().any(|(name, _)| name == wanted))?;
        }

        let retry = RetryConfig {
            max_retries: MAX_RETRIES,
            retry_timeout: RETRY_TIMEOUT,
            ..Default::default()
        };
        // Each operation has a shorter deadline of its own, which fits its size.
        let timeout = format!("{} s", LONGEST_OPERATION.as_secs());
        // The three builders have the same methods, but share no trait.
        macro_rules! build {
            ($builder:expr, $prefix:literal) => {{
                let mut builder = $builder;
                for (name, value) in variables().filter(|(name, _)| name.starts_with($prefix)) {
                    if let Ok(key) = name.to_ascii_lowercase().parse() {
                        builder = builder.with_config(key, value);
                    }
                }
                let builder =
                    builder.with_config(ClientConfigKey::Timeout.as_ref().parse()?, timeout);
                Box::new(builder.with_url(url.as_str()).with_retry(retry).build()?)
            }};
        }
        Ok(match self {
            Self::S3 => build!(AmazonS3Builder::new().with_allow_http(has_http_endpoint()), "AWS_"),
            Self::Google => build!(google_builder(), "GOOGLE_"),
            Self::Azure => build!(azure_builder(), "AZURE_"),
        })
    }

    /// Returns the sets of environment variables that hold keys. Any one whole set is enough.
    fn key_variables(self) -> &'static [&'static [&'static str]] {
        match self {
            Self::S3 => &[&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"]],
            Self::Google => &[
                &["GOOGLE_APPLICATION_CREDENTIALS"],
                &["GOOGLE_SERVICE_ACCOUNT"],
                &["GOOGLE_SERVICE_ACCOUNT_KEY"],
            ],
            Self::Azure => &[
                &["AZURE_STORAGE_ACCOUNT_KEY"],
                &["AZURE_STORAGE_SAS_KEY"],
                &["AZURE_CLIENT_ID", "AZURE_CLIENT_SECRET", "AZURE_TENANT_ID"],
            ],
        }
    }

    /// Fails unless a whole set of variables is set. With no keys, object_store would turn to the
    /// metadata service without being asked to.
    fn require_keys(self, is_set: impl Fn(&str) -> bool) -> Result<(), String> {
        let sets = self.key_variables();
        if sets.iter().any(|names| names.iter().all(|name| is_set(name))) {
            return Ok(());
        }
        let choices: Vec<String> = sets.iter().map(|names| names.join(" and ")).collect();
        Err(format!(
            "there are no credentials; set {}, or pass --instance-credentials to use this \
             machine's cloud identity",
            choices.join(", or ")
        ))
    }
}

/// Yields the environment's variables that are not empty. The builders' own `from_env` would take
/// an empty `AWS_ACCESS_KEY_ID` for a key, and so pass over a pod's identity.
fn variables() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
        .filter(|(_, value)| !value.is_empty())
}

/// Naming an `http://` endpoint for S3 is taken as consent to plain HTTP.
fn has_http_endpoint() -> bool {
    let names = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
    variables().any(|(name, url)| names.contains(&name.as_str()) && url.starts_with("http://"))
}

/// Starts a builder with the one variable of Google's that lacks its prefix.
fn google_builder() -> GoogleCloudStorageBuilder {
    match variables().find(|(name, _)| name == "SERVICE_ACCOUNT") {
        Some((_, path)) => GoogleCloudStorageBuilder::new().with_service_account_path(path),
        None => GoogleCloudStorageBuilder::new(),
    }
}

/// Starts a builder with the one variable of Azure's that lacks its prefix.
fn azure_builder() -> MicrosoftAzureBuilder {
    match variables().find(|(name, _)| name == "IDENTITY_ENDPOINT") {
        Some((_, url)) => MicrosoftAzureBuilder::new().with_msi_endpoint(url),
        None => MicrosoftAzureBuilder::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cloud_needs_a_whole_set_of_keys() {
        for cloud in [Cloud::S3, Cloud::Google, Cloud::Azure] {
            assert!(cloud.require_keys(|_| false).unwrap_err().contains("--instance-credentials"));
        }
        assert!(Cloud::S3.require_keys(|name| name == "AWS_ACCESS_KEY_ID").is_err());
        assert!(Cloud::Azure.require_keys(|name| name == "AZURE_CLIENT_ID").is_err());
        assert!(Cloud::Azure.require_keys(|name| name == "AZURE_STORAGE_SAS_KEY").is_ok());
    }
}
