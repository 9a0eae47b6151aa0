//! Unpacks the members of a checkpoint's zip archive, each within a limit on its size.

use std::fmt::Display;
use std::io::{Cursor, Read};

use zip::ZipArchive;

/// This member describes the saved objects. Every checkpoint has one.
pub(super) const PICKLE_MEMBER: &str = "data.pkl";

/// The zip archive that `torch.save` writes.
pub(super) struct CheckpointArchive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    /// All members are in one directory, whose name varies. This is it, with its closing `/`.
    directory: String,
}

impl<'a> CheckpointArchive<'a> {
    /// Opens the bytes of a `.pt` file, and finds the directory that holds the pickle.
    pub(super) fn open(bytes: &'a [u8]) -> Result<Self, String> {
        let not_a_checkpoint = "it is cut short, or not a checkpoint saved by PyTorch 1.6 or later";
        let zip = ZipArchive::new(Cursor::new(bytes)).map_err(|_| not_a_checkpoint)?;
        let directory = zip.file_names().find_map(|name| name.strip_suffix(PICKLE_MEMBER));
        let directory = directory.ok_or(not_a_checkpoint)?.into();
        Ok(Self { zip, directory })
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(&format!("{}{name}", self.directory)).is_some()
    }

    /// Unpacks a member of at most `max_bytes`. Reading it to its end verifies its checksum.
    pub(super) fn read(&mut self, name: &str, max_bytes: u64) -> Result<Vec<u8>, String> {
        let damaged = |cause: &dyn Display| format!("its member {name} is damaged: {cause}");
        let path = format!("{}{name}", self.directory);
        let member = self.zip.by_name(&path).map_err(|cause| damaged(&cause))?;
        if member.size() > max_bytes {
            return Err(format!("its member {name} unpacks to more than acctl takes"));
        }

        // The stated size may be wrong, so the reading is limited too.
        let mut bytes = Vec::new();
        member.take(max_bytes + 1).read_to_end(&mut bytes).map_err(|cause| damaged(&cause))?;
        if bytes.len() as u64 > max_bytes {
            return Err(damaged(&"it is too long"));
        }
        Ok(bytes)
    }
}
