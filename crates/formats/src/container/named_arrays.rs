//! Defines what .npz and HDF5 files have in common: arrays that are looked up by name.

use super::cell_table::CellTable;
use crate::ReadError;

/// A file may have at most this many arrays. In HDF5, groups count as well.
pub(crate) const MAX_ARRAYS: usize = 10_000;

/// A file of arrays. An array's name is its path, with `/` after each group.
pub(crate) trait NamedArrays {
    /// Returns the names of all arrays: in the file's order for .npz, and sorted for HDF5.
    fn names(&self) -> Vec<String>;

    /// Reads one of the arrays in [`Self::names`] as a table.
    fn table(&mut self, name: &str) -> Result<CellTable, ReadError>;

    /// Returns an array's shape without reading its values, or `None` if it is damaged.
    fn shape(&mut self, name: &str) -> Option<Vec<u64>>;

    /// Returns an array's number of values if that is known without reading them, or else an
    /// upper bound on it.
    fn size_bound(&mut self, name: &str) -> usize;
}
