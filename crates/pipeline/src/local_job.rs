//! Runs a job on this machine, with no server.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, mpsc};

use acctl_formats::ManifestEntry;
use acctl_model::Model;
use acctl_results::{CurveIdentity, JobSettings, ResultDirectory};
use rayon::ThreadPool;

use crate::curve_queue::{CurveQueue, FinishedCurve};
use crate::out::result_names;
use crate::{CallRecord, Campaign, InputKind, PipelineError, ResultIndex, threads};

/// The curves of a job.
enum Curves {
    /// These files are opened when the job runs, since its settings say how to read them.
    InFiles(Vec<PathBuf>),
    Surveyed(Campaign),
}

/// A list of curves in files, to be analysed on this machine into a directory of results.
///
/// Make one with [`plan`](Self::plan), and then call [`run`](Self::run). The
/// [crate's documentation](crate#from-files-to-stored-results) has an example.
pub struct LocalJob {
    curves: Curves,
    out: PathBuf,
    overwrites: bool,
    /// Without a pool of its own, the job uses rayon's global one.
    pool: Option<Arc<ThreadPool>>,
    stops_within_curves: bool,
}

impl LocalJob {
    /// Plans a job that gives each of `files` a result in the directory `out`.
    ///
    /// The files must be distinct, as [`expand`](crate::expand) makes them. They are not opened
    /// yet. The directory is made if it is missing, and a curve that already has a result there
    /// keeps its name. It is an error if `out` has an `index.csv` or a `report.html` that is not
    /// acctl's.
    pub fn plan(files: Vec<PathBuf>, out: &Path) -> Result<Self, PipelineError> {
        Self::new(Curves::InFiles(files), out)
    }

    /// Plans as [`plan`](Self::plan) does, for a campaign whose files have been opened.
    #[doc(hidden)]
    pub fn of(campaign: Campaign, out: &Path) -> Result<Self, PipelineError> {
        Self::new(Curves::Surveyed(campaign), out)
    }

    fn new(curves: Curves, out: &Path) -> Result<Self, PipelineError> {
        ResultDirectory::create(out)?;
        let out = out.into();
        Ok(Self { curves, out, overwrites: false, pool: None, stops_within_curves: false })
    }

    /// Says whether a result may replace that of another curve with the same name. By default it
    /// gets a longer name instead.
    pub fn overwriting(self, overwrites: bool) -> Self {
        Self { overwrites, ..self }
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
    /// A curve is skipped if its result is already there, from the same input bytes, model,
    /// settings and algorithm. A curve that fails does so alone: it gets a row in the index with
    /// its error, and the job goes on. So an error from this call means that the report or the
    /// index could not be written.
    ///
    /// `stop` is asked before each curve is begun. Once it returns true, the curves in progress are
    /// finished and the rest are left out. Any of those whose stored result is out of date gets no
    /// row in the index.
    ///
    /// `report` is called with each curve as it is finished, which need not be in their order. It
    /// runs on the calling thread, which must not be one of rayon's.
    pub fn run(
        self,
        model: &Model,
        settings: &JobSettings,
        stop: impl Fn() -> bool + Sync,
        mut report: impl FnMut(FinishedCurve),
    ) -> Result<(), PipelineError> {
        let pool = self.pool.as_deref();
        let campaign = match self.curves {
            Curves::Surveyed(campaign) => campaign,
            Curves::InFiles(files) => {
                let entry = |file| ManifestEntry { file, ..ManifestEntry::default() };
                let entries = files.into_iter().map(entry).collect();
                let survey = || Campaign::survey(entries, &settings.reading, InputKind::Files);
                threads::within(pool, survey)?
            }
        };
        let mut index = threads::within(pool, || ResultIndex::create(&self.out))?;
        index.protect_inputs(campaign.curves());
        let names = result_names::plan(campaign.curves(), &index, self.overwrites);
        let queue = CurveQueue {
            pool,
            should_drop_curve: &|| self.stops_within_curves && stop(),
            campaign: &campaign,
            names: &names,
            directory: index.directory(),
            overwrites: self.overwrites,
            model,
            settings,
            planned: names.iter().map(|name| name.to_lowercase()).collect(),
            next_position: AtomicUsize::new(0),
        };
        let slots = threads::within(pool, || threads::slots(model.devices()));
        let (sender, receiver) = mpsc::sync_channel(slots);

        // Each of these threads has one curve at a time. That bounds the curves in memory, while
        // the pieces of a lone curve still spread over all of rayon's threads.
        let thread_count = slots.min(names.len());
        let mut is_finished = vec![false; names.len()];
        let mut record = CallRecord::default();
        let mut results = Vec::new();
        let mut failed = HashSet::new();
        std::thread::scope(|scope| {
            // This uses up `sender`, so the loop over `receiver` ends when the last thread does.
            for sender in std::iter::repeat_n(sender, thread_count) {
                scope.spawn(|| queue.run_until_empty(&stop, sender));
            }
            for finished in receiver {
                let FinishedCurve { position, row, .. } = &finished;
                is_finished[*position] = true;
                if row.result.is_ok() {
                    record.add_result(&row.name, &row.input);
                    results.push((row.name.clone(), &campaign.curves()[*position]));
                } else {
                    record.add_failure(row.clone());
                    failed.insert(*position);
                }
                report(finished);
            }
        });

        for (position, name) in names.iter().enumerate() {
            let is_unreached = !is_finished[position] && index.holder_of(name).is_some();
            if is_unreached && !queue.is_up_to_date(position) {
                record.leave_out(name);
            }
        }
        campaign.file_contents(&failed).mark_lost_curves(&index)?;
        mark_superseded(&index, &results)?;
        threads::within(pool, || index.publish(&record))
    }
}

/// Takes out of the index any second result of a curve that now has one under a name in `results`.
fn mark_superseded(
    index: &ResultIndex,
    results: &[(String, &CurveIdentity)],
) -> Result<usize, PipelineError> {
    let names: HashSet<&str> = results.iter().map(|(name, _)| name.as_str()).collect();
    let curves: HashMap<_, _> =
        results.iter().map(|(_, curve)| ((&*curve.input.path, &*curve.part), curve)).collect();
    index.mark_outdated("its curve has a newer one under another name", |name, stored| {
        let curve = curves.get(&(&*stored.input.path, &*stored.part));
        !names.contains(name) && curve.is_some_and(|curve| stored.is_same_curve_as(curve))
    })
}
