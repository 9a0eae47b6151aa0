//! Knows which results a directory holds, and writes its index and its report.
//!
//! The index is made from the summaries on disk, so it also has the results of other calls, even of
//! those that are still running or were killed.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use acctl_objects::sha256;
use acctl_results::{
    CurveIdentity, FileStamp, IndexRow, Occupant, ResultDirectory, encode_index, without_controls,
};
use rayon::prelude::*;

use crate::PipelineError;

/// A result in the directory.
pub(crate) struct StoredCurve {
    pub(crate) identity: CurveIdentity,
    pub(crate) is_outdated: bool,
    /// The user has given the result this name, by a copy, a move or a link, in order to keep it.
    pub(crate) is_renamed: bool,
    stamp: FileStamp,
    row: IndexRow,
}

/// What a look at one name has found.
enum Finding {
    Unchanged { is_outdated: bool },
    Result(Box<StoredCurve>),
    Foreign,
    Nothing,
}

/// What one call has to tell the index, beyond the results that it has stored.
#[derive(Default)]
pub struct CallRecord {
    /// These are the name and the path of each curve that the call has dealt with.
    dealt_with: HashSet<(String, String)>,
    failures: Vec<IndexRow>,
    left_out: HashSet<String>,
}

impl CallRecord {
    /// Notes that the curve at `path` has its result under `name`.
    pub fn add_result(&mut self, name: &str, path: &str) {
        self.dealt_with.insert((name.into(), without_controls(path)));
    }

    /// Notes that a curve has failed. Its row stands in for any earlier result that it has.
    pub fn add_failure(&mut self, row: IndexRow) {
        self.add_result(&row.name, &row.input);
        self.failures.push(row);
    }

    /// Notes that the result under `name` is out of date, and must not pass for this call's.
    pub fn leave_out(&mut self, name: &str) {
        self.left_out.insert(name.into());
    }
}

/// Makes the error for a name that belongs to the curve `holder`, or else to files of the user's.
pub fn name_is_taken(
    directory: &ResultDirectory,
    name: &str,
    holder: Option<&CurveIdentity>,
) -> PipelineError {
    let place = directory.place(name);
    PipelineError::Refused(match holder {
        Some(holder) => format!(
            "{place} is the result of another file or of other data, from {:?}; give another \
             --out, or --overwrite",
            holder.input.path
        ),
        None => format!(
            "a result at {place} would replace what acctl did not write; give another --out"
        ),
    })
}

/// The results of one directory, as they were at the last look.
pub struct ResultIndex {
    directory: ResultDirectory,
    pub(crate) stored: BTreeMap<String, StoredCurve>,
    /// A result cannot have these names, which belong to other files.
    pub(crate) foreign: HashSet<String>,
    first_index: Option<FileStamp>,
}

impl ResultIndex {
    /// Looks through a directory that a call will write to, and makes it if it is missing.
    pub fn create(out: &Path) -> Result<Self, PipelineError> {
        Self::of(ResultDirectory::create(out)?)
    }

    pub(crate) fn of(directory: ResultDirectory) -> Result<Self, PipelineError> {
        let first_index = directory.index_stamp()?;
        let mut index =
            Self { directory, stored: BTreeMap::new(), foreign: HashSet::new(), first_index };
        index.look_again(|error| tracing::warn!("left out of the index: {error}"))?;
        Ok(index)
    }

    /// Keeps results from the names under which they would replace the file of one of `curves`.
    pub(crate) fn protect_inputs(&mut self, curves: &[CurveIdentity]) {
        let inputs = curves.iter().map(|curve| Path::new(&curve.input.path));
        for name in self.directory.names_over(inputs) {
            self.stored.remove(name);
            self.foreign.insert(name.into());
        }
    }

    /// Returns the directory.
    pub fn directory(&self) -> &ResultDirectory {
        &self.directory
    }

    /// Returns the curve whose result had this name at the last look.
    pub fn holder_of(&self, name: &str) -> Option<&CurveIdentity> {
        self.stored.get(name).map(|stored| &stored.identity)
    }

    /// Fails if a result of `curve` that must have this `name` could not be stored.
    pub fn check_name(
        &self,
        name: &str,
        curve: &CurveIdentity,
        overwrites: bool,
    ) -> Result<(), PipelineError> {
        match self.holder_of(name) {
            Some(holder) if !overwrites && !holder.is_same_curve_as(curve) => {
                Err(name_is_taken(&self.directory, name, Some(holder)))
            }
            None if self.foreign.contains(name) => Err(name_is_taken(&self.directory, name, None)),
            _ => Ok(()),
        }
    }

