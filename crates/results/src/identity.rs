//! Decides whether two results are of the same curve, so that one may replace the other.

use std::path::Path;

use acctl_formats::{ColumnRole, ReadOptions, TableOrientation};
use acctl_objects::sha256;
use serde::Serialize;

use crate::{InputFile, Provenance};

/// The path of what came through a pipe starts with this.
pub const PIPE: &str = "<pipe>";
/// The path of an array from Python starts with this, unless the user has named it.
pub const UNNAMED_ARRAY: &str = "<array>";
/// The path of an array that the user has named starts with this.
pub const NAMED_ARRAY: &str = "<named array>";

/// The options that decide which of a file's numbers make a curve.
#[derive(Clone, Debug, PartialEq, Serialize)]
struct Selection {
    datasets: Vec<String>,
    columns: Vec<ColumnRole>,
    layout: Option<TableOrientation>,
    bins: Option<bool>,
}

/// Says which curve a result is of: where it was read, how, and what was found there.
#[derive(Clone, Debug, Serialize)]
pub struct CurveIdentity {
    /// The file that holds the curve. Its hash is empty if it could not be read.
    pub input: InputFile,
    /// The curve's name within its file. It is empty if the file has no other curve.
    pub part: String,
    selection: Selection,
    /// The hash of the curve's own times and values, where that is known.
    pub values_sha256: Option<String>,
}

impl CurveIdentity {
    /// Identifies the curve called `part` that these `options` find in a file.
    pub fn new(
        input: InputFile,
        part: &str,
        options: &ReadOptions,
        values_sha256: Option<String>,
    ) -> Self {
        let mut datasets = options.datasets.clone();
        datasets.sort();
        let selection = Selection {
            datasets,
            columns: options.columns.clone(),
            layout: options.layout,
            bins: options.bins,
        };
        Self { input, part: part.into(), selection, values_sha256 }
    }

    /// Identifies the curve from which a result was made.
    pub fn of(provenance: &Provenance) -> Self {
        let reading = &provenance.settings.reading;
        let part = reading.select.first().map_or("", String::as_str);
        Self::new(provenance.input.clone(), part, reading, provenance.values_sha256.clone())
    }

    /// Returns whether the path means the same thing from one call to the next. That of a pipe does
    /// not, and one that has lost bytes which were not UTF-8 may stand for several files.
    pub fn has_lasting_path(&self) -> bool {
        let path = &self.input.path;
        let is_passing = path.starts_with(PIPE) || path.starts_with(UNNAMED_ARRAY);
        !is_passing && !path.contains(char::REPLACEMENT_CHARACTER)
    }

    /// Returns whether both were read from one file and in one way, perhaps as different parts.
    pub fn is_read_like(&self, other: &Self) -> bool {
        self.has_lasting_path()
            && self.input.path == other.input.path
            && self.selection == other.selection
    }

    /// Returns whether the result of this curve may be replaced by that of `new`.
    ///
    /// It may if `new` is read from the same place, as after a simulation has gone on. It also may
    /// if `new` has the same numbers, in the same file or in that file after it has moved.
    pub fn is_same_curve_as(&self, new: &Self) -> bool {
        let has_moved =
            || self.input.sha256 == new.input.sha256 && !Path::new(&self.input.path).is_file();
        let is_same_file = || self.input.path == new.input.path || has_moved();
        self.part == new.part
            && (self.is_read_like(new) || self.has_values_of(new) && is_same_file())
    }

    fn has_values_of(&self, other: &Self) -> bool {
        match (&self.values_sha256, &other.values_sha256) {
            (Some(own), Some(others)) => own == others,
            _ => self.input.sha256 == other.input.sha256 && self.selection == other.selection,
        }
    }

    /// Returns a hash in which any two curves differ.
    pub fn digest(&self) -> String {
        sha256(serde_json::json!(self).to_string().as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(path: &str, dataset: &str, values: &str) -> CurveIdentity {
        let mut options = ReadOptions::default();
        options.datasets = vec![dataset.into()];
        let input = InputFile { path: path.into(), sha256: "of the file".into() };
        CurveIdentity::new(input, "", &options, Some(values.into()))
    }

    #[test]
    fn a_curve_is_known_by_its_place_or_else_by_its_numbers() {
        let existing = env!("CARGO_MANIFEST_PATH");
        for (stored, new, is_same) in [
            (curve("/gone", "a", "1"), curve("/gone", "a", "2"), true),
            (curve("/gone", "a", "1"), curve("/gone", "b", "2"), false),
            (curve("/gone", "a", "1"), curve("/gone", "b", "1"), true),
            (curve("/gone", "a", "1"), curve("/moved", "a", "1"), true),
            (curve("/gone", "a", "1"), curve("/other", "a", "2"), false),
            (curve(existing, "a", "1"), curve("/copy", "a", "1"), false),
            (curve("<pipe>/dev/stdin", "a", "1"), curve("<pipe>/dev/stdin", "a", "1"), true),
            (curve("<pipe>/dev/stdin", "a", "1"), curve("<pipe>/dev/stdin", "a", "2"), false),
        ] {
            assert_eq!(stored.is_same_curve_as(&new), is_same, "{stored:?} and {new:?}");
        }

        let mut with_other_errors = curve("/other", "a", "1");
        with_other_errors.input.sha256 = "of another file".into();
        assert!(!curve("/gone", "a", "1").is_same_curve_as(&with_other_errors));
    }
}
