//! Single files that a user names, outside any store.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use tempfile::NamedTempFile;

/// The bytes on disk beside `path`, to be persisted there, so that it appears whole or not at all.
pub fn staged(path: &Path, bytes: &[u8]) -> std::io::Result<NamedTempFile> {
    let directory = Path::new(".").join(path.with_file_name(""));
    // With the permissions of any new file, and not the private ones of a temporary file.
    let mut file = tempfile::Builder::new().make_in(directory, |path| File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}
