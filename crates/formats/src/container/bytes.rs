//! A file's bytes, within limits.

use std::borrow::Cow;
use std::io::Read;
use std::path::Path;

use crate::ReadError;

const SMALL: u64 = 4 << 20;
const MAX_MIB: u64 = 32;
/// Of a gzip file, and of an array in an archive.
pub(crate) const MAX_UNPACKED_MIB: u64 = 128;

/// The contents of an input file, within the size limit.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, ReadError> {
    read_at_most(path, MAX_MIB)
}

/// A file's bytes, unless there are more than this many MiB of them.
pub fn read_at_most(path: &Path, mebibytes: u64) -> Result<Vec<u8>, ReadError> {
    // A pipe has no length to check beforehand.
    let bytes = std::fs::File::open(path).and_then(|file| match file.metadata()?.len() {
        length if length > mebibytes << 20 => Ok(None),
        _ => take(file, mebibytes),
    });
    let cause = match bytes {
        Ok(Some(bytes)) => return Ok(bytes),
        Ok(None) => format!("the file is larger than {mebibytes} MiB"),
        Err(cause) => cause.to_string(),
    };
    Err(ReadError::new(cause).in_file(path))
}

/// `None` if there is more.
fn take(stream: impl Read, mebibytes: u64) -> std::io::Result<Option<Vec<u8>>> {
    let (limit, mut bytes) = (mebibytes << 20, Vec::new());
    let (mut within, mut next) = (stream.take(limit), [0]);
    // Doubling the buffer all the way would take three times the limit. Unused pages cost nothing.
    if (&mut within).take(SMALL).read_to_end(&mut bytes)? as u64 == SMALL {
        bytes.reserve_exact(within.limit() as usize + 1);
        within.read_to_end(&mut bytes)?;
    }
    Ok((within.into_inner().read(&mut next)? == 0).then_some(bytes))
}

/// All of a stream that is being decompressed.
pub(crate) fn unpacked(stream: impl Read, mebibytes: u64) -> Result<Vec<u8>, ReadError> {
    take(stream, mebibytes)
        .map_err(|cause| ReadError::new(format!("its compressed data are damaged: {cause}")))?
        .ok_or_else(|| ReadError::new(format!("it unpacks to over {mebibytes} MiB")))
}

/// Without one layer of gzip, if there is one.
pub(crate) fn gunzip(bytes: &[u8]) -> Result<Cow<'_, [u8]>, ReadError> {
    match bytes {
        [0x1f, 0x8b, ..] => {
            unpacked(flate2::read::MultiGzDecoder::new(bytes), MAX_UNPACKED_MIB).map(Cow::Owned)
        }
        _ => Ok(bytes.into()),
    }
}
