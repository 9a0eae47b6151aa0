//! Stores the results of one job in the job service's store, and reads them back.
//!
//! A result exists once its `summary.json` does. That file is written last, and holds the hashes
//! of the others.

use std::collections::HashSet;

use acctl_objects::{Store, StoreError};

use crate::directory::LOCK_PREFIX;
use crate::files::{INDEX, REPORT, SUMMARY};
use crate::{IndexRow, Provenance, ResultFiles, Summary, encode_index};

/// Returns whether the top of the tree keeps this name, in any case, for a file of its own.
pub fn is_reserved(name: &str) -> bool {
    name.starts_with(LOCK_PREFIX)
        || [INDEX, REPORT].iter().any(|reserved| name.eq_ignore_ascii_case(reserved))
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

    /// Returns a result's summary, or `None` if that is missing or damaged.
    ///
    /// A summary from a newer acctl is an error, so that it is not taken for damaged and replaced.
    pub fn summary(&self, name: &str) -> Result<Option<Summary>, StoreError> {
        let key = key_of(name, SUMMARY);
        let Some(bytes) = self.store.get(&key)? else { return Ok(None) };
        Summary::parse(&bytes, || self.store.place(&key))
    }

    /// Returns whether the result under this name is whole, and is what `wanted` would give.
    pub fn is_finished(&self, name: &str, wanted: &Provenance) -> Result<bool, StoreError> {
        Ok(self.bundle(name)?.is_some_and(|result| result.summary.is_up_to_date_with(wanted)))
    }

    /// Reads all the files of a result. Returns `None` unless they are whole and belong together.
    pub fn bundle(&self, name: &str) -> Result<Option<ResultFiles>, StoreError> {
        let key = key_of(name, SUMMARY);
        let Some(json) = self.store.get(&key)? else { return Ok(None) };
        let Some(summary) = Summary::parse(&json, || self.store.place(&key))? else {
            return Ok(None);
        };
        ResultFiles::gather(summary, json, |file| self.store.get(&key_of(name, file)))
    }

    /// Returns the names that have a summary, from a single listing.
    pub fn finished_names(&self) -> Result<HashSet<String>, StoreError> {
        let listing = self.store.wait(|objects| objects.tree(""))?;
        let summary_suffix = format!("/{SUMMARY}");
        let names = listing.iter().filter_map(|object| object.key.strip_suffix(&summary_suffix));
        Ok(names.map(String::from).collect())
    }

    /// Stores a result, in place of any under that name.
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
    pub fn withdraw(&self, name: &str) -> Result<(), StoreError> {
        self.store.delete(&key_of(name, SUMMARY))
    }

    /// Removes the index, and then the report.
    pub fn withdraw_index(&self) -> Result<(), StoreError> {
        self.store.delete(INDEX)?;
        self.store.delete(REPORT)
    }

    /// Writes the `report`, and then the index of these rows, which marks the tree as whole.
    pub fn publish(&self, report: String, rows: &[&IndexRow]) -> Result<(), StoreError> {
        self.store.put(REPORT, report.into())?;
        self.store.put(INDEX, encode_index(rows))
    }
}
