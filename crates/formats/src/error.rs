//! Defines the error of this crate, which says where in a file it arose.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

/// A message quotes at most this many bytes of a user's text.
const MAX_QUOTED_BYTES: usize = 100;
/// A message lists at most this many of a file's arrays.
const MAX_LISTED_PATHS: usize = 40;

/// Where a point is in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum FilePosition {
    /// A line of a text file, counted from 1.
    Line(usize),
    /// An index into an array, counted from 0.
    Index(usize),
    /// A column of a text file whose points lie along its rows, counted from 1.
    Column(usize),
}

/// Why a file cannot be read. Its message names the file and, if it is known, the position in it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ReadError {
    file: Option<String>,
    place: Option<FilePosition>,
    cause: String,
}

impl ReadError {
    /// Makes an error about a file as a whole.
    pub(crate) fn new(cause: impl ToString) -> Self {
        Self { file: None, place: None, cause: cause.to_string() }
    }

    /// Makes an error about one position in a file.
    pub(crate) fn at(place: FilePosition, cause: impl ToString) -> Self {
        Self { place: Some(place), ..Self::new(cause) }
    }

    /// Says which curve or array of its file the error concerns.
    pub(crate) fn about(self, subject: &str) -> Self {
        Self { cause: format!("{subject}: {}", self.cause), ..self }
    }

    /// Says which file the error concerns.
    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self { file: Some(path.display().to_string()), ..self }
    }

    /// Returns the position in the file at which the error arose, if there is one.
    pub fn place(&self) -> Option<FilePosition> {
        self.place
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let file = self.file.as_deref().unwrap_or("input");
        let cause = &self.cause;
        match self.place {
            Some(FilePosition::Line(line)) => write!(f, "{file}, line {line}: {cause}"),
            Some(FilePosition::Index(index)) => write!(f, "{file}, index {index}: {cause}"),
            Some(FilePosition::Column(column)) => write!(f, "{file}, column {column}: {cause}"),
            None => write!(f, "{file}: {cause}"),
        }
    }
}

/// Prepares a user's text for a message, by cutting it short and putting it in quotes.
pub(crate) fn quoted(text: &str) -> String {
    format!("{:?}", &text[..text.floor_char_boundary(MAX_QUOTED_BYTES)])
}

/// Lists the first few of a file's paths for a message.
pub(crate) fn listed(paths: &[String]) -> String {
    listed_with(paths, |_| String::new())
}

/// Lists the first few paths, each followed by what `describe` says of it.
pub(crate) fn listed_with(paths: &[String], mut describe: impl FnMut(&str) -> String) -> String {
    let shown: Vec<String> =
        paths.iter().take(MAX_LISTED_PATHS).map(|path| quoted(path) + &describe(path)).collect();
    match paths.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
