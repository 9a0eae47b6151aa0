//! Takes a file through every stage, from its bytes to its curves.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::container::bytes::gunzip;
use crate::container::cell_table::CellTable;
use crate::container::text::fields::decode;
use crate::container::text::find_table::find_table;
use crate::container::text::scan::ScannedText;
use crate::container::{hdf5, npy, npz};
use crate::table::array_roles::read_by_role;
use crate::table::companions::Companions;
use crate::table::cut::cut_into_curves;
use crate::{CompanionRole, CurveReading, RawCurve, ReadError, ReadOptions, ValueSource, codes};

/// The files that hold a curve's times, errors or covariance. Each is a path, which only names the
/// file in errors, and the file's bytes.
pub type CompanionFiles = BTreeMap<CompanionRole, (PathBuf, Vec<u8>)>;

/// Reads a file that has one curve, or of which `options` select one.
///
/// The format is told by the content. `path` only names the file in errors.
pub fn read_curve(
    path: &Path,
    bytes: &[u8],
    options: &ReadOptions,
) -> Result<CurveReading, ReadError> {
    only_curve(path, bytes, options)?.read(path, options)
}

/// Returns the raw curve that [`read_curve`] reads.
pub fn only_curve(path: &Path, bytes: &[u8], options: &ReadOptions) -> Result<RawCurve, ReadError> {
    let mut curves = split(path, bytes, &CompanionFiles::new(), options)?;
    let chosen = choose(path, &curves, &options.select)?;
    let [only] = chosen[..] else {
        let cause = format!("it holds {} curves; choose one with --select", chosen.len());
        return Err(ReadError::new(cause).in_file(path));
    };
    Ok(curves.swap_remove(only))
}

/// Returns the raw curves of a file, in the file's order.
///
/// The format is told by the content. `path` only names the file in errors.
pub fn split(
    path: &Path,
    bytes: &[u8],
    companion_files: &CompanionFiles,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let (table, mut companions) =
        open(bytes, &options.datasets).map_err(|error| error.in_file(path))?;

    for (&role, (companion_path, companion_bytes)) in companion_files {
        let name_file = |error: ReadError| error.in_file(companion_path);
        let (companion_table, _) = open(companion_bytes, &[]).map_err(name_file)?;
        companions.add(role, companion_table, ValueSource::File).map_err(name_file)?;
    }
    cut_into_curves(table, companions, options).map_err(|error| error.in_file(path))
}

/// Returns the ascending indices of the curves that `wanted` names, or of all if it is empty.
///
/// Each entry of `wanted` is a curve's name, or else its number, counted from 1.
pub fn choose(
    path: &Path,
    curves: &[RawCurve],
    wanted: &[String],
) -> Result<Vec<usize>, ReadError> {
    let count = curves.len();
    if wanted.is_empty() {
        return Ok((0..count).collect());
    }

    let mut chosen = Vec::new();
    for name in wanted {
        if let Some(index) = curves.iter().position(|curve| curve.name == *name) {
            chosen.push(index);
        } else if let Ok(number) = name.parse::<usize>()
            && (1..=count).contains(&number)
        {
            chosen.push(number - 1);
        } else {
            let cause =
                format!("none of its {count} curves is {name:?}; `acctl inspect` lists them");
            return Err(ReadError::new(cause).in_file(path));
        }
    }
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen)
}

/// Tells a file's format by its content, and returns its main table and what comes with it.
fn open(bytes: &[u8], datasets: &[String]) -> Result<(CellTable, Companions), ReadError> {
    let bytes = gunzip(bytes)?;
    if bytes.starts_with(npz::MAGIC) {
        return read_by_role(&mut npz::open_in_memory(&bytes)?, datasets);
    }
    if hdf5::is_hdf5(&bytes) {
        return read_by_role(&mut hdf5::open(&bytes)?, datasets);
    }
    if !datasets.is_empty() {
        return Err(ReadError::new("--dataset is for .npz and HDF5 files, and this is neither"));
    }

    let mut table =
        if bytes.starts_with(npy::MAGIC) { npy::read_table(&bytes)? } else { read_text(&bytes)? };
    let covariance = table.covariance.take();
    Ok((table, Companions { covariance, ..Companions::default() }))
}

/// Reads the table of a text file, after taking out what a known simulation code puts around it.
fn read_text(bytes: &[u8]) -> Result<CellTable, ReadError> {
    let text = decode(bytes)?;
    refuse_complex_numbers(&text)?;
    let mut scanned = ScannedText::new(&text)?;
    let mut table = CellTable::default();
    codes::take_known_lines(&mut scanned, &mut table)?;
    find_table(&scanned, table)
}

/// Refuses text whose last row has numbers such as `0.2-0.1j` or `(0.2,-0.1)`, as NumPy and Fortran
/// write complex ones.
fn refuse_complex_numbers(text: &str) -> Result<(), ReadError> {
    let is_digits = |part: &str| {
        part.contains('.') && part.chars().all(|c| c.is_ascii_digit() || "+-.eEdD ".contains(c))
    };
    let Some(last) = text.lines().rfind(|line| !line.trim().is_empty()) else { return Ok(()) };
    let mut words = last.split([' ', '\t', ',', '(', ')']);
    let has_unit = words.any(|word| word.strip_suffix(['j', 'i']).is_some_and(is_digits));
    let mut brackets = last.split('(').skip(1).filter_map(|rest| rest.split_once(')'));
    let has_pair =
        brackets.any(|(inside, _)| inside.contains(',') && inside.split(',').all(is_digits));
    let is_row = last.trim_start().starts_with(|c: char| c.is_ascii_digit() || "(+-.".contains(c));
    if is_row && (has_unit || has_pair) {
        return Err(ReadError::new(
            "it holds complex numbers as text; write their real and imaginary parts as two \
             columns, or save the array as .npy",
        ));
    }
    Ok(())
}
