//! Runs a job on this machine, with no server.

use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use acctl_model::Model;
use acctl_objects::Store;
use acctl_results::{IndexRow, JobSettings, ResultTree, Summary};
use rayon::ThreadPool;

use crate::stored_index::index_of;
use crate::task::StoredResult;
use crate::{Campaign, PipelineError, result_names, threads};

/// A curve that a [`LocalJob`] has dealt with, whether it has a result or failed.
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
}

/// A list of curves in files, to be analysed on this machine into a directory of results.
///
/// Make one with [`plan`](Self::plan), and then call [`run`](Self::run). The
/// [crate's documentation](crate#from-files-to-stored-results) has an example.
pub struct LocalJob {
    results: ResultTree,
    campaign: Campaign,
    /// The rows are kept by name. At first they are those of the results already in the directory.
    index: BTreeMap<String, IndexRow>,
    /// Without a pool of its own, the job uses rayon's global one.
    pool: Option<Arc<ThreadPool>>,
    stops_within_curves: bool,
}

impl LocalJob {
    /// Plans a job that gives each of `files` a result in the directory `out`.
    ///
    /// The files must be distinct, as [`expand`](crate::expand) makes them, and must hold one curve
    /// each. They are not opened yet. The directory is made if it is missing, and a file that
    /// already has a result there keeps its name.
    pub fn plan(files: Vec<PathBuf>, out: &Path) -> Result<Self, PipelineError> {
        Self::of(Campaign::of_files(files), out)
    }

    /// Plans as [`plan`](Self::plan) does, for a campaign, whose files may hold many curves each.
    #[doc(hidden)]
    pub fn of(campaign: Campaign, out: &Path) -> Result<Self, PipelineError> {
        let results = ResultTree::new(Store::directory(out)?);
        let index = index_of(&results)?;
        Ok(Self { results, campaign, index, pool: None, stops_within_curves: false })
    }

    /// Returns the names of the results, in the order of the campaign's curves.
    fn choose_names(&self, settings: &JobSettings) -> Vec<String> {
        // A campaign that has not opened its files does not name the curve that `select` picks from
        // each, whereas its result does.
        let unnamed_part = settings.reading.select.first().filter(|_| !self.campaign.is_surveyed());
        let mut earlier_names = HashMap::new();
        for row in self.index.values() {
            let part = if Some(&row.part) == unnamed_part { "" } else { &row.part };
            earlier_names.insert((&*row.input, part), &row.name);
        }

        // A result whose file is gone gives up its name, because the inputs have been moved.
        let rows_with_file = self.index.values().filter(|row| Path::new(&row.input).exists());
        let curves: Vec<_> = self.campaign.curves().collect();
        result_names::assign(&curves, &earlier_names, rows_with_file.map(|row| &row.name))
    }

    /// Makes the job compute on the threads of this `pool`.
    #[doc(hidden)]
    pub fn in_pool(self, pool: Arc<ThreadPool>) -> Self {
        Self { pool: Some(pool), ..self }
    }

    /// Makes a stop drop the curves in progress too, which are then not reported.
    #[doc(hidden)]
    pub fn stopping_within_curves(self) -> Self {
        Self { stops_within_curves: true, ..self }
    }

