//! The curves that a list of files holds, each with the settings that are its own.

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use acctl_formats::{
    CompanionFiles, ManifestEntry, RawCurve, ReadError, ReadOptions, choose, read_bytes, split,
};
use acctl_model::Model;
use acctl_objects::sha256;
use acctl_results::{InputFile, JobSettings};
use rayon::prelude::*;

use crate::curve_overrides::CurveOverrides;
use crate::inputs::locate;
use crate::task::{CurveContent, CurveTask};
use crate::{PipelineError, result_names};

/// Files of many curves that stay in memory. Curves are taken in order, so few are needed at once.
const KEPT_OPEN: usize = 3;

/// A file that has been read, with any that go with it.
struct Opened {
    bytes: Vec<u8>,
    sha256: String,
    companions: CompanionFiles,
    parts: Vec<RawCurve>,
}

/// One curve, or a file that cannot be read.
struct Item {
    /// Places among the entries: its own, and the first with the same files.
    entry: usize,
    first: usize,
    /// Its name, which is empty if it is alone in its file, and its place there.
    part: Result<(String, usize), ReadError>,
    /// What a pipe gave, since that cannot be read again.
    piped: Option<Arc<Opened>>,
}

pub struct Campaign {
    entries: Vec<ManifestEntry>,
    /// Of each entry's file.
    locations: Vec<PathBuf>,
    items: Vec<Item>,
    is_surveyed: bool,
    open: Mutex<VecDeque<(usize, Arc<Opened>)>>,
}

fn open(entry: &ManifestEntry, options: &ReadOptions) -> Result<Opened, ReadError> {
    let read = |(&role, path): (_, &PathBuf)| Ok((role, (path.clone(), read_bytes(path)?)));
    let bytes = read_bytes(&entry.file)?;
    let companions: CompanionFiles =
        entry.companions.iter().map(read).collect::<Result<_, ReadError>>()?;
    let parts = split(&entry.file, &bytes, &companions, options)?;
    Ok(Opened { sha256: sha256(&bytes), bytes, companions, parts })
}

/// The items of entries that have the same files.
fn items(entries: &[ManifestEntry], group: &[usize], options: &ReadOptions) -> Vec<Item> {
    let (first, files) = (group[0], &entries[group[0]]);
    let opened = open(files, options).map(Arc::new);
    let is_piped = !files.companions.values().chain([&files.file]).all(|path| path.is_file());
    let piped = opened.clone().ok().filter(|_| is_piped);
    let of_entry = |&entry: &usize| {
        let own = entries[entry].curve.as_slice();
        let chosen = opened.as_ref().map_err(Clone::clone).and_then(|opened| {
            let places = choose(
                &files.file,
                &opened.parts,
                if own.is_empty() { &options.select } else { own },
            )?;
            Ok(places.into_iter().map(|k| Ok((opened.parts[k].name.clone(), k))).collect())
        });
        let (parts, piped): (Vec<_>, _) =
            (chosen.unwrap_or_else(|error| vec![Err(error)]), piped.clone());
        parts.into_iter().map(move |part| Item { entry, first, part, piped: piped.clone() })
    };
    let mut items: Vec<Item> = group.iter().flat_map(of_entry).collect();
    // A file fails once, however many rows name it.
    let mut has_failed = false;
    items.retain(|item| item.part.is_ok() || !std::mem::replace(&mut has_failed, true));
    items
}

impl Campaign {
    /// Takes each file for one curve, without opening it.
    pub(crate) fn of_files(files: Vec<PathBuf>) -> Self {
        let item = |entry| Item { entry, first: entry, part: Ok((String::new(), 0)), piped: None };
        let items = (0..files.len()).map(item).collect();
        let locations = files.iter().map(|file| locate(file)).collect();
        let entries = files
            .into_iter()
            .map(|file| ManifestEntry { file, ..ManifestEntry::default() })
            .collect();
        Self { entries, locations, items, is_surveyed: false, open: Mutex::default() }
    }

    /// Opens each file to see what it holds. One that cannot be read stays, as a curve that fails.
    pub fn survey(
        entries: Vec<ManifestEntry>,
        options: &ReadOptions,
    ) -> Result<Self, PipelineError> {
        let locations: Vec<PathBuf> = entries.par_iter().map(|entry| locate(&entry.file)).collect();
        let (mut groups, mut known) = (Vec::<Vec<usize>>::new(), HashMap::new());
        for (k, entry) in entries.iter().enumerate() {
            let group = *known.entry((&locations[k], &entry.companions)).or_insert(groups.len());
            groups.resize(known.len(), Vec::new());
            groups[group].push(k);
        }
        let items =
            groups.par_iter().flat_map_iter(|group| items(&entries, group, options)).collect();
        let campaign =
            Self { entries, locations, items, is_surveyed: true, open: Mutex::default() };
        let mut seen = HashSet::new();
        if let Some((file, part)) = campaign.curves().find(|curve| !seen.insert(*curve)) {
            let curve =
                if part.is_empty() { String::new() } else { format!("the curve {part} of ") };
            return Err(PipelineError::Invalid(format!(
                "{curve}{} is named twice",
                file.display()
            )));
        }
        Ok(campaign)
    }

