//! Finds the files that a list of paths, directories and patterns stands for.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use acctl_results::{NAMED_ARRAY, PIPE, UNNAMED_ARRAY};

use crate::PipelineError;

/// Says what the files of a campaign stand for.
#[derive(Clone, Copy)]
pub enum InputKind {
    /// They are the user's own.
    Files,
    /// They are temporary, and hold arrays that have only a default name.
    UnnamedArrays,
    /// They are temporary, and hold arrays under the name that the user has given them.
    NamedArrays,
}

impl InputKind {
    /// Returns what a result records as the path of the file at this absolute `path`.
    pub(crate) fn origin_of(self, path: &Path) -> String {
        let name = path.file_name().unwrap_or_default().display();
        // A descriptor may be open on any file, and on another in the next call.
        let is_descriptor =
            ["/dev/stdin", "/dev/fd", "/proc"].iter().any(|at| path.starts_with(at));
        match self {
            Self::UnnamedArrays => format!("{UNNAMED_ARRAY}/{name}"),
            Self::NamedArrays => format!("{NAMED_ARRAY}/{name}"),
            Self::Files if is_descriptor || is_special(path) => format!("{PIPE}{}", path.display()),
            Self::Files => path.display().to_string(),
        }
    }
}

/// Returns whether a path leads to a pipe, a socket or a device.
fn is_special(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Drops the pipes and the like from files that the user has not named one by one. Reading one
/// would wait for a writer, perhaps for ever.
fn drop_special(paths: &mut Vec<PathBuf>) {
    for path in paths.extract_if(.., |path| is_special(path)) {
        tracing::warn!("{path:?} is no regular file, and is read only if you name it");
    }
}

/// Returns the distinct files that `inputs` stand for, in their order.
///
/// A glob pattern is replaced by its matches, and a directory by the files directly in it whose
/// names do not start with a dot. A file that is missing or cannot be read stays in the list, so
/// that it fails alone later. It is an error if a directory cannot be listed or holds no files.
pub fn expand(inputs: &[PathBuf]) -> Result<Vec<PathBuf>, PipelineError> {
    let mut paths = Vec::new();
    for input in inputs {
        paths.extend(expand_pattern(input)?);
    }

    let mut files = Vec::new();
    for path in paths {
        if path.is_dir() {
            let found =
                visible_files(&path).map_err(|cause| PipelineError::at_path(&path, cause))?;
            if found.is_empty() {
                return Err(PipelineError::at_path(&path, "the directory holds no files"));
            }
            files.extend(found);
        } else {
            files.push(path);
        }
    }

    let mut seen = HashSet::new();
    files.retain(|file| seen.insert(absolute_path(file)));
    Ok(files)
}

/// Returns the matches of a glob pattern, or the input itself if it is no pattern or has no match.
///
/// A pattern lets a user name more files than fit on a command line. A path that exists is never
/// taken for one.
fn expand_pattern(input: &Path) -> Result<Vec<PathBuf>, PipelineError> {
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let mut paths = Vec::new();
    if let Some(pattern) = input.to_str()
        && pattern.contains(['*', '?', '['])
        && input.symlink_metadata().is_err()
        && let Ok(matches) = glob::glob_with(pattern, options)
    {
        for path in matches {
            paths.push(path.map_err(|cause| PipelineError::at_path(input, cause))?);
        }
    }
    if paths.is_empty() {
        paths.push(input.into());
    } else {
        drop_special(&mut paths);
    }
    Ok(paths)
}

/// Returns the sorted files directly in a directory, without those whose names start with a dot.
fn visible_files(directory: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in directory.read_dir()? {
        let entry = entry?;
        let is_hidden = entry.file_name().as_encoded_bytes().starts_with(b".");
        if !is_hidden && !entry.path().is_dir() {
            files.push(entry.path());
        }
    }
    drop_special(&mut files);
    files.sort();
    Ok(files)
}

/// Returns one spelling of a file's path, whatever the working directory is.
///
/// Links among its directories are resolved, but a file that is itself a link keeps its own name.
pub(crate) fn absolute_path(file: &Path) -> PathBuf {
    let absolute = std::path::absolute(file).unwrap_or_else(|_| file.into());
    if let Some(parent) = absolute.parent()
        && let Ok(directory) = parent.canonicalize()
        && let Some(name) = absolute.file_name()
    {
        return directory.join(name);
    }
    absolute
}
