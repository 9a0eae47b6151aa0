//! Stores results as a tree, with a directory for each curve and an index, and reads them back.
//!
//! A result exists once its `summary.json` does. That file is written last, and holds the hashes
//! of the others.

use std::collections::HashSet;

use acctl_formats::CurveReading;
use acctl_objects::{Store, StoreError};
use acctl_posterior::Analysis;
use serde::Deserialize;

use crate::files::{POSTERIOR, SPECTRUM, SUMMARY};
use crate::summary::FORMAT_VERSION;
use crate::{IndexRow, Provenance, ResultFiles, Summary, index_csv};

/// The index has this name, at the top of the tree.
pub const INDEX: &str = "index.csv";
/// The report has this name, at the top of the tree.
pub const REPORT: &str = "report.html";

/// Returns whether the top of the tree keeps this name, in any case, for a file of its own.
pub fn is_reserved(name: &str) -> bool {
    [INDEX, REPORT].iter().any(|reserved| name.eq_ignore_ascii_case(reserved))
}

/// Returns the key of one file of the result called `name`.
fn key_of(name: &str, file: &str) -> String {
    format!("{name}/{file}")
}

/// The results of many curves in a store, each under its own name, with their index and report.
#[derive(Clone)]
pub struct ResultTree {
    store: Store,
}

impl ResultTree {
    /// Takes the whole of `store` as the tree. Nothing is read or written yet.
    pub fn new(store: Store) -> Self {
        Self { store }
    }

    /// Returns the names of the tree's directories, each of which may hold a result.
    pub fn names(&self) -> Result<Vec<String>, StoreError> {
        self.store.wait(|objects| objects.directories(""))
    }

    /// Returns a result's summary, or `None` if that is missing or damaged.
    ///
    /// A summary from a newer acctl is an error, so that it is not taken for damaged and replaced.
    pub fn summary(&self, name: &str) -> Result<Option<Summary>, StoreError> {
        let Some(bytes) = self.summary_bytes(name)? else { return Ok(None) };
        Ok(serde_json::from_slice(&bytes).ok())
    }

    /// Reads a result's `summary.json`, and fails if that has a newer format than this acctl knows.
    fn summary_bytes(&self, name: &str) -> Result<Option<Vec<u8>>, StoreError> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }

        let key = key_of(name, SUMMARY);
        let Some(bytes) = self.store.get(&key)? else { return Ok(None) };
        if let Ok(Versioned { format_version }) = serde_json::from_slice(&bytes)
            && format_version > FORMAT_VERSION
        {
            let cause = format!("it has format version {format_version}; upgrade acctl");
            return Err(StoreError::new("read", self.store.place(&key), cause));
        }
        Ok(Some(bytes))
    }

    /// Returns the summary of the result under this name, if the result is whole and came from the
    /// same input bytes, model and settings as `wanted`.
    pub fn finished(&self, name: &str, wanted: &Provenance) -> Result<Option<Summary>, StoreError> {
        let Some(summary) = self.summary(name)? else { return Ok(None) };
        if !summary.provenance.gives_same_result_as(wanted) {
            return Ok(None);
        }
        let result = self.bundle(name)?;
        Ok(result.map(|result| result.summary))
    }

    /// Reads all the files of a result. Returns `None` unless they are whole and belong together.
    #[doc(hidden)]
    pub fn bundle(&self, name: &str) -> Result<Option<ResultFiles>, StoreError> {
        let Some(summary) = self.summary_bytes(name)? else { return Ok(None) };
        let spectrum = self.store.get(&key_of(name, SPECTRUM))?;
        let posterior = self.store.get(&key_of(name, POSTERIOR))?;
        let (Some(spectrum), Some(posterior)) = (spectrum, posterior) else { return Ok(None) };
        Ok(ResultFiles::verify([spectrum, posterior, summary]))
    }

    /// Returns the names that have a summary, from a single listing.
    #[doc(hidden)]
    pub fn finished_names(&self) -> Result<HashSet<String>, StoreError> {
        let listing = self.store.wait(|objects| objects.tree(""))?;
        let summary_suffix = format!("/{SUMMARY}");
        let names = listing.iter().filter_map(|object| object.key.strip_suffix(&summary_suffix));
        Ok(names.map(String::from).collect())
    }

    /// Encodes and stores a result, in place of any under that name, and returns its summary.
    pub fn write(
        &self,
        name: &str,
        provenance: Provenance,
        reading: &CurveReading,
        analysis: &Analysis,
    ) -> Result<Summary, StoreError> {
        let result = ResultFiles::new(name, provenance, reading, analysis)?;
        self.replace(name, &result)?;
        Ok(result.summary)
    }

    /// Stores a result that is already encoded, in place of any under that name.
    #[doc(hidden)]
    pub fn replace(&self, name: &str, result: &ResultFiles) -> Result<(), StoreError> {
        // An old summary must never stand beside new files.
        self.withdraw(name)?;
        for (file, bytes) in result.named() {
            self.store.put(&key_of(name, file), bytes.clone())?;
        }
        Ok(())
    }

    /// Stores a result without overwriting anything. It stops, and returns false, at a file that is
    /// already there with other bytes.
    #[doc(hidden)]
    pub fn add(&self, name: &str, result: &ResultFiles) -> Result<bool, StoreError> {
        for (file, bytes) in result.named() {
            let key = key_of(name, file);
            let is_stored =
                self.store.wait(|objects| objects.put_new(&key, bytes.clone().into()))?;
            if !is_stored {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Removes a result's summary, so that the result no longer exists. Its other files stay.
    #[doc(hidden)]
    pub fn withdraw(&self, name: &str) -> Result<(), StoreError> {
        self.store.delete(&key_of(name, SUMMARY))
    }

    /// Removes the index, and then the report.
    #[doc(hidden)]
    pub fn withdraw_index(&self) -> Result<(), StoreError> {
        self.store.delete(INDEX)?;
        self.store.delete(REPORT)
    }

    /// Returns the rows of the curves that the index lists as failed, or none if there is no index.
    #[doc(hidden)]
    pub fn failures(&self) -> Result<Vec<IndexRow>, StoreError> {
        let Some(index) = self.store.get(INDEX)? else { return Ok(Vec::new()) };
        Ok(index_csv::failures(&index))
    }

    /// Stores `page` as the tree's `report.html`.
    #[doc(hidden)]
    pub fn write_report(&self, page: String) -> Result<(), StoreError> {
        self.store.put(REPORT, page.into())
    }

    /// Writes `index.csv` with these rows, in place of any earlier index.
    pub fn write_index<'a>(
        &self,
        rows: impl Iterator<Item = &'a IndexRow>,
    ) -> Result<(), StoreError> {
        let index = index_csv::encode(rows)
            .map_err(|cause| StoreError::new("write", self.store.place(INDEX), cause))?;
        self.store.put(INDEX, index)
    }
}
