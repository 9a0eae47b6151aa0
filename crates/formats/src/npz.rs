//! NumPy's .npz archives.

use std::io::{self, Cursor, Read, Write};
use std::path::{Path, PathBuf};

use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::{Array, ReadError};

/// Of one array, unpacked.
const MAX_BYTES: u64 = 256 << 20;

/// An archive open for reading.
pub struct Npz {
    path: PathBuf,
    archive: ZipArchive<io::BufReader<std::fs::File>>,
}

impl Npz {
    pub fn open(path: &Path) -> Result<Self, ReadError> {
        let open = || {
            let file = io::BufReader::new(std::fs::File::open(path).map_err(ReadError::new)?);
            ZipArchive::new(file).map_err(|e| ReadError::new(format!("not an .npz archive: {e}")))
        };
        Ok(Self { path: path.into(), archive: open().map_err(|e| e.in_file(path))? })
    }

    /// `None` if the archive has no array of this name.
    pub fn find(&mut self, name: &str) -> Result<Option<Array>, ReadError> {
        let mut read = || {
            let member = match self.archive.by_name(&format!("{name}.npy")) {
                Err(ZipError::FileNotFound) => return Ok(None),
                member => member.map_err(ReadError::new)?,
            };
            if member.size() > MAX_BYTES {
                return Err(ReadError::new("it unpacks to over 256 MiB"));
            }
            let mut bytes = Vec::new();
            member.take(MAX_BYTES).read_to_end(&mut bytes).map_err(ReadError::new)?;
            Array::parse(&bytes).map(Some)
        };
        read().map_err(|error| {
            error.in_file(format!("{}, array {name}", self.path.display()).as_ref())
        })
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