    /// Analyses each curve and stores its result, and then writes the report and the index.
    ///
    /// A curve is skipped if its result is already there, from the same input bytes, model and
    /// settings. A curve that fails does so alone: it gets a row in the index with its error, and
    /// the job goes on. So an error from this call means that the report or the index could not be
    /// written.
    ///
    /// `stop` is asked before each curve is begun. Once it returns true, the curves in progress are
    /// finished and the rest are left out. Any of those whose stored result is out of date gets no
    /// row in the index.
    ///
    /// `report` is called with each curve as it is finished, which need not be in their order. It
    /// runs on the calling thread, which must not be one of rayon's.
    pub fn run(
        mut self,
        model: &Model,
        settings: &JobSettings,
        stop: impl Fn() -> bool + Sync,
        mut report: impl FnMut(FinishedCurve),
    ) -> Result<(), PipelineError> {
        let names = self.choose_names(settings);
        let pool = self.pool.as_deref();
        let queue = CurveQueue {
            pool,
            should_drop_curve: &|| self.stops_within_curves && stop(),
            campaign: &self.campaign,
            names: &names,
            files: self.campaign.curves().map(|(file, _)| file).collect(),
            results: &self.results,
            model,
            settings,
            next_position: AtomicUsize::new(0),
        };
        let slots = threads::within(pool, || threads::slots(model.devices()));
        let (sender, receiver) = mpsc::sync_channel(slots);

        // Each of these threads has one curve at a time. That bounds the curves in memory, while
        // the pieces of a lone curve still spread over all of rayon's threads.
        let thread_count = slots.min(names.len());
        let mut is_finished = vec![false; names.len()];
        std::thread::scope(|scope| {
            // This uses up `sender`, so the loop over `receiver` ends when the last thread does.
            for sender in std::iter::repeat_n(sender, thread_count) {
                scope.spawn(|| queue.run_until_empty(&stop, sender));
            }
            for finished in receiver {
                is_finished[finished.position] = true;
                self.index.insert(finished.row.name.clone(), finished.row.clone());
                report(finished);
            }
        });

        // A result of other data or settings may lie here, and must not pass for this job's.
        for (position, name) in names.iter().enumerate() {
            if !is_finished[position]
                && self.index.contains_key(name)
                && !queue.is_up_to_date(position)
            {
                self.index.remove(name);
            }
        }

        let _stage = tracing::debug_span!("report").entered();
        threads::within(pool, || acctl_report::publish(&self.results, self.index.values()))?;
        Ok(())
    }
}

/// The curves of a running job, which its threads take one at a time.
struct CurveQueue<'a> {
    pool: Option<&'a ThreadPool>,
    should_drop_curve: &'a (dyn Fn() -> bool + Sync),
    campaign: &'a Campaign,
    /// Each curve has the name of its result here, and the absolute path of its file in `files`.
    names: &'a [String],
    files: Vec<&'a Path>,
    results: &'a ResultTree,
    model: &'a Model,
    settings: &'a JobSettings,
    /// This is the position of the first curve that no thread has taken.
    next_position: AtomicUsize,
}

impl CurveQueue<'_> {
    /// Runs one curve after another, until none is left, `stop` returns true, or nobody listens.
    fn run_until_empty(&self, stop: &dyn Fn() -> bool, sender: mpsc::SyncSender<FinishedCurve>) {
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
        let name = &self.names[position];
        let stored = catch_unwind(AssertUnwindSafe(|| self.store_result(position, name)))
            .unwrap_or_else(|_| Err(PipelineError::Crashed { path: self.files[position].into() }));
        match stored {
            Ok(StoredResult { summary, was_already_there }) => FinishedCurve {
                position,
                row: IndexRow::done(name, &summary),
                summary: Some(summary),
                skipped: was_already_there,
            },
            Err(error) => {
                let input = self.files[position].to_string_lossy();
                let row = IndexRow::failed(name, &input, error.to_string());
                FinishedCurve { position, row, summary: None, skipped: false }
            }
        }
    }

    /// Returns whether the curve at this position has a result from its present input, and from
    /// this job's model and settings.
    fn is_up_to_date(&self, position: usize) -> bool {
        let name = &self.names[position];
        let Ok(task) = self.campaign.task(position, name, self.settings) else { return false };
        // Only the summary is read, as for any row of the index, so that a stop stays quick.
        let Ok(Some(summary)) = self.results.summary(name) else { return false };
        summary.provenance.gives_same_result_as(&task.provenance(self.model, self.settings))
    }

    fn store_result(&self, position: usize, name: &str) -> Result<StoredResult, PipelineError> {
        let task = self.campaign.task(position, name, self.settings)?;
        let work = || task.run(self.model, self.settings, self.results, self.should_drop_curve);
        match self.pool {
            Some(pool) if !self.model.devices().are_separate() => pool.install(work),
            _ => threads::compute(self.model.devices(), work),
        }
    }
}
