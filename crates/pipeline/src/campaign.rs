//! Holds the list of a job's curves, and loads each as a task when its turn comes.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use acctl_formats::{LargeArchive, MAX_LABELS, ManifestEntry, ReadError, ReadOptions, read_bytes};
use acctl_model::Model;
use acctl_objects::sha256;
use acctl_posterior::ALGORITHM;
use acctl_results::{CurveIdentity, InputFile, JobSettings};
use rayon::prelude::*;

use crate::checks::{at_most, check_for_job_kernel};
use crate::curve_overrides::CurveOverrides;
use crate::inputs::{InputKind, absolute_path};
use crate::opened_file::OpenedFile;
use crate::out::result_names;
use crate::survey::{CurveInFile, CurveSource, find_curves};
use crate::task::{CurveContent, CurveTask};
use crate::{FileContents, PipelineError};

/// This many files of many curves stay in memory. Curves are taken in order, so few are needed at
/// once.
const CACHED_FILES: usize = 3;

/// The curves that a list of files holds, each with the settings that are its own.
///
/// It keeps only where each curve is, and reads the data again when [`task`](Self::task) asks for
/// them. So the files of a campaign need not fit in memory together.
pub struct Campaign {
    entries: Vec<ManifestEntry>,
    /// There is one source for each curve. An entry may ask for many.
    sources: Vec<CurveSource>,
    /// There is one identity for each source.
    identities: Vec<CurveIdentity>,
    /// These are the files that were opened last, the newest first.
    cache: Mutex<VecDeque<CachedFile>>,
}

struct CachedFile {
    /// This is the index of the first entry that names the file with these companions.
    first_entry: usize,
    opened: Arc<OpenedFile>,
}

/// Refuses a curve that is asked for twice. `paths` has the absolute path of each entry's file.
fn check_curves_are_distinct(
    sources: &[CurveSource],
    paths: &[PathBuf],
) -> Result<(), PipelineError> {
    let mut seen = HashSet::new();
    for source in sources {
        let file = &paths[source.entry];
        let name = source.name_in_file();
        if !seen.insert((file, name)) {
            let file = file.display();
            let cause = if name.is_empty() {
                format!("{file} is named twice")
            } else {
                format!("the curve {name} of {file} is named twice")
            };
            return Err(PipelineError::Invalid(cause));
        }
    }
    Ok(())
}

impl Campaign {
    /// Opens each entry's file to see which curves it holds.
    ///
    /// A file that cannot be read stays in the campaign, as a curve that will fail. It is an error
    /// if the same curve is asked for twice, or if an entry's settings cannot be read.
    pub fn survey(
        entries: Vec<ManifestEntry>,
        options: &ReadOptions,
        kind: InputKind,
    ) -> Result<Self, PipelineError> {
        let mut label_names = BTreeSet::new();
        for entry in &entries {
            label_names.extend(CurveOverrides::of(entry)?.labels.into_keys());
        }
        at_most(label_names.len(), MAX_LABELS, "labels in the manifest")?;

        let paths: Vec<PathBuf> =
            entries.par_iter().map(|entry| absolute_path(&entry.file)).collect();
        let sources = find_curves(&entries, &paths, options);
        check_curves_are_distinct(&sources, &paths)?;

        let origins: Vec<String> = paths.par_iter().map(|path| kind.origin_of(path)).collect();
        let identify = |source: &CurveSource| {
            let sha256 = source.file.as_ref().map(|file| file.sha256.clone()).unwrap_or_default();
            let input = InputFile { path: origins[source.entry].clone(), sha256 };
            let values = source.in_file.as_ref().map(|curve| curve.traits.values_sha256.clone());
            CurveIdentity::new(input, source.name_in_file(), options, values.ok())
        };
        let identities = sources.iter().map(identify).collect();
        Ok(Self { entries, sources, identities, cache: Mutex::default() })
    }

    /// Refuses settings that have no meaning for the job's kernel, unless some curve has another
    /// kernel. In that case they are checked for each curve as it is read.
    pub fn check_kernels(&self, settings: &JobSettings) -> Result<(), PipelineError> {
        let mut kernels =
            self.sources.iter().filter_map(|source| source.in_file.as_ref().ok()?.traits.kernel);
        if kernels.any(|kernel| kernel != settings.reading.kernel()) {
            return Ok(());
        }
        check_for_job_kernel(settings)
    }

    /// Returns the identity of each curve, with its file and its name within that.
    pub fn curves(&self) -> &[CurveIdentity] {
        &self.identities
    }

    /// Returns whether the campaign has all the curves of the file that holds this one.
    pub fn has_whole_file(&self, position: usize) -> bool {
        self.sources[position].file.as_ref().is_some_and(|file| file.other_curves.is_empty())
    }

