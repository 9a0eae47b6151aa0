//! The tree of results: a directory for each curve, and an index.
//!
//! A result exists once its `summary.json` does. That file is written last, and holds the hashes
//! of the others.

use std::collections::HashSet;

use acctl_formats::CurveReading;
use acctl_posterior::Analysis;
use serde::Deserialize;

use crate::files::{FILES, SUMMARY};
use crate::summary::FORMAT_VERSION;
use crate::{IndexRow, Provenance, ResultFiles, Summary, index};
use acctl_objects::{Store, StoreError};

const INDEX: &str = "index.csv";
pub const REPORT: &str = "report.html";

/// Whether the top of the tree keeps this name for a file of its own.
pub fn is_reserved(name: &str) -> bool {
    [INDEX, REPORT].iter().any(|reserved| name.eq_ignore_ascii_case(reserved))
}

#[derive(Clone)]
pub struct ResultTree {
    store: Store,
}

impl ResultTree {
    pub fn new(store: Store) -> Self {
        Self { store }
    }

    /// The names that may hold results.
    pub fn names(&self) -> Result<Vec<String>, StoreError> {
        self.store.wait(|objects| objects.directories(""))
    }

    /// `None` if it is missing or damaged. One from a newer acctl is an error, lest it be replaced.
    pub fn summary(&self, name: &str) -> Result<Option<Summary>, StoreError> {
        Ok(self.summary_file(name)?.and_then(|bytes| serde_json::from_slice(&bytes).ok()))
    }

    fn summary_file(&self, name: &str) -> Result<Option<Vec<u8>>, StoreError> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let key = format!("{name}/{SUMMARY}");
        let Some(bytes) = self.store.get(&key)? else { return Ok(None) };
        match serde_json::from_slice(&bytes) {
            Ok(Versioned { format_version: found }) if found > FORMAT_VERSION => {
                let cause = format!("it has format version {found}; upgrade acctl");
                Err(StoreError::new("read", self.store.place(&key), cause))
            }
            _ => Ok(Some(bytes)),
        }
    }

    /// The result under this name, if it is whole and came from the same bytes, model and settings.
    pub fn finished(&self, name: &str, wanted: &Provenance) -> Result<Option<Summary>, StoreError> {
        let Some(summary) = self.summary(name)? else { return Ok(None) };
        let Provenance { input, model, settings } = &summary.provenance;
        if input.sha256 != wanted.input.sha256
            || (model, settings) != (&wanted.model, &wanted.settings)
        {
            return Ok(None);
        }
        Ok(self.bundle(name)?.map(|bundle| bundle.summary))
    }

    /// `None` unless the result is whole.
    #[doc(hidden)]
    pub fn bundle(&self, name: &str) -> Result<Option<ResultFiles>, StoreError> {
        let Some(summary) = self.summary_file(name)? else { return Ok(None) };
        let read = |k: usize| self.store.get(&format!("{name}/{}", FILES[k]));
        Ok(read(0)?
            .zip(read(1)?)
            .and_then(|(first, second)| ResultFiles::verify([first, second, summary])))
    }

    /// The names that have a summary, from one listing, and whether there is an index.
    #[doc(hidden)]
    pub fn survey(&self) -> Result<(HashSet<String>, bool), StoreError> {
        let all = self.store.wait(|objects| objects.tree(""))?;
        let name = |key: &str| Some(key.strip_suffix(SUMMARY)?.strip_suffix('/')?.into());
        let names = all.iter().filter_map(|object| name(&object.key)).collect();
        Ok((names, all.iter().any(|object| object.key == INDEX)))
    }

    /// Stores a result, in place of any under that name.
    pub fn write(
        &self,
        name: &str,
        provenance: Provenance,
        reading: &CurveReading,
        analysis: &Analysis,
    ) -> Result<Summary, StoreError> {
        let bundle = ResultFiles::new(name, provenance, reading, analysis)?;
        self.replace(name, &bundle)?;
        Ok(bundle.summary)
    }

    #[doc(hidden)]
    pub fn replace(&self, name: &str, bundle: &ResultFiles) -> Result<(), StoreError> {
        // An old summary must never stand beside new files.
        self.withdraw(name)?;
        let put = |(file, bytes): (&&str, &Vec<u8>)| {
            self.store.put(&format!("{name}/{file}"), bytes.clone())
        };
        FILES.iter().zip(&bundle.files).try_for_each(put)
    }

    /// Stores a result without overwriting anything. It stops, and says false, at a file that is
    /// already there with other bytes.
    #[doc(hidden)]
    pub fn add(&self, name: &str, bundle: &ResultFiles) -> Result<bool, StoreError> {
        for (file, bytes) in FILES.iter().zip(&bundle.files) {
            let key = format!("{name}/{file}");
            if !self.store.wait(|objects| objects.put_new(&key, bytes.clone().into()))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Makes a result cease to exist.
    #[doc(hidden)]
    pub fn withdraw(&self, name: &str) -> Result<(), StoreError> {
        self.store.delete(&format!("{name}/{SUMMARY}"))
    }

    #[doc(hidden)]
    pub fn withdraw_index(&self) -> Result<(), StoreError> {
        self.store.delete(INDEX)?;
        self.store.delete(REPORT)
    }

    /// The curves that the index lists as failed.
    #[doc(hidden)]
    pub fn failures(&self) -> Result<Vec<IndexRow>, StoreError> {
        Ok(self.store.get(INDEX)?.map_or(Vec::new(), |csv| index::failures(&csv)))
    }

    #[doc(hidden)]
    pub fn write_report(&self, page: String) -> Result<(), StoreError> {
        self.store.put(REPORT, page.into())
    }

    pub fn write_index<'a>(
        &self,
        rows: impl Iterator<Item = &'a IndexRow>,
    ) -> Result<(), StoreError> {
        let csv =
            index::csv(rows).map_err(|e| StoreError::new("write", self.store.place(INDEX), e));
        self.store.put(INDEX, csv?)
    }
}
