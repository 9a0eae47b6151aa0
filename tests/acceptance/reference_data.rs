//! Finds the reference data.

use std::path::PathBuf;

use crate::support::repository;

/// Resolves a path within the directory of reference data.
pub(crate) fn reference_path(file: &str) -> PathBuf {
    let root = std::env::var("ACCTL_REFERENCE_DATA").unwrap_or_else(|_| "../shared".into());
    repository(&root).join(file)
}
