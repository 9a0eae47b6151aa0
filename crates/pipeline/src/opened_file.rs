//! Reads an input file with its companion files, and cuts it into its curves.

use std::collections::BTreeMap;

use acctl_formats::{
    CompanionFiles, CompanionRole, LargeArchive, ManifestEntry, RawCurve, ReadError, ReadOptions,
    read_bytes, split, split_large,
};
use acctl_objects::{sha256, sha256_of_stream};
use acctl_results::InputFile;

use crate::curve_overrides::CurveOverrides;
use crate::inputs::absolute_path;

/// A file of curves in memory, with the companion files that hold its times, errors, covariance or
/// signs.
pub(crate) struct OpenedFile {
    /// This is empty for a large archive, which is never in memory as a whole.
    pub(crate) bytes: Vec<u8>,
    /// This is the hash of the whole file, without the companions.
    pub(crate) sha256: String,
    companions: CompanionFiles,
    /// These are all the file's curves, in its order.
    pub(crate) curves: Vec<RawCurve>,
}

impl OpenedFile {
    /// Reads the files that a row of a manifest names.
    pub(crate) fn read(entry: &ManifestEntry, options: &ReadOptions) -> Result<Self, ReadError> {
        let archive = LargeArchive::open(&entry.file);
        let bytes = if archive.is_some() { Vec::new() } else { read_bytes(&entry.file)? };
        let mut companions = CompanionFiles::new();
        for (&role, path) in &entry.companions {
            companions.insert(role, (path.clone(), read_bytes(path)?));
        }
        // A row whose settings cannot be read has been refused before.
        let options = CurveOverrides::of(entry).unwrap_or_default().over_reading(options);
        let (sha256, curves) = match archive {
            Some(mut archive) => (
                archive.read_whole(&entry.file, |file| sha256_of_stream(file))?,
                split_large(&entry.file, archive, &companions, &options)?,
            ),
            None => (sha256(&bytes), split(&entry.file, &bytes, &companions, &options)?),
        };
        Ok(Self { bytes, sha256, companions, curves })
    }

    /// Returns the path and the hash of each companion file, as a result records them.
    pub(crate) fn companion_inputs(&self) -> BTreeMap<CompanionRole, InputFile> {
        let mut inputs = BTreeMap::new();
        for (&role, (path, bytes)) in &self.companions {
            let path = absolute_path(path).to_string_lossy().into();
            inputs.insert(role, InputFile { path, sha256: sha256(bytes) });
        }
        inputs
    }
}
