//! Takes the curves of a job on this machine, one at a time, to their results in a directory.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

use acctl_model::Model;
use acctl_results::{
    CurveIdentity, IndexRow, JobSettings, Occupant, Placement, ResultDirectory, ResultFiles,
    Summary,
};
use rayon::ThreadPool;

use crate::out::result_names;
use crate::{Campaign, PipelineError, name_is_taken, threads};

/// A curve that a [`LocalJob`](crate::LocalJob) has dealt with, whether it has a result or failed.
#[derive(Debug)]
#[non_exhaustive]
pub struct FinishedCurve {
    /// The curve's position among the job's curves, counted from 0.
    pub position: usize,
    /// The curve's row in the index. Its `result` holds the error's text if the curve failed.
    pub row: IndexRow,
    /// The content of the result's `summary.json`, or `None` if the curve failed.
    pub summary: Option<Summary>,
    /// Whether the result was already there, and so was not computed again.
    pub skipped: bool,
    /// Whether the result was computed, and has taken the place of an earlier one.
    pub replaced: bool,
}

impl FinishedCurve {
    fn computed(position: usize, name: &str, summary: Summary) -> Self {
        let row = IndexRow::done(name, &summary);
        Self { position, row, summary: Some(summary), skipped: false, replaced: false }
    }
}

/// The curves of a running job, which its threads take one at a time.
pub(crate) struct CurveQueue<'a> {
    pub(crate) pool: Option<&'a ThreadPool>,
    pub(crate) should_drop_curve: &'a (dyn Fn() -> bool + Sync),
    pub(crate) campaign: &'a Campaign,
    /// Each curve has the name that is planned for its result here.
    pub(crate) names: &'a [String],
    pub(crate) directory: &'a ResultDirectory,
    pub(crate) overwrites: bool,
    pub(crate) model: &'a Model,
    pub(crate) settings: &'a JobSettings,
    /// These are the `names` in lower case.
    pub(crate) planned: HashSet<String>,
    /// This is the position of the first curve that no thread has taken.
    pub(crate) next_position: AtomicUsize,
}

impl CurveQueue<'_> {
    /// Runs one curve after another, until none is left, `stop` returns true, or nobody listens.
    pub(crate) fn run_until_empty(
        &self,
        stop: &dyn Fn() -> bool,
        sender: mpsc::SyncSender<FinishedCurve>,
    ) {
        while !stop() {
            let position = self.next_position.fetch_add(1, Ordering::Relaxed);
            if position >= self.names.len() {
                return;
            }
            let finished = self.run_curve(position);
            let was_dropped = finished.summary.is_none() && (self.should_drop_curve)();
            if was_dropped || sender.send(finished).is_err() {
                return;
            }
        }
    }

    /// Runs the curve at this position. A failure, even a panic, becomes its row in the index.
    fn run_curve(&self, position: usize) -> FinishedCurve {
        let path = &self.campaign.curves()[position].input.path;
        let finished = catch_unwind(AssertUnwindSafe(|| self.skip_or_compute(position)))
            .unwrap_or_else(|_| Err(PipelineError::Crashed { path: path.into() }));
        finished.unwrap_or_else(|error| {
            let row = IndexRow::failed(&self.names[position], path, error.to_string());
            FinishedCurve { position, row, summary: None, skipped: false, replaced: false }
        })
    }

    /// Returns whether the curve at this position has a result from its present input, and from
    /// this job's model and settings.
    pub(crate) fn is_up_to_date(&self, position: usize) -> bool {
        let name = &self.names[position];
        let Ok(task) = self.campaign.task(position, name, self.settings) else { return false };
        // Only the summary is read, as for any row of the index, so that a stop stays quick.
        let Ok(Occupant::Result(summary)) = self.directory.occupant(name) else { return false };
        summary.is_up_to_date_with(&task.provenance(self.model, self.settings))
    }

    fn skip_or_compute(&self, position: usize) -> Result<FinishedCurve, PipelineError> {
        let name = &self.names[position];
        let task = self.campaign.task(position, name, self.settings)?;
        let wanted = task.provenance(self.model, self.settings);
        let curve = &self.campaign.curves()[position];

        if let Some(stored) = self.directory.read(name)?
            && stored.summary.is_up_to_date_with(&wanted)
            && CurveIdentity::of(&stored.summary.provenance).is_same_curve_as(curve)
        {
            // A result follows its file when that moves. Another file at the old path is then not
            // taken for the same curve.
            let has_moved =
                stored.summary.provenance.input != wanted.input && curve.has_lasting_path();
            let finished = if has_moved || self.directory.is_outdated(name) {
                self.store(position, stored.relabelled(name, wanted))?
            } else {
                FinishedCurve::computed(position, name, stored.summary)
            };
            return Ok(FinishedCurve { skipped: true, replaced: false, ..finished });
        }

        // A result that a newer acctl has left is an error, and better before the work than after.
        self.directory.occupant(name)?;
        let work = || task.compute(self.model, self.settings, self.should_drop_curve);
        let result = threads::compute(self.pool, self.model.devices(), work)?;
        tracing::debug_span!("write").in_scope(|| self.store(position, result))
    }

    /// Stores a result under its planned name, or under another if that has been taken since.
    fn store(
        &self,
        position: usize,
        mut result: ResultFiles,
    ) -> Result<FinishedCurve, PipelineError> {
        let curve = &self.campaign.curves()[position];
        let mut name = self.names[position].clone();
        let mut tried = HashSet::new();
        loop {
            let overwrites = self.overwrites && tried.is_empty();
            let holder = match self.directory.store(&name, &result, overwrites)? {
                Placement::HeldBy(holder) => Some(holder),
                Placement::Foreign => None,
                placement => {
                    let replaced = matches!(placement, Placement::Replaced);
                    let finished = FinishedCurve::computed(position, &name, result.summary);
                    return Ok(FinishedCurve { replaced, ..finished });
                }
            };

            tried.insert(name.clone());
            let shares_path =
                holder.as_ref().is_some_and(|holder| holder.input.path == curve.input.path);
            let is_open = |other: &String| {
                !tried.contains(other) && !self.planned.contains(&other.to_lowercase())
            };
            let Some(next) = result_names::alternatives(curve, shares_path).find(is_open) else {
                return Err(name_is_taken(self.directory, &name, holder.as_deref()));
            };
            tracing::warn!("{}", result_names::explain(curve, &name, &next, holder.is_some()));
            name = next;
            let provenance = result.summary.provenance.clone();
            result = result.relabelled(&name, provenance);
        }
    }
}