    /// Returns the curves that each file has, whether or not the campaign asks for them, but for
    /// those at the positions that have `failed`.
    pub(crate) fn file_contents(&self, failed: &HashSet<usize>) -> FileContents<'_> {
        let mut contents = FileContents::default();
        let mut seen_files = HashSet::new();
        for (position, (source, curve)) in self.sources.iter().zip(&self.identities).enumerate() {
            let Some(file) = &source.file else { continue };
            let found = source.in_file.as_ref().ok().filter(|_| !failed.contains(&position));
            contents.add(curve, found.map(|found| found.name.as_str()));
            if seen_files.insert(source.first_entry) {
                contents.add(curve, file.other_curves.iter().map(String::as_str));
            }
        }
        contents
    }

    /// Returns the names that the curves' results get in a directory that has no others.
    pub fn names(&self) -> Vec<String> {
        result_names::when_alone(&self.identities)
    }

    /// Returns a hash of all that the results depend on: the inputs, the model and the settings.
    ///
    /// `report` is given the error of each file that cannot be read. It is an error if none can be
    /// read, or if one is a pipe, which cannot be read again.
    pub fn digest(
        &self,
        model: &Model,
        settings: &JobSettings,
        report: impl Fn(&str),
    ) -> Result<String, PipelineError> {
        if let Some(source) = self.sources.iter().find(|source| source.piped.is_some()) {
            let file = self.entries[source.entry].file.display();
            let cause = format!("{file} is a pipe; save it to a file first");
            return Err(PipelineError::Invalid(cause));
        }

        // Each curve's provenance, or its error, is hashed together with the digest so far.
        let mut digest = ALGORITHM.to_string();
        let mut has_readable_curve = false;
        for position in 0..self.sources.len() {
            let provenance_or_error = match self.task(position, "", settings) {
                Ok(task) => {
                    has_readable_curve = true;
                    Ok(task.provenance(model, settings))
                }
                Err(error) => {
                    let message = error.to_string();
                    report(&message);
                    Err(message)
                }
            };
            let json = serde_json::json!([digest, provenance_or_error]);
            digest = sha256(json.to_string().as_bytes());
        }

        if !has_readable_curve {
            return Err(PipelineError::Refused("no input can be read".into()));
        }
        Ok(digest)
    }

    /// Loads the curve at this position in [`curves`](Self::curves), as a task whose result will be
    /// called `name`.
    pub fn task(
        &self,
        position: usize,
        name: &str,
        settings: &JobSettings,
    ) -> Result<CurveTask, PipelineError> {
        let source = &self.sources[position];
        let entry = &self.entries[source.entry];
        let CurveInFile { name: name_in_file, index, is_self_energy, traits } =
            source.in_file.clone()?;
        let mut overrides = CurveOverrides::of(entry)?;
        if is_self_energy {
            overrides.mark_as_self_energy();
        }

        let is_whole_file = name_in_file.is_empty()
            && entry.companions.is_empty()
            && LargeArchive::open(&entry.file).is_none();
        let (content, file_sha256) = if is_whole_file {
            let bytes = match &source.piped {
                Some(opened) => opened.bytes.clone(),
                None => read_bytes(&entry.file)?,
            };
            let file_sha256 = sha256(&bytes);
            (CurveContent::File(bytes.into()), file_sha256)
        } else {
            let opened = self.open_cached(source, &settings.reading)?;
            let found = opened.curves.get(index).filter(|curve| curve.name == name_in_file);
            let curve = found.ok_or_else(|| {
                let cause = format!("{} changed while it was being read", entry.file.display());
                PipelineError::Refused(cause)
            })?;
            overrides.companions = opened.companion_inputs();
            // Where both have a label, the manifest's replaces the file's.
            overrides.labels = curve.labels.clone().into_iter().chain(overrides.labels).collect();
            (CurveContent::Part(Box::new(curve.clone())), opened.sha256.clone())
        };

        // Once the survey has applied the job's `select`, even an empty name must replace that.
        let was_selected = !settings.reading.select.is_empty();
        if was_selected || !name_in_file.is_empty() {
            overrides.part = Some(name_in_file);
        }

        let surveyed = &self.identities[position].input;
        Ok(CurveTask {
            name: name.into(),
            file: entry.file.clone(),
            traits: (file_sha256 == surveyed.sha256).then_some(traits),
            input: InputFile { path: surveyed.path.clone(), sha256: file_sha256 },
            own: overrides,
            content,
        })
    }

    /// Returns the opened file of a curve, and reads it only if it is not in memory.
    fn open_cached(
        &self,
        source: &CurveSource,
        options: &ReadOptions,
    ) -> Result<Arc<OpenedFile>, ReadError> {
        // The lock is held while a file is read, so that threads which want it do not each read it.
        // A panic during that leaves the cache as it was, so other curves may go on using it.
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(opened) = &source.piped {
            return Ok(opened.clone());
        }
        let first_entry = source.first_entry;
        if let Some(cached) = cache.iter().find(|cached| cached.first_entry == first_entry) {
            return Ok(cached.opened.clone());
        }

        let opened = Arc::new(OpenedFile::read(&self.entries[first_entry], options)?);
        cache.truncate(CACHED_FILES - 1);
        cache.push_front(CachedFile { first_entry, opened: opened.clone() });
        Ok(opened)
    }
}