    fn look_at(&self, name: &str) -> Result<Finding, PipelineError> {
        // The stamp is taken first, so a summary that changes meanwhile is read again next time.
        let stamp = self.directory.summary_stamp(name)?;
        let is_outdated = stamp.is_some() && self.directory.is_outdated(name);
        if self.stored.get(name).is_some_and(|known| Some(known.stamp) == stamp) {
            return Ok(Finding::Unchanged { is_outdated });
        }
        Ok(match (self.directory.occupant(name)?, stamp) {
            (Occupant::Result(summary), Some(stamp)) => Finding::Result(Box::new(StoredCurve {
                identity: CurveIdentity::of(&summary.provenance),
                is_outdated,
                is_renamed: summary.name != name,
                stamp,
                row: IndexRow::done(name, &summary),
            })),
            (Occupant::Foreign, _) => Finding::Foreign,
            _ => Finding::Nothing,
        })
    }

    /// Reads the summaries that are new or have changed. One that cannot be read is left out.
    fn look_again(&mut self, on_error: impl Fn(PipelineError)) -> Result<(), PipelineError> {
        let names = self.directory.entries()?;
        let findings: Vec<_> = names.par_iter().map(|name| self.look_at(name)).collect();
        let mut earlier = std::mem::take(&mut self.stored);
        self.foreign.clear();
        for (name, finding) in names.into_iter().zip(findings) {
            match finding {
                Ok(Finding::Unchanged { is_outdated }) => {
                    let known = earlier.remove(&name).expect("only a known result is unchanged");
                    self.stored.insert(name, StoredCurve { is_outdated, ..known });
                }
                Ok(Finding::Result(stored)) => {
                    self.stored.insert(name, *stored);
                }
                Ok(Finding::Foreign) => {
                    self.foreign.insert(name);
                }
                Ok(Finding::Nothing) => {}
                Err(error) => on_error(error),
            }
        }
        Ok(())
    }

    /// Marks each result for which `is_outdated` holds, so that the index leaves it out from now
    /// on. `reason` completes "the index leaves this result out, since". Returns how many are new.
    pub fn mark_outdated(
        &self,
        reason: &str,
        is_outdated: impl Fn(&str, &CurveIdentity) -> bool,
    ) -> Result<usize, PipelineError> {
        let note = format!("The index leaves this result out, since {reason}.");
        let mut count = 0;
        for (name, stored) in &self.stored {
            if !stored.is_outdated && !stored.is_renamed && is_outdated(name, &stored.identity) {
                self.directory.mark_outdated(name, stored.stamp, &note)?;
                tracing::warn!("{} leaves the index, since {reason}", self.directory.place(name));
                count += 1;
            }
        }
        Ok(count)
    }

    /// Returns the rows of the results that are neither outdated nor `left_out`, with those of the
    /// `failures`, in the order of their names.
    pub(crate) fn rows<'a>(
        &'a self,
        failures: &'a mut [IndexRow],
        left_out: &HashSet<String>,
    ) -> Vec<&'a IndexRow> {
        let mut rows = BTreeMap::<&str, &IndexRow>::new();
        for (name, stored) in &self.stored {
            if !stored.is_outdated && !left_out.contains(name) {
                rows.insert(name, &stored.row);
            }
        }
        for failure in failures {
            // A curve that has failed holds no name, so another call may have given its name away.
            let input = without_controls(&failure.input);
            if rows.get(&*failure.name).is_some_and(|row| without_controls(&row.input) != input) {
                failure.name = format!("{}_{:.16}", failure.name, sha256(input.as_bytes()));
            }
            rows.insert(&failure.name, failure);
        }
        rows.into_values().collect()
    }

    /// Writes the report and the index of all that the directory holds now.
    ///
    /// If another call writes them meanwhile, this starts again, so neither drops what the other
    /// has listed. The failures of calls that ended before this one began are dropped.
    pub fn publish(mut self, record: &CallRecord) -> Result<(), PipelineError> {
        let _stage = tracing::debug_span!("report").entered();
        loop {
            let stamp = self.directory.index_stamp()?;
            let has_other_written = stamp != self.first_index;
            let mut failures = Vec::new();
            if has_other_written {
                failures = self.directory.failures()?;
                failures.retain(|row| {
                    !record.dealt_with.contains(&(row.name.clone(), row.input.clone()))
                });
            }
            failures.extend(record.failures.iter().cloned());

            self.look_again(drop)?;
            let rows = self.rows(&mut failures, &record.left_out);
            let index = encode_index(&rows);
            // When many calls end together, the first to write has done it for the others.
            if has_other_written && self.directory.index()? == index {
                return Ok(());
            }
            let page = acctl_report::page(&|name| self.directory.read(name), &rows)?;
            if self.directory.publish(stamp, page.as_bytes(), &index)? {
                return Ok(());
            }
        }
    }
}
