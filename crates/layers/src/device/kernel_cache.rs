//! Chooses the directory in which cubecl keeps compiled kernels.
//!
//! cubecl does not record which GPU an entry is for, and a home directory is often shared by unlike
//! nodes. So each model of GPU has its own caches, and a process locks one of them for itself.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

/// This many processes can each have a cache for one model of GPU at the same time.
const MAX_CACHES: usize = 4096;
/// A directory's name must stay well within the 255 bytes that file systems allow.
const MAX_NAME_LENGTH: usize = 200;

/// A cache directory, which no other process uses for as long as this exists.
pub(super) struct KernelCache {
    pub(super) directory: PathBuf,
    _lock: File,
}

impl KernelCache {
    /// Takes the first free cache under `root` for the GPUs that `description` describes.
    pub(super) fn lock(root: &Path, description: &str) -> io::Result<Self> {
        let safe = |letter: char| if letter.is_ascii_alphanumeric() { letter } else { '-' };
        let name: String = description.chars().map(safe).take(MAX_NAME_LENGTH).collect();
        for number in 0..MAX_CACHES {
            let directory = root.join(&name).join(number.to_string());
            fs::create_dir_all(&directory)?;
            let lock = File::options().append(true).create(true).open(directory.join("lock"))?;
            match lock.try_lock() {
                Ok(()) => return Ok(Self { directory, _lock: lock }),
                Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(cause)) => return Err(cause),
            }
        }
        Err(io::Error::other("every cache is in use"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cache_is_used_again_but_never_by_two_at_once_or_for_another_gpu() {
        let root = tempfile::tempdir().unwrap();
        let lock = |description| KernelCache::lock(root.path(), description).unwrap();
        let first = lock("NVIDIA A100");
        let directory = first.directory.clone();
        assert_ne!(lock("NVIDIA A100").directory, directory);

        drop(first);
        assert_ne!(lock("NVIDIA H100").directory, directory);
        assert_eq!(lock("NVIDIA A100").directory, directory);
        let hostile = lock("../../GPU").directory.canonicalize().unwrap();
        assert!(hostile.starts_with(root.path().canonicalize().unwrap()));
    }
}
