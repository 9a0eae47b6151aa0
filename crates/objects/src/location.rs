//! Parses and prints the address of a store, and opens a client for it.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use url::Url;

use crate::cloud::{Cloud, Credentials};
use crate::error::Cause;

/// The address of a store: a directory, or a prefix in a bucket.
///
/// It is parsed from a path, or from a `file://`, `s3://`, `gs://` or `az://` URL.
#[derive(Clone, Debug, PartialEq)]
pub struct Location(Address);

#[derive(Clone, Debug, PartialEq)]
enum Address {
    Directory(PathBuf),
    Bucket(Cloud, Url),
}

impl Location {
    /// Returns the store's directory, or `None` if the store is in a bucket.
    pub fn directory(&self) -> Option<&Path> {
        let Self(address) = self;
        match address {
            Address::Directory(path) => Some(path),
            Address::Bucket(..) => None,
        }
    }

    /// Returns text that names the same place to a process with another working directory.
    pub fn absolute(&self) -> Result<String, String> {
        let Some(path) = self.directory() else { return Ok(self.to_string()) };
        let path = std::path::absolute(path).map_err(|cause| format!("{self}: {cause}"))?;
        path.into_os_string().into_string().map_err(|_| format!("{self}: the path is not UTF-8"))
    }

    /// Returns a client whose keys are relative to this location. A directory must already exist.
    pub(crate) fn client(&self, credentials: Credentials) -> Result<Arc<dyn ObjectStore>, Cause> {
        let Self(address) = self;
        match address {
            Address::Directory(path) => {
                if !std::fs::metadata(path)?.is_dir() {
                    return Err("it is not a directory".into());
                }
                Ok(Arc::new(LocalFileSystem::new_with_prefix(path)?.with_fsync(true)))
            }
            Address::Bucket(cloud, url) => {
                let bucket = cloud.client(url, credentials)?;
                let prefix = object_store::path::Path::from_url_path(url.path())?;
                Ok(Arc::new(PrefixStore::new(bucket, prefix)))
            }
        }
    }
}

impl From<&Path> for Location {
    fn from(directory: &Path) -> Self {
        Self(Address::Directory(directory.into()))
    }
}

impl FromStr for Location {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.is_empty() {
            return Err("expected a directory or a URL".into());
        }
        if text.starts_with('/') || !text.contains("://") {
            return Ok(Path::new(text).into());
        }

        let url = Url::parse(text).map_err(|cause| cause.to_string())?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("credentials belong in the environment, not in the URL".into());
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err("a store's URL has no `?` or `#`".into());
        }

        let cloud = match url.scheme() {
            "file" => {
                let path = url.to_file_path().map_err(|()| "expected file:///an/absolute/path")?;
                return Ok(Self(Address::Directory(path)));
            }
            "s3" => Cloud::S3,
            "gs" => Cloud::Google,
            "az" => Cloud::Azure,
            _ => return Err("expected a directory, or file://, s3://, gs:// or az://".into()),
        };
        if url.host().is_none() {
            return Err("the URL names no bucket".into());
        }
        Ok(Self(Address::Bucket(cloud, url)))
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self(address) = self;
        match address {
            Address::Directory(path) => path.display().fmt(formatter),
            Address::Bucket(_, url) => url.fmt(formatter),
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
}
