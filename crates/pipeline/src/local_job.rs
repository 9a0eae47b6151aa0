//! A job on this machine, with no server.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

use acctl_model::Model;
use acctl_objects::Store;
use acctl_results::{IndexRow, JobSettings, ResultTree, Summary};

use crate::{Campaign, PipelineError, result_names, threads};

/// A curve that has been dealt with.
#[derive(Debug)]
#[non_exhaustive]
pub struct FinishedCurve {
    /// Its place among the job's curves.
    pub position: usize,
    pub row: IndexRow,
    /// `None` if it failed.
    pub summary: Option<Summary>,
    /// Its result was already there.
    pub skipped: bool,
}

pub struct LocalJob {
    results: ResultTree,
    campaign: Campaign,
    names: Vec<String>,
    /// By name; it starts with the results that the directory already holds.
    index: BTreeMap<String, IndexRow>,
}

/// The rows of the results that a tree holds, by name.
pub fn index_of(results: &ResultTree) -> Result<BTreeMap<String, IndexRow>, PipelineError> {
    let row = |name: String| {
        let summary = results.summary(&name);
        let summary = summary.inspect_err(|e| tracing::warn!("left out of the index: {e}"));
        Some((name.clone(), IndexRow::done(&name, &summary.ok()??)))
    };
    Ok(results.names()?.into_iter().filter_map(row).collect())
}

impl LocalJob {
    /// Names the results of `files`, which are distinct and hold a curve each, in the directory `out`.
    pub fn plan(files: Vec<PathBuf>, out: &Path) -> Result<Self, PipelineError> {
        Self::of(Campaign::of_files(files), out)
    }

    #[doc(hidden)]
    pub fn of(campaign: Campaign, out: &Path) -> Result<Self, PipelineError> {
        let results = ResultTree::new(Store::directory(out)?);
        let index = index_of(&results)?;
        let known: HashMap<_, _> =
            index.values().map(|row| ((&*row.input, &*row.part), &row.name)).collect();
        // A result whose file is gone gives up its name: the inputs have been moved.
        let taken =
            index.values().filter(|row| Path::new(&row.input).exists()).map(|row| &row.name);
        let names = result_names::assign(&campaign.curves().collect::<Vec<_>>(), &known, taken);
        Ok(Self { results, campaign, names, index })
    }

    /// Continues each curve until `stop` says otherwise, then writes the report and the index. A curve that fails
    /// does so alone. `report` is called on the calling thread, which must not be one of rayon's.
    pub fn run(
        mut self,
        model: &Model,
        settings: &JobSettings,
        stop: impl Fn() -> bool + Sync,
        mut report: impl FnMut(FinishedCurve),
    ) -> Result<(), PipelineError> {
        let (next, slots) = (AtomicUsize::new(0), threads::slots(model.devices()));
        let (sender, receiver) = mpsc::sync_channel(slots);
        let (campaign, names, results) = (&self.campaign, &self.names, &self.results);
        let files: Vec<&Path> = campaign.curves().map(|(file, _)| file).collect();
        let drive = |sender: mpsc::SyncSender<FinishedCurve>| {
            while !stop() {
                let position = next.fetch_add(1, Ordering::Relaxed);
                let Some(name) = names.get(position) else { return };
                let task = campaign.task(position, name, settings);
                let ran = task.and_then(|task| {
                    threads::compute(model.devices(), || task.run(model, settings, results))
                });
                let (row, summary, skipped) = match ran {
                    Ok((summary, skipped)) => {
                        (IndexRow::done(name, &summary), Some(summary), skipped)
                    }
                    Err(error) => {
                        let input = files[position].to_string_lossy();
                        (IndexRow::failed(name, &input, error.to_string()), None, false)
                    }
                };
                if sender.send(FinishedCurve { position, row, summary, skipped }).is_err() {
                    return;
                }
            }
        };
        // Each driver has one curve at a time. That bounds the curves in memory, while the
        // pieces of a lone curve still spread over all threads.
        std::thread::scope(|scope| {
            for sender in std::iter::repeat_n(sender, slots.min(names.len())) {
                scope.spawn(|| drive(sender));
            }
            for finished in receiver {
                self.index.insert(finished.row.name.clone(), finished.row.clone());
                report(finished);
            }
        });
        let _stage = tracing::debug_span!("report").entered();
        Ok(acctl_report::publish(&self.results, self.index.values())?)
    }
}
