//! Where a store is, and how a client for it is built.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use url::Url;

use crate::async_store::Cause;

/// For one request, which may carry a checkpoint of some gigabytes.
const REQUEST_LIMIT: &str = "15 min";
/// Callers wait out longer outages themselves, and say so.
const RETRY_LIMIT: Duration = Duration::from_secs(5);

/// A directory, or a prefix in a bucket: `s3://`, `gs://` or `az://`.
#[derive(Clone, Debug, PartialEq)]
pub struct Location(Place);

#[derive(Clone, Debug, PartialEq)]
enum Place {
    Directory(PathBuf),
    Bucket(Cloud, Url),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cloud {
    S3,
    Google,
    Azure,
}

/// Where a bucket's credentials may come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Credentials {
    /// Only keys in the environment.
    Environment,
    /// Also the identity of the machine or pod, which means calling the cloud's metadata service.
    Instance,
}

impl Cloud {
    /// Each entry is a set of variables that is enough by itself.
    fn keys(self) -> &'static [&'static [&'static str]] {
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

    /// With no keys, object_store would turn to the metadata service unasked.
    fn require_keys(self, is_set: impl Fn(&str) -> bool) -> Result<(), String> {
        if self.keys().iter().any(|names| names.iter().all(|name| is_set(name))) {
            return Ok(());
        }
        let choices: Vec<String> = self.keys().iter().map(|names| names.join(" and ")).collect();
        Err(format!(
            "there are no credentials; set {}, or pass --instance-credentials to use this \
             machine's cloud identity",
            choices.join(", or ")
        ))
    }
}

impl Location {
    /// `None` for a bucket.
    pub fn directory(&self) -> Option<&Path> {
        match &self.0 {
            Place::Directory(path) => Some(path),
            Place::Bucket(..) => None,
        }
    }

    /// The text that names the same place to a process with another working directory.
    pub fn absolute(&self) -> Result<String, String> {
        let Some(path) = self.directory() else { return Ok(self.to_string()) };
        let path = std::path::absolute(path).map_err(|cause| format!("{self}: {cause}"))?;
        path.into_os_string().into_string().map_err(|_| format!("{self}: the path is not UTF-8"))
    }

    pub(crate) fn client(&self, credentials: Credentials) -> Result<Arc<dyn ObjectStore>, Cause> {
        let (cloud, url) = match &self.0 {
            Place::Directory(path) if !std::fs::metadata(path)?.is_dir() => {
                return Err("it is not a directory".into());
            }
            Place::Directory(path) => {
                return Ok(Arc::new(LocalFileSystem::new_with_prefix(path)?.with_fsync(true)));
            }
            Place::Bucket(cloud, url) => (cloud, url),
        };
        if credentials == Credentials::Environment {
            cloud.require_keys(|name| std::env::var(name).is_ok_and(|value| !value.is_empty()))?;
        }
        let retry =
            RetryConfig { max_retries: 3, retry_timeout: RETRY_LIMIT, ..Default::default() };
        macro_rules! build {
            ($builder:expr) => {
                Box::new(
                    $builder
                        .with_url(url.as_str())
                        .with_retry(retry)
                        .with_config(ClientConfigKey::Timeout.as_ref().parse()?, REQUEST_LIMIT)
                        .build()?,
                )
            };
        }
        let bucket: Box<dyn ObjectStore> = match cloud {
            Cloud::S3 => build!(s3()),
            Cloud::Google => build!(GoogleCloudStorageBuilder::from_env()),
            Cloud::Azure => build!(MicrosoftAzureBuilder::from_env()),
        };
        Ok(Arc::new(PrefixStore::new(bucket, object_store::path::Path::from_url_path(url.path())?)))
    }
}

/// Naming an `http://` endpoint is taken as consent to plain HTTP.
fn s3() -> AmazonS3Builder {
    let plain = |name| std::env::var(name).is_ok_and(|url| url.starts_with("http://"));
    let allow_http = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].map(plain);
    AmazonS3Builder::from_env().with_allow_http(allow_http.contains(&true))
}

impl From<&Path> for Location {
    fn from(directory: &Path) -> Self {
        Self(Place::Directory(directory.into()))
    }
}

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.is_empty() {
            return Err("expected a directory or a URL".into());
        } else if text.starts_with('/') || !text.contains("://") {
            return Ok(Path::new(text).into());
        }
        let url = Url::parse(text).map_err(|cause| cause.to_string())?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("credentials belong in the environment, not in the URL".into());
        } else if url.query().is_some() || url.fragment().is_some() {
            return Err("a store's URL has no `?` or `#`".into());
        }
        let cloud = match url.scheme() {
            "file" => {
                let path = url.to_file_path().map_err(|()| "expected file:///an/absolute/path")?;
                return Ok(Self(Place::Directory(path)));
            }
            "s3" => Cloud::S3,
            "gs" => Cloud::Google,
            "az" => Cloud::Azure,
            _ => return Err("expected a directory, or file://, s3://, gs:// or az://".into()),
        };
        url.host().ok_or("the URL names no bucket")?;
        Ok(Self(Place::Bucket(cloud, url)))
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.0 {
            Place::Directory(path) => path.display().fmt(formatter),
            Place::Bucket(_, url) => url.fmt(formatter),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directories_and_buckets_are_told_apart_and_doubtful_urls_refused() {
        let parse = |text: &str| text.parse::<Location>();
        assert_eq!(parse("file:///a%20b"), parse("/a b"));
        assert_eq!(parse("runs/a").unwrap().directory(), Some(Path::new("runs/a")));
        for bucket in ["s3://b/p", "gs://b", "az://c/p"] {
            assert_eq!(parse(bucket).unwrap().absolute().unwrap(), bucket);
        }
        for wrong in ["", "s3://", "s3://k:s@b", "s3://b?x=1", "ftp://b", "file://runs/a"] {
            assert!(parse(wrong).is_err(), "{wrong}");
        }
    }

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
