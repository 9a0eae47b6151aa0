//! The files that a list of inputs stands for.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::JobError;

/// Replaces each directory by the visible files directly in it, and drops repeats. A file that
/// cannot be read stays in the list, to fail alone later.
pub fn expand(inputs: &[PathBuf]) -> Result<Vec<PathBuf>, JobError> {
    let mut files = Vec::new();
    for input in inputs {
        if input.is_dir() {
            let failed = |cause| JobError::Directory { path: input.clone(), cause };
            let found = visible_files(input).map_err(|cause| failed(cause.to_string()))?;
            if found.is_empty() {
                return Err(failed("the directory holds no files".into()));
            }
            files.extend(found);
        } else {
            files.push(input.clone());
        }
    }
    let mut seen = HashSet::new();
    files.retain(|file| seen.insert(locate(file)));
    Ok(files)
}

fn visible_files(directory: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in directory.read_dir()? {
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") && !entry.path().is_dir() {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

/// One spelling of a file's path, whatever the working directory. A link keeps its own name.
pub(crate) fn locate(file: &Path) -> PathBuf {
    let absolute = std::path::absolute(file).unwrap_or_else(|_| file.into());
    let resolved = absolute.parent().and_then(|parent| parent.canonicalize().ok());
    resolved.zip(absolute.file_name()).map(|(parent, name)| parent.join(name)).unwrap_or(absolute)
}
