//! Errors that say where in a file they arose.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// Where a point is in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum FilePosition {
    /// Of a text file, from 1.
    Line(usize),
    /// Of an array, from 0.
    Index(usize),
    /// Of a text file whose points lie along its rows, from 1.
    Column(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ReadError {
    file: Option<String>,
    place: Option<FilePosition>,
    cause: String,
}

impl ReadError {
    pub(crate) fn new(cause: impl ToString) -> Self {
        Self { file: None, place: None, cause: cause.to_string() }
    }

    pub(crate) fn at(place: FilePosition, cause: impl ToString) -> Self {
        Self { place: Some(place), ..Self::new(cause) }
    }

    /// Says which part of its file it concerns.
    pub(crate) fn about(self, part: &str) -> Self {
        Self { cause: format!("{part}: {}", self.cause), ..self }
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.display().to_string()), ..self }
    }

    pub fn place(&self) -> Option<FilePosition> {
        self.place
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (file, cause) = (self.file.as_deref().unwrap_or("input"), &self.cause);
        match self.place {
            Some(FilePosition::Line(line)) => write!(f, "{file}, line {line}: {cause}"),
            Some(FilePosition::Index(index)) => write!(f, "{file}, index {index}: {cause}"),
            Some(FilePosition::Column(column)) => write!(f, "{file}, column {column}: {cause}"),
            None => write!(f, "{file}: {cause}"),
        }
    }
}

/// A user's text for a message: in quotes, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    format!("{:?}", &text[..text.floor_char_boundary(60)])
}
