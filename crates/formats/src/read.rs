//! Takes a file through every stage, from its bytes to its curves.

use std::collections::BTreeMap;
use std::io::{BufReader, Cursor};
use std::path::{Path, PathBuf};

use hdf5_reader::Hdf5File;

use crate::container::bytes::{gunzip, read_bytes};
use crate::container::cell_table::CellTable;
use crate::container::named_arrays::NamedArrays;
use crate::container::text::fields::{decode, refuse_complex_numbers};
use crate::container::{hdf5, npy, npz};
use crate::selection::choose_one;
use crate::table::array_roles::read_by_role;
use crate::table::companions::Companions;
use crate::table::curve_names::{MAX_TABLE_NAME_BYTES, finish_names};
use crate::table::cut::cut_table;
use crate::table::many_axes::cut_array;
use crate::table::reweighting::forget_needless_signs;
use crate::{
    CompanionRole, CurveReading, LargeArchive, RawCurve, ReadError, ReadOptions, ValueSource, codes,
};

/// The files that hold a curve's times, errors, covariance or signs. Each is a path, which only
/// names the file in errors, and the file's bytes.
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
    let index = choose_one(path, &curves, &options.select)?;
    Ok(curves.swap_remove(index))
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
    let content = open(bytes, options).map_err(|error| error.in_file(path))?;
    into_curves(path, content, companion_files, options)
}

/// Does what [`split`] does, for an archive that is read from disk in parts.
pub fn split_large(
    path: &Path,
    archive: LargeArchive,
    companion_files: &CompanionFiles,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let content = if archive.is_npz {
        npz::open_archive(BufReader::new(archive.file))
            .and_then(|mut arrays| open_arrays(&mut arrays, options))
    } else {
        hdf5::open_on_disk(archive.file).and_then(|file| open_hdf5(&file, options))
    };
    into_curves(path, content.map_err(|error| error.in_file(path))?, companion_files, options)
}

/// Reads the rows of a file that is a plain table of two columns of numbers.
pub fn read_two_columns(path: &Path) -> Result<Vec<[f64; 2]>, ReadError> {
    let rows =
        open(&read_bytes(path)?, &ReadOptions::default()).and_then(|content| match content {
            FileContent::Table(table, _) if table.width() == 2 && table.text_columns.is_empty() => {
                table.refuse_stray_text()?;
                Ok(table.columns[0].iter().zip(&table.columns[1]).map(|(&a, &b)| [a, b]).collect())
            }
            _ => Err(ReadError::new("it must be a table of two columns of numbers")),
        });
    rows.map_err(|error| error.in_file(path))
}

/// What a file holds, before any second file is added.
enum FileContent {
    /// The reader of a simulation code has made these.
    Curves(Vec<RawCurve>),
    /// This is a table, with what came with it in its file.
    Table(Box<CellTable>, Box<Companions>),
}

/// Adds the companion files to what a file holds, and returns its curves.
fn into_curves(
    path: &Path,
    mut content: FileContent,
    companion_files: &CompanionFiles,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let mut companions = match &mut content {
        FileContent::Curves(_) => Companions::default(),
        FileContent::Table(_, companions) => std::mem::take(&mut **companions),
    };
    for (&role, (companion_path, bytes)) in companion_files {
        let added = open(bytes, &ReadOptions::default()).and_then(|content| match content {
            FileContent::Table(table, _) => companions.add(role, *table, ValueSource::File),
            FileContent::Curves(_) => {
                Err(ReadError::new("this is a file of curves, and no plain table"))
            }
        });
        added.map_err(|error| error.in_file(companion_path))?;
    }
    cut(content, companions, options).map_err(|error| error.in_file(path))
}

/// Makes named curves, and reweights their bins if they have signs or weights.
fn cut(
    content: FileContent,
    mut companions: Companions,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let weights = companions.weights.take();
    let mut curves = match content {
        FileContent::Curves(curves) => codes::finish(curves, &companions, options)?,
        FileContent::Table(table, _) => {
            match codes::read_table(&table, &mut companions, options)? {
                Some(curves) => codes::finish(curves, &companions, options)?,
                None => {
                    let cut = if table.shape.is_empty() { cut_table } else { cut_array };
                    let mut curves = cut(*table, companions, options)?;
                    finish_names(&mut curves, MAX_TABLE_NAME_BYTES);
                    curves
                }
            }
        }
    };
    if let Some(weights) = weights {
        curves.iter_mut().try_for_each(|curve| weights.apply_to(curve))?;
    }
    curves.iter_mut().for_each(forget_needless_signs);
    RawCurve::share_kernel(&mut curves, options);
    Ok(curves)
}

/// Tells a file's format by its content, and reads it.
fn open(bytes: &[u8], options: &ReadOptions) -> Result<FileContent, ReadError> {
    let bytes = gunzip(bytes)?;
    if bytes.starts_with(npz::MAGIC) {
        return open_arrays(&mut npz::open_archive(Cursor::new(&bytes))?, options);
    }
    if hdf5::is_hdf5(&bytes) {
        return open_hdf5(&hdf5::open_in_memory(&bytes)?, options);
    }
    if !options.datasets.is_empty() {
        return Err(ReadError::new("--dataset is for .npz and HDF5 files, and this is neither"));
    }

    let mut table = if bytes.starts_with(npy::MAGIC) {
        npy::read_table(&bytes)?
    } else {
        let text = decode(&bytes)?;
        if let Some(curves) = codes::read_text(&text, options)? {
            return Ok(FileContent::Curves(curves));
        }
        refuse_complex_numbers(&text)?;
        codes::find_text_table(&text)?
    };
    let companions = Companions { covariance: table.covariance.take(), ..Companions::default() };
    Ok(FileContent::Table(Box::new(table), Box::new(companions)))
}

fn open_hdf5(file: &Hdf5File, options: &ReadOptions) -> Result<FileContent, ReadError> {
    match codes::read_archive(file, options)? {
        Some(curves) => Ok(FileContent::Curves(curves)),
        None => open_arrays(&mut hdf5::list_datasets(file)?, options),
    }
}

fn open_arrays(
    arrays: &mut dyn NamedArrays,
    options: &ReadOptions,
) -> Result<FileContent, ReadError> {
    let (table, companions) = read_by_role(arrays, &options.datasets)?;
    Ok(FileContent::Table(Box::new(table), Box::new(companions)))
}
