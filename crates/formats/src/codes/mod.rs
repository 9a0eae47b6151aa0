//! Recognises the files of particular simulation codes, with one file or folder here for each code.
//!
//! A code's reader knows only that code's conventions: where it states β, which kernel it needs,
//! and how its numbers are ordered. It makes raw curves, and leaves every check of them to `curve`.
//! It returns `None` for the files of any other program.
//!
//! To add a code, write a reader like `dsqss.rs` and list it here. `grid` and `archive` hold what
//! the readers share.

mod alf;
mod archive;
mod dsqss;
mod edmft;
mod grid;
mod iqist;
mod pimc;
mod pyerrors;
mod sac;
mod smoqy;
mod triqs;
mod w2dynamics;

use hdf5_reader::Hdf5File;

use self::grid::CodeResult;
use crate::container::cell_table::CellTable;
use crate::container::text::find_table::find_table;
use crate::container::text::scan::ScannedText;
use crate::table::companions::Companions;
use crate::table::curve_names::finish_names;
use crate::{FilePosition, RawCurve, ReadError, ReadOptions, TableOrientation};

/// The paths in an archive make long names, which are still better than numbers.
const MAX_NAME_BYTES: usize = 100;

/// Reads an HDF5 file that a known code wrote.
pub(crate) fn read_archive(file: &Hdf5File, options: &ReadOptions) -> CodeResult {
    for reader in [w2dynamics::read, alf::read_archive, triqs::read] {
        if let Some(curves) = reader(file, options)? {
            return Ok(Some(curves));
        }
    }
    Ok(None)
}

/// Reads a text that a known code wrote, and that is no table.
pub(crate) fn read_text(text: &str, options: &ReadOptions) -> CodeResult {
    if !options.columns.is_empty() {
        return Ok(None);
    }
    for reader in [pyerrors::read, alf::read_text_bins, dsqss::read, sac::read_t_in] {
        if let Some(curves) = reader(text)? {
            return Ok(Some(curves));
        }
    }
    Ok(None)
}

/// Finds the table of a text, along with what a known code writes above and below it.
pub(crate) fn find_text_table(text: &str) -> Result<CellTable, ReadError> {
    let mut scanned = ScannedText::new(text)?;
    match alf::read_g_dat(&mut scanned)? {
        Some(table) => Ok(table),
        None => find_table(&scanned, CellTable::default()),
    }
}

/// Reads a table of text that a known code wrote, unless the user describes it in another way.
///
/// A reader that needs the times of a second file takes them out of `companions`.
pub(crate) fn read_table(
    table: &CellTable,
    companions: &mut Companions,
    options: &ReadOptions,
) -> CodeResult {
    let is_text = matches!(table.places.first(), Some(FilePosition::Line(_)));
    if !is_text || !options.columns.is_empty() {
        return Ok(None);
    }
    // Only SmoQyDQMC's columns are found by their names, so only there can others be passed over.
    if !table.text_columns.is_empty() {
        return smoqy::read(table);
    }
    if options.bins != Some(false) && options.layout != Some(TableOrientation::Columns) {
        let of_pimc = pimc::read(table, &mut companions.tau, options)?;
        if of_pimc.is_some() {
            return Ok(of_pimc);
        }
    }
    if options.layout.is_some() {
        return Ok(None);
    }
    if options.bins != Some(false)
        && let Some(curve) = sac::read_cor_dat(table, &mut companions.tau)?
    {
        return Ok(Some(vec![curve]));
    }
    if options.bins == Some(true) || companions.tau.is_some() {
        return Ok(None);
    }
    for reader in [smoqy::read, iqist::read, edmft::read] {
        if let Some(curves) = reader(table)? {
            return Ok(Some(curves));
        }
    }
    Ok(None)
}

/// Gives a code's curves their final names and any errors from a second file, and refuses the
/// options that its format leaves no room for.
pub(crate) fn finish(
    mut curves: Vec<RawCurve>,
    companions: &Companions,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let has_bins = curves.iter().all(|curve| curve.values.len() > 1);
    let needless = [
        ("--tau", companions.tau.is_some()),
        ("--columns", !options.columns.is_empty()),
        (
            "--layout",
            options.layout.is_some_and(|layout| layout != TableOrientation::Rows || !has_bins),
        ),
        ("--bins", options.bins.is_some_and(|are_bins| are_bins != has_bins)),
    ];
    if let Some((flag, _)) = needless.into_iter().find(|(_, is_given)| *is_given) {
        return Err(ReadError::new(format!(
            "its format says where its points and bins are, so leave out {flag}"
        )));
    }
    companions.give_errors_to(&mut curves)?;
    finish_names(&mut curves, MAX_NAME_BYTES);
    Ok(curves)
}
