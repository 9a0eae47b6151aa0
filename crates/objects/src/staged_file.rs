//! Writes a single file that a user names, outside any store, so that it is never seen in part.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use tempfile::NamedTempFile;

/// Writes `bytes` to a temporary file in the directory of `path`, and flushes them to the disk.
///
/// The caller then persists the file as `path`, where it appears whole or not at all.
pub fn staged(path: &Path, bytes: &[u8]) -> std::io::Result<NamedTempFile> {
    let directory = Path::new(".").join(path.with_file_name(""));
    // `File::create_new` gives the permissions of any new file, not a temporary's private ones.
    let mut file = tempfile::Builder::new().make_in(directory, |path| File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Writes a file whole or not at all, in place of any that is at `path`.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    staged(path, bytes)?.persist(path)?;
    Ok(())
}
