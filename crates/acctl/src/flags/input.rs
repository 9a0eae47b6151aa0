//! These flags say which files to read. They are the same for `run`, `submit` and `inspect`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use acctl_formats::{CompanionRole, ManifestEntry, read_at_most, read_manifest};
use acctl_pipeline::{Campaign, InputKind};
use acctl_results::JobSettings;

use super::reading::ReadingFlags;
use super::usage_error::UsageError;

const MAX_LIST_MIB: u64 = 64;
const MAX_JOB_NAME_BYTES: usize = 100;
const BYTE_ORDER_MARK: &str = "\u{feff}";

/// Says whether the user has given arrays their name.
#[derive(Clone, Copy, clap::ValueEnum)]
enum ArrayNames {
    Named,
    Unnamed,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct InputFlags {
    /// Text, .npy, .npz or HDF5 files, directories of them, or quoted patterns such as
    /// 'runs/**/g*.txt'
    #[arg(required_unless_present_any = ["list", "manifest"], value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// A file that names further inputs, one on each line; - is stdin
    #[arg(long, value_name = "FILE")]
    list: Option<PathBuf>,
    /// A table with a column `file`, and others such as `beta` or labels for each row
    #[arg(long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// A result may replace that of another curve with the same name
    #[arg(long)]
    pub(crate) overwrite: bool,
    /// The inputs are temporary files, in which the Python package passes arrays
    #[arg(long, hide = true)]
    arrays: Option<ArrayNames>,
    #[command(flatten)]
    reading: ReadingFlags,
}

impl InputFlags {
    /// Returns the settings for reading, with the defaults for the rest.
    pub(crate) fn settings(&self) -> JobSettings {
        self.reading.settings()
    }

    /// Finds the input files, and opens each to see which curves it holds.
    pub(crate) fn campaign(&self, settings: &JobSettings) -> anyhow::Result<Campaign> {
        let entries = self.entries()?;
        if entries.is_empty() {
            let message = "the inputs are only the files that other flags name";
            return Err(UsageError::new(message).into());
        }

        // A manifest may give each curve its own scale.
        let presentation = &settings.presentation;
        let has_scale = presentation.tau_unit.is_some() || settings.temperature.is_some();
        if presentation.omega_unit.is_some() && !has_scale && self.manifest.is_none() {
            return Err(UsageError::new("--omega-unit needs --tau-unit or --temperature").into());
        }
        let kind = match self.arrays {
            None => InputKind::Files,
            Some(ArrayNames::Named) => InputKind::NamedArrays,
            Some(ArrayNames::Unnamed) => InputKind::UnnamedArrays,
        };
        let campaign = Campaign::survey(entries, &settings.reading, kind)?;
        campaign.check_kernels(settings).map_err(UsageError::new)?;
        Ok(campaign)
    }

    /// Returns whether `--list` reads stdin.
    pub(crate) fn lists_stdin(&self) -> bool {
        self.list.as_ref().is_some_and(|list| list == "-")
    }

    /// Returns the file name of the first input, list or manifest, as a name for a job.
    pub(crate) fn default_job_name(&self) -> String {
        let first = self.inputs.first().or(self.list.as_ref()).or(self.manifest.as_ref());
        let Some(name) = first.and_then(|path| path.file_name()) else {
            return "job".into();
        };
        let name = name.to_string_lossy();
        name[..name.floor_char_boundary(MAX_JOB_NAME_BYTES)].into()
    }

    /// Returns an entry for each input file, followed by the entries of the manifest.
    fn entries(&self) -> anyhow::Result<Vec<ManifestEntry>> {
        let companions = self.reading.companions();

        // A directory of curves may also hold the companions and the manifest, which are no curves.
        let companion_paths = companions.iter().map(|(_, path)| path);
        let not_curves: Vec<PathBuf> = companion_paths
            .chain(&self.manifest)
            .filter_map(|path| path.canonicalize().ok())
            .collect();
        let mut entries = Vec::new();
        for file in acctl_pipeline::expand(&self.paths()?)? {
            if !is_among(&file, &not_curves) {
                entries.push(ManifestEntry { file, ..ManifestEntry::default() });
            }
        }

        if let Some(manifest) = &self.manifest {
            entries.extend(read_manifest(manifest)?);
        }
        for entry in &mut entries {
            add_companions(entry, &companions);
        }
        Ok(entries)
    }

    /// Returns the inputs on the command line, followed by those in `--list`.
    fn paths(&self) -> anyhow::Result<Vec<PathBuf>> {
        let mut paths = self.inputs.clone();
        if let Some(list) = &self.list {
            paths.extend(read_list(list)?);
        }
        Ok(paths)
    }
}

/// Returns whether `file` is one of `canonical_paths`. It asks the disk only if there are any.
fn is_among(file: &Path, canonical_paths: &[PathBuf]) -> bool {
    !canonical_paths.is_empty()
        && file.canonicalize().is_ok_and(|file| canonical_paths.contains(&file))
}

/// Gives an entry the companions that it lacks. An entry that states its errors in any way takes
/// neither the errors nor the covariance.
fn add_companions(entry: &mut ManifestEntry, companions: &[(CompanionRole, PathBuf)]) {
    let has_errors =
        entry.sigma.is_some() || entry.companions.keys().any(CompanionRole::states_errors);
    for (role, path) in companions {
        if has_errors && role.states_errors() {
            continue;
        }
        entry.companions.entry(*role).or_insert_with(|| path.clone());
    }
}

/// Reads a file with one path on each line, or stdin for `-`. It is an error if there are no paths.
fn read_list(list: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let source = if list == "-" { Path::new("/dev/stdin") } else { list };
    let bytes = read_at_most(source, MAX_LIST_MIB)?;
    let name = list.display();
    anyhow::ensure!(
        !bytes.contains(&0),
        "{name} holds zero bytes, so it is not a list of paths in UTF-8"
    );

    let text = bytes.strip_prefix(BYTE_ORDER_MARK.as_bytes()).unwrap_or(&bytes);
    let lines = text.split(|byte| b"\r\n".contains(byte));
    let paths: Vec<PathBuf> = lines.filter_map(path_on_line).collect();
    anyhow::ensure!(!paths.is_empty(), "{name} names no files");
    Ok(paths)
}

/// Returns the path on a line of a list, or `None` for a blank line. Spaces around the path are
/// dropped, unless there is a file whose name has them.
fn path_on_line(line: &[u8]) -> Option<PathBuf> {
    let trimmed = line.trim_ascii();
    if trimmed.is_empty() {
        return None;
    }
    let as_written = Path::new(OsStr::from_bytes(line));
    if line == trimmed || as_written.exists() {
        Some(as_written.into())
    } else {
        Some(OsStr::from_bytes(trimmed).into())
    }
}
