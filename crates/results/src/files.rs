//! Holds the files of one result in memory, and checks that they belong together.

use std::collections::BTreeMap;
use std::io::Error;
use std::path::Path;

use acctl_formats::{CurveReading, array_of};
use acctl_objects::{StoreError, sha256};
use acctl_posterior::Analysis;

use crate::encoding::{correlation_csv, posterior_npz, spectrum_csv};
use crate::{Provenance, Summary};

/// The index has this name, at the top of a tree of results.
pub const INDEX: &str = "index.csv";
/// The report has this name, at the top of a tree of results.
pub const REPORT: &str = "report.html";
pub(crate) const SPECTRUM: &str = "spectrum.csv";
pub(crate) const POSTERIOR: &str = "posterior.npz";
pub(crate) const CORRELATION: &str = "correlation.csv";
pub(crate) const SUMMARY: &str = "summary.json";
/// The files are written in this order, so a summary never stands without the others.
pub(crate) const FILE_NAMES: [&str; 4] = [SPECTRUM, POSTERIOR, CORRELATION, SUMMARY];

/// A whole result, whose summary has the hashes of the other files.
pub struct ResultFiles {
    /// The parsed form of the last file.
    pub summary: Summary,
    /// The bytes of `spectrum.csv`, `posterior.npz`, `correlation.csv` and `summary.json`, in that
    /// order. The third are none unless the function in real time was asked for.
    pub files: [Vec<u8>; 4],
}

impl ResultFiles {
    /// Encodes the `analysis` of the curve in `reading` as the result called `name`.
    pub fn new(
        name: &str,
        provenance: Provenance,
        reading: &CurveReading,
        analysis: &Analysis,
    ) -> Result<Self, StoreError> {
        let failed = |cause| StoreError::new("encode", name.into(), cause);
        let spectrum = spectrum_csv(analysis);
        let posterior = posterior_npz(reading, analysis).map_err(failed)?;

        let mut summary = Summary::new(name, provenance, reading, analysis);
        let correlation = analysis.real_time.as_ref().map(correlation_csv).unwrap_or_default();
        let others = [spectrum, posterior, correlation];
        for (name, bytes) in FILE_NAMES.iter().zip(&others).filter(|(_, bytes)| !bytes.is_empty()) {
            summary.files.insert(name.to_string(), sha256(bytes));
        }
        Ok(Self::with_summary(summary, others))
    }

    fn with_summary(summary: Summary, [spectrum, posterior, correlation]: [Vec<u8>; 3]) -> Self {
        let mut json = serde_json::to_vec_pretty(&summary).expect("a summary has plain fields");
        json.push(b'\n');
        Self { summary, files: [spectrum, posterior, correlation, json] }
    }

    /// Returns the same result, as it would be under this `name` and with this `provenance`.
    pub fn relabelled(self, name: &str, provenance: Provenance) -> Self {
        let [others @ .., _] = self.files;
        let summary = Summary { name: name.into(), provenance, ..self.summary };
        Self::with_summary(summary, others)
    }

    /// Returns the result that `files` hold, or `None` unless they are whole and belong together.
    pub fn verify(files: [Vec<u8>; 4]) -> Option<Self> {
        let [.., json] = &files;
        Self::verify_against(serde_json::from_slice(json).ok()?, files)
    }

    /// Does as [`Self::verify`], for a caller that has parsed the `summary` among the `files`.
    fn verify_against(summary: Summary, files: [Vec<u8>; 4]) -> Option<Self> {
        let has_stated_hash = |(name, bytes): (&str, &Vec<u8>)| match summary.files.get(name) {
            Some(hash) => *hash == sha256(bytes),
            None => name == SUMMARY || name == CORRELATION && bytes.is_empty(),
        };
        let is_whole = FILE_NAMES.into_iter().zip(&files).all(has_stated_hash);
        is_whole.then_some(Self { summary, files })
    }

    /// Gathers the files that go with a `summary`, whose bytes are `json`, and
    /// [verifies](Self::verify) them. `read` returns the file with a name, if there is one.
    pub(crate) fn gather<E>(
        summary: Summary,
        json: Vec<u8>,
        read: impl Fn(&str) -> Result<Option<Vec<u8>>, E>,
    ) -> Result<Option<Self>, E> {
        // A file that the summary does not list may be the user's own.
        let [spectrum, posterior, correlation] = [SPECTRUM, POSTERIOR, CORRELATION]
            .map(|name| if summary.files.contains_key(name) { read(name) } else { Ok(None) })
            .map(|bytes| bytes.map(Option::unwrap_or_default));
        Ok(Self::verify_against(summary, [spectrum?, posterior?, correlation?, json]))
    }

    /// Reads the result in a directory, which must be whole.
    pub fn read(directory: &Path) -> std::io::Result<Self> {
        let read = |name: &str| {
            std::fs::read(directory.join(name))
                .map_err(|cause| Error::other(format!("this is not one curve's result: {cause}")))
        };
        let damaged = || Error::other("this result is damaged");
        let json = read(SUMMARY)?;
        let summary = serde_json::from_slice(&json).map_err(|_| damaged())?;
        Self::gather(summary, json, |name| read(name).map(Some))?.ok_or_else(damaged)
    }

    /// Returns the array of `posterior.npz` that has this name, with its rows joined.
    pub fn array(&self, name: &str) -> Option<Vec<f64>> {
        let [_, posterior, ..] = &self.files;
        array_of(posterior, name).map(|array| array.values)
    }

    /// Returns the columns of `spectrum.csv` by name, unless a line lacks a number for one.
    pub fn spectrum_columns(&self) -> Option<Columns<'_>> {
        parse_columns(&self.files[0])
    }

    /// Returns the columns of `correlation.csv` by name, if the result has that file.
    pub fn correlation_columns(&self) -> Option<Columns<'_>> {
        parse_columns(&self.files[2])
    }

    /// Returns each file's name and bytes, in the order in which they must be written.
    pub(crate) fn named(&self) -> impl Iterator<Item = (&'static str, &Vec<u8>)> {
        FILE_NAMES.into_iter().zip(&self.files).filter(|(_, bytes)| !bytes.is_empty())
    }
}

/// These are the columns of a table, by their headings.
pub type Columns<'a> = BTreeMap<&'a str, Vec<f64>>;

fn parse_columns(csv: &[u8]) -> Option<Columns<'_>> {
    let mut lines = str::from_utf8(csv).ok()?.lines();
    let names: Vec<&str> = lines.next()?.split(',').collect();
    let mut columns = vec![Vec::new(); names.len()];
    for line in lines {
        let mut cells = line.split(',');
        for column in &mut columns {
            column.push(cells.next()?.parse().ok()?);
        }
        if cells.next().is_some() {
            return None;
        }
    }
    Some(names.into_iter().zip(columns).collect())
}
