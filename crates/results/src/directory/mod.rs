//! A directory of results that a user names, and that other programs and other calls may share.
//!
//! Nothing here replaces a file that acctl did not write, nor a result of another curve unless that
//! is asked for. Every change is made under a `lock`, and is whole or not at all.

mod install;
mod lock;
mod ownership;

use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use acctl_objects::StoreError;

use self::install::{OUTDATED, install, settle, sync_directory, write_durably};
pub(crate) use self::lock::LOCK_PREFIX;
use self::lock::{EntryLock, none_if_missing};
pub use self::ownership::{REPORT_TITLE, is_free_or_own, may_write_report};
use self::ownership::{may_write_index, may_write_result};
use crate::files::{FILE_NAMES, INDEX, POSTERIOR, REPORT, SUMMARY};
use crate::{CurveIdentity, IndexRow, ResultFiles, Summary, index_csv};

/// Changes whenever a file is replaced or written.
#[derive(Clone, Copy, PartialEq)]
pub struct FileStamp {
    inode: u64,
    bytes: u64,
    modified: (i64, i64),
}

impl FileStamp {
    /// Returns `None` unless there is a regular file at `path`.
    fn of(path: &Path) -> io::Result<Option<Self>> {
        let found = none_if_missing(path.metadata())?.filter(fs::Metadata::is_file);
        Ok(found.map(|found| Self {
            inode: found.ino(),
            bytes: found.len(),
            modified: (found.mtime(), found.mtime_nsec()),
        }))
    }
}

/// What is found under the name of a result.
pub enum Occupant {
    /// There is no result, and one may be written.
    Nothing,
    /// There is a result with this summary. Its other files may be damaged.
    Result(Box<Summary>),
    /// A result would replace files that acctl did not write.
    Foreign,
}

/// What became of a result that was offered to a directory.
pub enum Placement {
    /// The name had no result.
    Added,
    /// An earlier result has given way.
    Replaced,
    /// Nothing was changed, since the name belongs to this other curve.
    HeldBy(Box<CurveIdentity>),
    /// Nothing was changed, since the name belongs to files that acctl did not write.
    Foreign,
}

/// A directory of results on a local or a shared file system.
#[derive(Clone)]
pub struct ResultDirectory {
    root: PathBuf,
}

impl ResultDirectory {
    /// Opens a directory to read it. Any replacement that a killed call had begun is finished, if
    /// this process may write there.
    pub fn open(root: &Path) -> Result<Self, StoreError> {
        let directory = Self { root: root.into() };
        for entry in directory.entries()? {
            let Some(name) = entry.strip_prefix(LOCK_PREFIX) else { continue };
            if let Ok(Some(lock)) = EntryLock::take_if_abandoned(&root.join(&entry))
                && settle(&lock.workspace, &root.join(name)).is_ok()
            {
                lock.release();
            }
        }
        Ok(directory)
    }

    /// Opens a directory to write to it, and makes it if it is missing. It fails if the index or
    /// the report would replace a file that acctl did not write.
    pub fn create(root: &Path) -> Result<Self, StoreError> {
        fs::create_dir_all(root).map_err(|cause| {
            StoreError::new("use the directory", root.display().to_string(), cause)
        })?;
        let directory = Self::open(root)?;
        directory.check_index_and_report()?;
        Ok(directory)
    }

    fn check_index_and_report(&self) -> Result<(), StoreError> {
        let index = may_write_index(&self.root.join(INDEX));
        let report = may_write_report(&self.root.join(REPORT));
        for (name, may_write) in [(INDEX, index), (REPORT, report)] {
            if !may_write.map_err(self.failure("read", name))? {
                let cause = "acctl did not write it; move it, or give another --out";
                return Err(self.failure("replace", name)(io::Error::other(cause)));
            }
        }
        Ok(())
    }

    /// Returns the path of an entry, for messages.
    pub fn place(&self, name: &str) -> String {
        self.root.join(name).display().to_string()
    }

    fn failure(&self, action: &'static str, name: &str) -> impl FnOnce(io::Error) -> StoreError {
        move |cause| StoreError::new(action, self.place(name), cause)
    }

    /// Returns the names of all that is in the directory, but for those that are not UTF-8.
    pub fn entries(&self) -> Result<Vec<String>, StoreError> {
        let list = || -> io::Result<Vec<String>> {
            let mut names = Vec::new();
            for entry in self.root.read_dir()? {
                names.extend(entry?.file_name().into_string());
            }
            Ok(names)
        };
        list().map_err(self.failure("list", ""))
    }

    /// Returns the stamp of a result's summary, or `None` if there is none.
    pub fn summary_stamp(&self, name: &str) -> Result<Option<FileStamp>, StoreError> {
        FileStamp::of(&self.root.join(name).join(SUMMARY)).map_err(self.failure("read", name))
    }

    /// Reads a regular file, or returns `None` if there is none. A pipe in its place would block.
    fn read_file(&self, path: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let whole_path = self.root.join(path);
        let read = || match FileStamp::of(&whole_path)? {
            Some(_) => none_if_missing(fs::read(&whole_path)),
            None => Ok(None),
        };
        read().map_err(self.failure("read", path))
    }

    /// Says what is under a name. A result from a newer acctl is an error.
    pub fn occupant(&self, name: &str) -> Result<Occupant, StoreError> {
        let path = format!("{name}/{SUMMARY}");
        match self.read_file(&path)?.map(|bytes| Summary::parse(&bytes, || self.place(&path))) {
            Some(Ok(Some(summary))) => return Ok(Occupant::Result(Box::new(summary))),
            // Another program's summary may have a version too, but not a posterior beside it.
            Some(Err(newer)) if self.root.join(name).join(POSTERIOR).exists() => return Err(newer),
            _ => {}
        }
        let is_free =
            may_write_result(&self.root.join(name)).map_err(self.failure("read", name))?;
        Ok(if is_free { Occupant::Nothing } else { Occupant::Foreign })
    }

