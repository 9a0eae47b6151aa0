//! The files that a list of inputs stands for.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::PipelineError;

/// Replaces each pattern by its matches and each directory by the visible files directly in it, and
/// drops repeats. A file that cannot be read stays in the list, to fail alone later.
pub fn expand(inputs: &[PathBuf]) -> Result<Vec<PathBuf>, PipelineError> {
    let mut files = Vec::new();
    for input in &inputs.iter().map(|input| matches(input)).collect::<Result<Vec<_>, _>>()?.concat()
    {
        if input.is_dir() {
            let failed = |cause| PipelineError::Directory { path: input.clone(), cause };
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

/// A pattern lets a user name more files than fit on a command line. What exists is never one.
fn matches(input: &Path) -> Result<Vec<PathBuf>, PipelineError> {
    let is_pattern =
        |text: &&str| text.contains(['*', '?', '[']) && input.symlink_metadata().is_err();
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let paths =
        input.to_str().filter(is_pattern).and_then(|text| glob::glob_with(text, options).ok());
    let found = paths.into_iter().flatten().collect::<Result<Vec<_>, _>>();
    let found =
        found.map_err(|e| PipelineError::Directory { path: input.into(), cause: e.to_string() })?;
    Ok(if found.is_empty() { vec![input.into()] } else { found })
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