    /// Each curve's file, as an absolute path, and its name within that.
    pub fn curves(&self) -> impl ExactSizeIterator<Item = (&Path, &str)> {
        self.items.iter().map(|item| {
            (&*self.locations[item.entry], item.part.as_ref().map_or("", |(name, _)| name))
        })
    }

    /// The names of their results, in a directory that has no others.
    pub fn names(&self) -> Vec<String> {
        result_names::assign(
            &self.curves().collect::<Vec<_>>(),
            &HashMap::new(),
            std::iter::empty(),
        )
    }

    /// A hash of all that the results depend on. `report` is told of the files that cannot be read;
    /// it is an error if that is all of them, or if one is a pipe, which cannot be read again.
    pub fn digest(
        &self,
        model: &Model,
        settings: &JobSettings,
        report: impl Fn(&str),
    ) -> Result<String, PipelineError> {
        if let Some(item) = self.items.iter().find(|item| item.piped.is_some()) {
            let file = self.entries[item.entry].file.display();
            return Err(PipelineError::Invalid(format!(
                "{file} is a pipe; save it to a file first"
            )));
        }
        let (mut digest, mut has_curves) = (String::new(), false);
        for place in 0..self.items.len() {
            let task = self.task(place, "", settings);
            has_curves |= task.is_ok();
            let provenance = task.map(|task| task.provenance(model, settings));
            let facts = provenance.map_err(|error| error.to_string()).inspect_err(|e| report(e));
            digest = sha256(serde_json::json!([digest, facts]).to_string().as_bytes());
        }
        has_curves.then_some(digest).ok_or(PipelineError::Refused("no input can be read".into()))
    }

    fn opened(&self, item: &Item, options: &ReadOptions) -> Result<Arc<Opened>, ReadError> {
        let mut kept = self.open.lock().expect("opening a file does not panic");
        let known = kept.iter().find(|(first, _)| *first == item.first).map(|(_, opened)| opened);
        if let Some(opened) = item.piped.as_ref().or(known) {
            return Ok(opened.clone());
        }
        let opened = Arc::new(open(&self.entries[item.first], options)?);
        kept.truncate(KEPT_OPEN - 1);
        kept.push_front((item.first, opened.clone()));
        Ok(opened)
    }

    /// The curve at this place, ready to be read.
    pub fn task(
        &self,
        place: usize,
        name: &str,
        settings: &JobSettings,
    ) -> Result<CurveTask, PipelineError> {
        let item = &self.items[place];
        let (entry, (part, index)) = (&self.entries[item.entry], item.part.clone()?);
        let (mut own, is_plain) =
            (CurveOverrides::of(entry), part.is_empty() && entry.companions.is_empty());
        let (content, sha256) = if is_plain {
            let piped = item.piped.as_ref().map(|opened| opened.bytes.clone());
            let bytes = piped.map_or_else(|| read_bytes(&entry.file), Ok)?;
            let hash = sha256(&bytes);
            (CurveContent::File(bytes.into()), hash)
        } else {
            let opened = self.opened(item, &settings.reading)?;
            let found = opened.parts.get(index).filter(|found| found.name == part);
            let changed = || {
                PipelineError::Refused(format!(
                    "{} changed while it was being read",
                    entry.file.display()
                ))
            };
            let found = found.ok_or_else(changed)?;
            let input = |(path, bytes): &(PathBuf, Vec<u8>)| InputFile {
                path: locate(path).to_string_lossy().into(),
                sha256: sha256(bytes),
            };
            own.companions =
                opened.companions.iter().map(|(&role, file)| (role, input(file))).collect();
            own.labels = found.labels.clone().into_iter().chain(own.labels).collect();
            (CurveContent::Part(Box::new(found.clone())), opened.sha256.clone())
        };
        let was_chosen = self.is_surveyed && !settings.reading.select.is_empty();
        own.part = Some(part).filter(|part| was_chosen || !part.is_empty());
        let input = InputFile { path: self.locations[item.entry].to_string_lossy().into(), sha256 };
        Ok(CurveTask { name: name.into(), file: entry.file.clone(), input, own, content })
    }
}
