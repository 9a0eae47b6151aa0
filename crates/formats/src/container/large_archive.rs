//! Recognises an .npz or HDF5 file that is too large to be held in memory, and is read in parts.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use super::bytes::MAX_INPUT_MIB;
use super::{hdf5, npz};
use crate::ReadError;

/// A larger archive is refused, since it is read once in full for its hash.
const MAX_ARCHIVE_MIB: u64 = 64 << 10;
/// The signature of HDF5 lies within this many bytes.
const SIGNATURE_BYTES: u64 = 1 << 20;

/// An open archive of over 32 MiB, of which only the arrays that are wanted are read.
pub struct LargeArchive {
    pub(crate) file: File,
    pub(crate) is_npz: bool,
}

impl LargeArchive {
    /// Opens the file at `path` if it is such an archive, and otherwise returns `None`.
    pub fn open(path: &Path) -> Option<Self> {
        // Opening a pipe would use it up, so its size is asked first.
        let size = path.metadata().ok()?.len();
        if size <= MAX_INPUT_MIB << 20 || size > MAX_ARCHIVE_MIB << 20 {
            return None;
        }
        let mut file = File::open(path).ok()?;
        let mut start = Vec::new();
        file.by_ref().take(SIGNATURE_BYTES).read_to_end(&mut start).ok()?;
        file.rewind().ok()?;
        let is_npz = start.starts_with(npz::MAGIC);
        (is_npz || hdf5::is_hdf5(&start)).then_some(Self { file, is_npz })
    }

    /// Passes the whole file to `read`, as for its hash. `path` only names the file in errors.
    pub fn read_whole<T>(
        &mut self,
        path: &Path,
        read: impl FnOnce(&File) -> io::Result<T>,
    ) -> Result<T, ReadError> {
        let result = read(&self.file).and_then(|value| self.file.rewind().map(|()| value));
        result.map_err(|cause| ReadError::new(cause).in_file(path))
    }
}
