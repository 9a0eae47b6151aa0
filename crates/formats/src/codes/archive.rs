//! Holds what the readers of HDF5 archives share: which functions are wanted, the limit on their
//! size, and the notes on those that are left out.

use hdf5_reader::Hdf5File;
use hdf5_reader::group::Group;

use super::grid::CodeGrid;
use crate::container::cell_table::MAX_FILE_VALUES;
use crate::container::hdf5::{ComplexArray, read_numbers, unreadable};
use crate::error::{listed, quoted};
use crate::table::blocks::check_curve_count;
use crate::{Label, RawCurve, ReadError, ReadOptions};

/// At most this many of the functions that are left out get a note.
const MAX_NOTES: usize = 8;

/// Returns the paths that `--dataset` names, or `None` if it names plain arrays, which are then
/// read as those of any other HDF5 file.
pub(super) fn wanted_groups<'a>(file: &Hdf5File, options: &'a ReadOptions) -> Option<Vec<&'a str>> {
    let mut paths = Vec::new();
    for entry in &options.datasets {
        let path = entry.strip_prefix("g=").unwrap_or(entry).trim_matches('/');
        if file.group(path).is_err() && (path.contains('=') || file.dataset(path).is_ok()) {
            return None;
        }
        paths.push(path);
    }
    Some(paths)
}

/// Makes the error for a `path` that is none of the functions at `known` paths.
pub(super) fn no_such_function(path: &str, known: &[String]) -> ReadError {
    ReadError::new(format!("it has no function {}, only {}", quoted(path), listed(known)))
}

/// Collects the curves of an archive's functions.
pub(super) struct ArchiveCurves {
    /// These are the paths of all functions that are to be read.
    paths: Vec<String>,
    values_read: usize,
    curves: Vec<RawCurve>,
    left_out: Vec<String>,
}

impl ArchiveCurves {
    pub(super) fn new(paths: Vec<String>) -> Self {
        Self { paths, values_read: 0, curves: Vec::new(), left_out: Vec::new() }
    }

    /// Reads a dataset of a group, unless that takes the archive past its limit.
    pub(super) fn read(&mut self, group: &Group, name: &str) -> Result<ComplexArray, ReadError> {
        let dataset = group.dataset(name).map_err(unreadable)?;
        let count = dataset.num_elements().map_or(usize::MAX, |count| count as usize);
        self.values_read = self.values_read.saturating_add(count);
        if self.values_read > MAX_FILE_VALUES {
            return Err(ReadError::new(format!(
                "at most {MAX_FILE_VALUES} values are read from one file; choose among {} with \
                 --dataset",
                listed(&self.paths)
            )));
        }
        read_numbers(&dataset)
    }

    /// Adds the curves of the function at `path`, or else the reason why it has none.
    pub(super) fn add(
        &mut self,
        path: &str,
        curves: Result<Vec<RawCurve>, &str>,
    ) -> Result<(), ReadError> {
        match curves {
            Ok(curves) if !curves.is_empty() => self.curves.extend(curves),
            Ok(_) => self.left_out.push(format!("{} is zero, and is left out", quoted(path))),
            Err(reason) => {
                self.left_out.push(format!("{} {reason}, and is left out", quoted(path)))
            }
        }
        check_curve_count(self.curves.len())
    }

    /// Returns all curves, with notes on what was left out, or an error if there are none.
    pub(super) fn finish(mut self) -> Result<Vec<RawCurve>, ReadError> {
        if self.left_out.len() > MAX_NOTES {
            let more = self.left_out.split_off(MAX_NOTES).len();
            self.left_out.push(format!("{more} more functions are left out"));
        }
        if self.curves.is_empty() {
            let reasons = self.left_out.join("; ");
            return Err(ReadError::new(format!("it holds no curve to continue: {reasons}")));
        }
        for curve in self.curves.iter_mut().filter(|_| !self.left_out.is_empty()) {
            curve.notes = curve.notes.iter().chain(&self.left_out).cloned().collect();
        }
        Ok(self.curves)
    }
}

/// Makes the curve whose values lie `stride` apart in `array` from the index `first`, and names it
/// after the function at `path`.
///
/// Only Matsubara data keep their imaginary parts. Elsewhere those belong to the imaginary part of
/// a spectrum off the diagonal, or are noise.
pub(super) fn curve_in_array(
    grid: &CodeGrid,
    array: &ComplexArray,
    [first, stride]: [usize; 2],
    path: &str,
) -> RawCurve {
    let (real, imaginary) = array.series(first, stride, grid.len());
    let curve = grid.curve(vec![real]).with_label("function", Label::from_text(path), path);
    match imaginary {
        Some(imaginary) if grid.is_in_frequency() => curve.with_imaginary(imaginary, None),
        _ => curve,
    }
}
