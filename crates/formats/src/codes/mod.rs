//! Recognises the files of particular simulation codes, with one file here for each code.
//!
//! A code's reader knows only that code's conventions: where it states β, which kernel its channel
//! needs, where its covariance lies. It puts these in a [`CellTable`], and leaves the roles of the
//! columns and every check of the curve to the later stages. It must leave the files of any other
//! program as they are.
//!
//! To add a code that writes text, give it a file like `alf.rs` and call that from
//! [`take_known_lines`]. A code that writes HDF5 or .npz is called from `open` in `read.rs`.

mod alf;

use crate::ReadError;
use crate::container::cell_table::CellTable;
use crate::container::text::scan::ScannedText;

/// If a known code wrote the text, moves what its format states apart from the rows into `table`.
pub(crate) fn take_known_lines(
    text: &mut ScannedText,
    table: &mut CellTable,
) -> Result<(), ReadError> {
    alf::take_header_and_covariance(text, table)
}
