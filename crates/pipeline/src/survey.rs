//! Opens each file of a campaign once, to list the curves that are wanted from it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use acctl_formats::{ManifestEntry, ReadError, ReadOptions, choose, read_bytes};
use acctl_objects::sha256;
use rayon::prelude::*;

use crate::curve_overrides::CurveOverrides;
use crate::opened_file::OpenedFile;
use crate::task::CurveTraits;

/// Says where one curve of a campaign is found. It may also stand for a file that cannot be read.
pub(crate) struct CurveSource {
    /// This is the index of the manifest entry that asks for the curve.
    pub(crate) entry: usize,
    /// This is the index of the first entry with the same file and companions. Curves that agree in
    /// it can share one opened file.
    pub(crate) first_entry: usize,
    /// This says which of the file's curves is meant, or why none can be had.
    pub(crate) in_file: Result<CurveInFile, ReadError>,
    /// What came from a pipe is kept here, since it cannot be read again.
    pub(crate) piped: Option<Arc<OpenedFile>>,
    /// This is `None` if not even the file's bytes can be read.
    pub(crate) file: Option<Arc<SurveyedFile>>,
}

/// What a file held when it was opened.
pub(crate) struct SurveyedFile {
    pub(crate) sha256: String,
    /// These are the names of its curves that the campaign does not ask for.
    pub(crate) other_curves: Vec<String>,
}

/// Picks out one of the curves of a file.
#[derive(Clone)]
pub(crate) struct CurveInFile {
    /// The name is empty if the file has no other curve.
    pub(crate) name: String,
    pub(crate) index: usize,
    pub(crate) is_self_energy: bool,
    pub(crate) traits: CurveTraits,
}

impl CurveSource {
    /// Returns the curve's name in its file, which is empty if it has none or cannot be read.
    pub(crate) fn name_in_file(&self) -> &str {
        self.in_file.as_ref().map_or("", |curve| &curve.name)
    }
}

/// Lists the curves that `entries` ask for, file by file in the order of each file's first entry.
///
/// `paths` has the absolute path of each entry's file. The files are opened in parallel.
pub(crate) fn find_curves(
    entries: &[ManifestEntry],
    paths: &[PathBuf],
    options: &ReadOptions,
) -> Vec<CurveSource> {
    let groups = group_by_files(entries, paths);
    groups.par_iter().flat_map_iter(|group| curves_of_group(entries, group, options)).collect()
}

/// Groups the indices of the entries that have the same file and the same companions.
fn group_by_files(entries: &[ManifestEntry], paths: &[PathBuf]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let mut group_of_files = HashMap::new();
    for (index, entry) in entries.iter().enumerate() {
        let files = (&paths[index], &entry.companions);
        let group = *group_of_files.entry(files).or_insert(groups.len());
        if group == groups.len() {
            groups.push(Vec::new());
        }
        groups[group].push(index);
    }
    groups
}

/// Opens the files that a group of entries shares, and lists the curves that those ask for.
fn curves_of_group(
    entries: &[ManifestEntry],
    group: &[usize],
    options: &ReadOptions,
) -> Vec<CurveSource> {
    let first_entry = group[0];
    let files = &entries[first_entry];
    let opened = match OpenedFile::read(files, options) {
        Ok(opened) => Arc::new(opened),
        // A file fails once, however many entries name it.
        Err(error) => {
            let in_file = Err(error);
            let bytes = files.file.is_file().then(|| read_bytes(&files.file).ok()).flatten();
            let file = bytes.map(|bytes| {
                Arc::new(SurveyedFile { sha256: sha256(&bytes), other_curves: Vec::new() })
            });
            return vec![CurveSource {
                entry: first_entry,
                first_entry,
                in_file,
                piped: None,
                file,
            }];
        }
    };
    let can_be_read_again =
        files.companions.values().all(|path| path.is_file()) && files.file.is_file();
    let piped = if can_be_read_again { None } else { Some(opened.clone()) };

    let mut found = Vec::new();
    let mut is_wanted = vec![false; opened.curves.len()];
    let mut first_failed_entry = None;
    let mut wanted_in_vain = Vec::new();
    for &entry in group {
        let wanted = match &entries[entry].curve {
            Some(name) => std::slice::from_ref(name),
            None => &options.select,
        };
        match choose(&files.file, &opened.curves, wanted) {
            Ok(indices) => {
                let own =
                    CurveOverrides::of(&entries[entry]).unwrap_or_default().over_reading(options);
                for index in indices {
                    let curve = &opened.curves[index];
                    let in_file = CurveInFile {
                        name: curve.name.clone(),
                        index,
                        is_self_energy: curve.is_self_energy(),
                        traits: CurveTraits::of(curve, &own),
                    };
                    is_wanted[index] = true;
                    found.push((entry, Ok(in_file)));
                }
            }
            Err(_) => {
                first_failed_entry.get_or_insert(entry);
                wanted_in_vain.extend_from_slice(wanted);
            }
        }
    }

    // The entries that ask for curves which the file lacks fail as one, whose error names them all.
    if let Some(entry) = first_failed_entry
        && let Err(error) = choose(&files.file, &opened.curves, &wanted_in_vain)
    {
        found.push((entry, Err(error)));
    }

    let others = opened.curves.iter().zip(is_wanted).filter(|(_, is_wanted)| !is_wanted);
    let file = Some(Arc::new(SurveyedFile {
        sha256: opened.sha256.clone(),
        other_curves: others.map(|(curve, _)| curve.name.clone()).collect(),
    }));
    let source = |(entry, in_file)| CurveSource {
        entry,
        first_entry,
        in_file,
        piped: piped.clone(),
        file: file.clone(),
    };
    found.into_iter().map(source).collect()
}
