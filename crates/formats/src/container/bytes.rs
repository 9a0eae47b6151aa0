//! Reads and decompresses a file's bytes, within limits on their size.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use crate::ReadError;

pub(crate) const MAX_INPUT_MIB: u64 = 32;
/// A gzip file, or one array of an archive, may unpack to at most this many MiB.
pub(crate) const MAX_UNPACKED_MIB: u64 = 128;
/// A buffer grows step by step up to this size, and then takes room for the whole limit at once.
const SMALL_BUFFER_BYTES: u64 = 4 << 20;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];

/// Returns the contents of an input file, unless it is larger than 32 MiB.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, ReadError> {
    read_at_most(path, MAX_INPUT_MIB)
}

/// Returns the contents of a file, unless it is larger than this many MiB.
pub fn read_at_most(path: &Path, mebibytes: u64) -> Result<Vec<u8>, ReadError> {
    let cause = match read_file_within(path, mebibytes) {
        Ok(Some(bytes)) => return Ok(bytes),
        Ok(None) => format!("the file is larger than {mebibytes} MiB"),
        Err(cause) => cause.to_string(),
    };
    Err(ReadError::new(cause).in_file(path))
}

/// Reads a whole file, or returns `None` if it is over the limit.
fn read_file_within(path: &Path, mebibytes: u64) -> io::Result<Option<Vec<u8>>> {
    let file = File::open(path)?;
    if file.metadata()?.len() > mebibytes << 20 {
        return Ok(None);
    }
    // A pipe has no length to check beforehand, so the reading itself is limited too.
    read_stream_within(file, mebibytes)
}

/// Reads a whole stream, or returns `None` if it is over the limit.
fn read_stream_within(stream: impl Read, mebibytes: u64) -> io::Result<Option<Vec<u8>>> {
    let mut limited = stream.take(mebibytes << 20);
    let mut bytes = Vec::new();
    let length = limited.by_ref().take(SMALL_BUFFER_BYTES).read_to_end(&mut bytes)?;
    if length as u64 == SMALL_BUFFER_BYTES {
        // Doubling the buffer all the way would take three times the limit, whereas reserved pages
        // that stay unused cost nothing.
        bytes.reserve_exact(limited.limit() as usize + 1);
        limited.read_to_end(&mut bytes)?;
    }

    let is_at_end = limited.into_inner().read(&mut [0])? == 0;
    Ok(is_at_end.then_some(bytes))
}

/// Reads all of a stream that is being decompressed, unless it gives more than this many MiB.
pub(crate) fn unpack(stream: impl Read, mebibytes: u64) -> Result<Vec<u8>, ReadError> {
    read_stream_within(stream, mebibytes)
        .map_err(|cause| ReadError::new(format!("its compressed data are damaged: {cause}")))?
        .ok_or_else(|| ReadError::new(format!("it unpacks to over {mebibytes} MiB")))
}

/// Removes one layer of gzip, if there is one.
pub(crate) fn gunzip(bytes: &[u8]) -> Result<Cow<'_, [u8]>, ReadError> {
    if !bytes.starts_with(GZIP_MAGIC) {
        return Ok(Cow::Borrowed(bytes));
    }
    unpack(MultiGzDecoder::new(bytes), MAX_UNPACKED_MIB).map(Cow::Owned)
}