    /// Returns the names under which a result would replace one of these `inputs`, which are
    /// absolute paths. A file of a whole result is acctl's own, even if it is given as an input.
    pub fn names_over<'a>(&self, inputs: impl Iterator<Item = &'a Path>) -> Vec<&'a str> {
        let root = self.root.canonicalize().unwrap_or_else(|_| self.root.clone());
        let names = inputs
            .filter(|input| FILE_NAMES.iter().any(|file| input.ends_with(file)))
            .filter_map(|input| input.parent()?.strip_prefix(&root).ok()?.to_str());
        names.filter(|name| matches!(self.read(name), Ok(None))).collect()
    }

    /// Reads all the files of a result. Returns `None` unless they are whole and belong together.
    pub fn read(&self, name: &str) -> Result<Option<ResultFiles>, StoreError> {
        let read = |file: &str| self.read_file(&format!("{name}/{file}"));
        let Some(json) = read(SUMMARY)? else { return Ok(None) };
        let Ok(summary) = serde_json::from_slice(&json) else { return Ok(None) };
        ResultFiles::gather(summary, json, read)
    }

    /// Calls `change` with the workspace of the lock on `name`, and again if the lock is taken
    /// over.
    fn with_lock<T>(
        &self,
        name: &str,
        change: impl Fn(&Path) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let target = self.root.join(name);
        loop {
            let lock = EntryLock::acquire(&self.root, name).map_err(self.failure("write", name))?;
            let settled = || settle(&lock.workspace, &target).map_err(self.failure("write", name));
            let outcome = settled().and_then(|()| change(&lock.workspace));
            if outcome.is_err() && lock.is_lost() {
                continue;
            }
            // A replacement that cannot be finished now keeps its files in the workspace.
            if settled().is_ok() {
                lock.release();
            }
            return outcome;
        }
    }

    /// Stores a result under `name`, if that is free or holds a result of the same curve. With
    /// `overwrites`, it may also hold that of another.
    pub fn store(
        &self,
        name: &str,
        result: &ResultFiles,
        overwrites: bool,
    ) -> Result<Placement, StoreError> {
        let curve = CurveIdentity::of(&result.summary.provenance);
        self.with_lock(name, |workspace| {
            let placement = match self.occupant(name)? {
                Occupant::Nothing => Placement::Added,
                Occupant::Foreign => return Ok(Placement::Foreign),
                Occupant::Result(summary) => {
                    let holder = CurveIdentity::of(&summary.provenance);
                    if !overwrites && !holder.is_same_curve_as(&curve) {
                        return Ok(Placement::HeldBy(Box::new(holder)));
                    }
                    Placement::Replaced
                }
            };
            install(workspace, &self.root.join(name), result)
                .map_err(self.failure("write", name))?;
            Ok(placement)
        })
    }

    /// Returns whether the result under this name is marked as one that the index leaves out.
    pub fn is_outdated(&self, name: &str) -> bool {
        self.root.join(name).join(OUTDATED).exists()
    }

    /// Marks a result as one that the index leaves out until it is stored again, unless it has
    /// changed since its summary had this `stamp`. Its files stay.
    pub fn mark_outdated(
        &self,
        name: &str,
        stamp: FileStamp,
        reason: &str,
    ) -> Result<(), StoreError> {
        self.with_lock(name, |workspace| {
            if self.summary_stamp(name)? != Some(stamp) || self.is_outdated(name) {
                return Ok(());
            }
            let staged = workspace.join(OUTDATED);
            write_durably(&staged, format!("{reason}\n").as_bytes())
                .and_then(|()| fs::rename(&staged, self.root.join(name).join(OUTDATED)))
                .map_err(self.failure("write", name))
        })
    }

    /// Returns the stamp of the index, or `None` if there is none.
    pub fn index_stamp(&self) -> Result<Option<FileStamp>, StoreError> {
        // Opening the file makes NFS ask its server, where it might answer from memory.
        let path = self.root.join(INDEX);
        drop(path.is_file().then(|| fs::File::open(&path)));
        FileStamp::of(&path).map_err(self.failure("read", INDEX))
    }

    /// Returns the bytes of the index, which are none if there is no index.
    pub fn index(&self) -> Result<Vec<u8>, StoreError> {
        Ok(self.read_file(INDEX)?.unwrap_or_default())
    }

    /// Returns the rows of the curves that the index lists as failed.
    pub fn failures(&self) -> Result<Vec<IndexRow>, StoreError> {
        Ok(index_csv::failures(&self.index()?))
    }

    /// Writes the report and then the index, unless the index no longer has this `stamp`. Returns
    /// whether it did.
    pub fn publish(
        &self,
        stamp: Option<FileStamp>,
        report: &[u8],
        index: &[u8],
    ) -> Result<bool, StoreError> {
        self.with_lock(INDEX, |workspace| {
            if self.index_stamp()? != stamp {
                return Ok(false);
            }
            self.check_index_and_report()?;
            for (name, bytes) in [(REPORT, report), (INDEX, index)] {
                write_durably(&workspace.join(name), bytes).map_err(self.failure("write", name))?;
            }
            for name in [REPORT, INDEX] {
                fs::rename(workspace.join(name), self.root.join(name))
                    .map_err(self.failure("write", name))?;
            }
            sync_directory(&self.root);
            Ok(true)
        })
    }
}
