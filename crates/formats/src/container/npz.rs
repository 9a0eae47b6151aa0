//! NumPy's .npz archives.

use std::io::{self, Cursor, Read, Seek, Write};
use std::path::{Path, PathBuf};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::container::bytes::{MAX_UNPACKED_MIB, unpacked};
use crate::container::cell_table::Table;
use crate::table::array_roles::{Arrays, MAX_ARRAYS};
use crate::{Array, ReadError, container::npy};

pub(crate) const MAGIC: &[u8] = b"PK\x03\x04";
/// Of one array of spectra, unpacked.
const MAX_MIB: u64 = 256;

/// An archive open for reading.
pub struct Npz {
    path: PathBuf,
    archive: ZipArchive<io::BufReader<std::fs::File>>,
}

impl Npz {
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        let open = || {
            let file = io::BufReader::new(std::fs::File::open(path).map_err(ReadError::new)?);
            ZipArchive::new(file).map_err(not_an_archive)
        };
        Ok(Self { path: path.into(), archive: open().map_err(|e| e.in_file(path))? })
    }

    /// `None` if the archive has no array of this name.
    pub fn find(&mut self, name: &str) -> Result<Option<Array>, ReadError> {
        let bytes = member(&mut self.archive, name, MAX_MIB);
        bytes.and_then(|bytes| bytes.map(|bytes| Array::parse(&bytes)).transpose()).map_err(
            |error| error.in_file(format!("{}, array {name}", self.path.display()).as_ref()),
        )
    }

    /// An array that must be there.
    pub fn array(&mut self, name: &str) -> Result<Array, ReadError> {
        self.find(name)?.ok_or_else(|| self.error(format!("it has no array named {name}")))
    }

    /// An error about this archive's contents.
    pub fn error(&self, cause: impl ToString) -> ReadError {
        ReadError::new(cause).in_file(&self.path)
    }
}

fn not_an_archive(cause: ZipError) -> ReadError {
    ReadError::new(format!("not an .npz archive: {cause}"))
}

fn member(
    archive: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    mebibytes: u64,
) -> Result<Option<Vec<u8>>, ReadError> {
    match archive.by_name(&format!("{name}.npy")) {
        Err(ZipError::FileNotFound) => Ok(None),
        member => unpacked(member.map_err(ReadError::new)?, mebibytes).map(Some),
    }
}

/// An array of an archive in memory, if it is there and whole.
pub fn array_of(bytes: &[u8], name: &str) -> Option<Array> {
    Array::parse(&member(&mut archive(bytes).ok()?, name, MAX_MIB).ok()??).ok()
}

pub(crate) fn archive(bytes: &[u8]) -> Result<ZipArchive<Cursor<&[u8]>>, ReadError> {
    let archive = ZipArchive::new(Cursor::new(bytes)).map_err(not_an_archive)?;
    match archive.file_names().filter(|name| name.ends_with(".npy")).count() {
        0 => Err(ReadError::new(
            "this zip archive holds no .npy arrays; unpack it, or save a spreadsheet as CSV",
        )),
        1..=MAX_ARRAYS => Ok(archive),
        _ => Err(ReadError::new(format!("it has over {MAX_ARRAYS} arrays"))),
    }
}

impl Arrays for ZipArchive<Cursor<&[u8]>> {
    fn names(&self) -> Vec<String> {
        self.file_names().filter_map(|name| name.strip_suffix(".npy")).map(String::from).collect()
    }

    fn size(&mut self, name: &str) -> usize {
        self.by_name(&format!("{name}.npy")).map_or(usize::MAX, |member| member.size() as usize)
    }

    fn table(&mut self, name: &str) -> Result<Table, ReadError> {
        npy::table(&member(self, name, MAX_UNPACKED_MIB)?.unwrap_or_default())
    }
}

/// The bytes of an archive. It carries no dates, so equal arrays give equal bytes.
pub fn write_npz<'a>(arrays: impl IntoIterator<Item = (&'a str, Array)>) -> io::Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored);
    for (name, array) in arrays {
        zip.start_file(format!("{name}.npy"), options)?;
        zip.write_all(&array.to_npy()?)?;
    }
    Ok(zip.finish()?.into_inner())
}
