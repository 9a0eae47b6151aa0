//! Reads and writes NumPy's .npz archives, which are zip files of .npy files.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, Write};
use std::path::{Path, PathBuf};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::bytes::{MAX_UNPACKED_MIB, unpack};
use super::cell_table::CellTable;
use super::named_arrays::{MAX_ARRAYS, NamedArrays};
use super::npy;
use crate::{Array, ReadError};

/// Every zip file that has a member starts with these bytes.
pub(crate) const MAGIC: &[u8] = b"PK\x03\x04";
/// One array of spectra may unpack to at most this many MiB.
const MAX_SPECTRA_MIB: u64 = 256;

/// An .npz file that is open for reading.
pub struct Npz {
    path: PathBuf,
    archive: ZipArchive<BufReader<File>>,
}

impl Npz {
    /// Opens an archive, without reading any of its arrays yet.
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        let file = File::open(path).map_err(|cause| ReadError::new(cause).in_file(path))?;
        let archive = ZipArchive::new(BufReader::new(file))
            .map_err(|cause| not_an_archive(cause).in_file(path))?;
        Ok(Self { path: path.into(), archive })
    }

    /// Reads the array of this name, or returns `None` if the archive has none.
    pub fn find(&mut self, name: &str) -> Result<Option<Array>, ReadError> {
        read_array(&mut self.archive, name).map_err(|error| {
            let location = format!("{}, array {name}", self.path.display());
            error.in_file(Path::new(&location))
        })
    }

    /// Reads an array that must be there.
    pub fn array(&mut self, name: &str) -> Result<Array, ReadError> {
        self.find(name)?.ok_or_else(|| self.error(format!("it has no array named {name}")))
    }

    /// Makes an error about this archive's contents, which names the file.
    pub fn error(&self, cause: impl ToString) -> ReadError {
        ReadError::new(cause).in_file(&self.path)
    }
}

/// Reads one array of an archive in memory, or returns `None` if it is missing or damaged.
pub fn array_of(bytes: &[u8], name: &str) -> Option<Array> {
    let mut archive = open_archive(Cursor::new(bytes)).ok()?;
    read_array(&mut archive, name).ok()?
}

/// Returns the bytes of an archive. It carries no dates, so equal arrays give equal bytes.
pub fn write_npz<'a>(arrays: impl IntoIterator<Item = (&'a str, Array)>) -> io::Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored);
    for (name, array) in arrays {
        zip.start_file(format!("{name}.npy"), options)?;
        zip.write_all(&array.to_npy()?)?;
    }
    Ok(zip.finish()?.into_inner())
}

/// Opens an archive, unless it has no arrays or too many.
pub(crate) fn open_archive<R: Read + Seek>(source: R) -> Result<ZipArchive<R>, ReadError> {
    let archive = ZipArchive::new(source).map_err(not_an_archive)?;
    match archive.file_names().filter(|name| name.ends_with(".npy")).count() {
        0 => Err(ReadError::new(
            "this zip archive holds no .npy arrays; unpack it, or save a spreadsheet as CSV",
        )),
        1..=MAX_ARRAYS => Ok(archive),
        _ => Err(ReadError::new(format!("it has over {MAX_ARRAYS} arrays"))),
    }
}

impl<R: Read + Seek> NamedArrays for ZipArchive<R> {
    fn names(&self) -> Vec<String> {
        self.file_names().filter_map(|name| name.strip_suffix(".npy")).map(String::from).collect()
    }

    fn table(&mut self, name: &str) -> Result<CellTable, ReadError> {
        let bytes = unpack_member(self, name, MAX_UNPACKED_MIB)?.unwrap_or_default();
        npy::read_table(&bytes)
    }

    fn shape(&mut self, name: &str) -> Option<Vec<u64>> {
        npy::read_shape(self.by_name(&format!("{name}.npy")).ok()?)
    }

    /// Returns the member's size in bytes, since every value takes at least one.
    fn size_bound(&mut self, name: &str) -> usize {
        self.by_name(&format!("{name}.npy")).map_or(usize::MAX, |member| member.size() as usize)
    }
}

fn read_array(
    archive: &mut ZipArchive<impl Read + Seek>,
    name: &str,
) -> Result<Option<Array>, ReadError> {
    match unpack_member(archive, name, MAX_SPECTRA_MIB)? {
        Some(bytes) => Array::from_npy(&bytes).map(Some),
        None => Ok(None),
    }
}

/// Returns the bytes of the member `NAME.npy`, or `None` if there is no such member.
fn unpack_member(
    archive: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    mebibytes: u64,
) -> Result<Option<Vec<u8>>, ReadError> {
    match archive.by_name(&format!("{name}.npy")) {
        Ok(member) => unpack(member, mebibytes).map(Some),
        Err(ZipError::FileNotFound) => Ok(None),
        Err(cause) => Err(ReadError::new(cause)),
    }
}

fn not_an_archive(cause: ZipError) -> ReadError {
    ReadError::new(format!("not an .npz archive: {cause}"))
}
