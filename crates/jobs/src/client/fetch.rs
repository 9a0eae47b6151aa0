//! Copies a job's results to a directory, as `acctl run` would have left them.

use std::collections::HashMap;
use std::path::Path;
use std::sync::LazyLock;

use acctl_objects::Store;
use acctl_pipeline::{
    CurveOverrides, Kernel, Model, default_model, index_of, is_valid_name, model_id,
};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{Curve, CurvePage, FetchRequest, Job};
use acctl_results::{
    IndexRow, InputFile, JobSettings, ModelId, Provenance, ResultFiles, ResultTree,
};
use futures::TryStreamExt;
use rayon::prelude::*;
use serde::Serialize;
use tokio::task::JoinSet;
use tonic::Status;
use tonic::transport::Channel;

use super::job_client::{JobClient, job_name};
use crate::JobError;
use crate::settings::parse_settings;

/// One request asks for this many results. If it breaks off, it is repeated as a whole.
const RESULTS_PER_REQUEST: usize = 256;
/// This many results are written at once, since each waits for the disk.
const CONCURRENT_WRITES: usize = 16;

/// The default models are opened only once a stored result has another model than its job.
static DEFAULT_MODELS: LazyLock<[ModelId; 2]> = LazyLock::new(|| {
    [Kernel::Symmetric, Kernel::Fermionic].map(|kernel| {
        model_id(&Model::open(Path::new(default_model(kernel))).expect("built-in models open"))
    })
});

/// Counts a job's curves by what a fetch found or did for each.
#[derive(Default, Serialize)]
pub struct FetchSummary {
    /// Their results were downloaded.
    pub fetched: usize,
    /// Their results were in the directory already.
    pub skipped: usize,
    /// They have failed, and the index says why.
    pub failed: usize,
    /// They have not been computed yet.
    pub pending: usize,
    /// Their results were lost or damaged in the store, so they have been queued again.
    pub damaged: usize,
}

/// A job's curves without their contents, and the model and settings that they are computed with.
struct JobListing {
    curves: Vec<Curve>,
    model: ModelId,
    settings: JobSettings,
}

/// The three files of a result, in the order of [`ResultFiles::files`], and not yet verified.
type ReceivedFiles = [Vec<u8>; 3];

fn unreadable_answer(what: &str) -> JobError {
    JobError::Refused(format!("the service sent {what} that this release cannot read"))
}

impl JobListing {
    /// Says whether `model` may serve a curve of this job. A default model gives way to the other
    /// default for a curve of that one's kernel.
    fn may_use(&self, model: &ModelId) -> bool {
        *model == self.model
            || (DEFAULT_MODELS.contains(model) && DEFAULT_MODELS.contains(&self.model))
    }

    /// Says whether `results`, which are in the directory `out`, hold this curve's result already.
    /// It fails if fetching would overwrite the result of another file.
    fn is_fetched(
        &self,
        curve: &Curve,
        results: &ResultTree,
        out: &Path,
    ) -> Result<bool, JobError> {
        let Some(summary) = results.summary(&curve.name)? else { return Ok(false) };
        let found = &summary.provenance.input;
        if found.path != curve.path && found.sha256 != curve.sha256 {
            let cause = format!(
                "it holds the result {:?} of another file, {}; fetch into another directory",
                curve.name, found.path
            );
            return Err(JobError::Directory { path: out.into(), cause });
        }

        // The input and the settings decide which of the models serves a curve.
        if !self.may_use(&summary.provenance.model) {
            return Ok(false);
        }
        let wanted = Provenance {
            input: InputFile { path: curve.path.clone(), sha256: curve.sha256.clone() },
            settings: CurveOverrides::from_json(&curve.settings)?.over(&self.settings),
            model: summary.provenance.model,
        };
        Ok(results.finished(&curve.name, &wanted)?.is_some())
    }
}

impl JobClient {
    fn list_curves(&self, job: &Job) -> Result<JobListing, JobError> {
        let read_pages = |channel| async {
            let pages = JobsClient::new(channel).curves(job_name(&job.id)).await?;
            pages.into_inner().try_collect::<Vec<CurvePage>>().await
        };
        let pages = self.runtime.block_on(self.link.call(read_pages))?;

        let first = pages.first().ok_or_else(|| unreadable_answer("a list"))?;
        let model = serde_json::from_str(&first.model).map_err(|_| unreadable_answer("a model"))?;
        let settings = parse_settings(&first.settings)?;

        let curves: Vec<Curve> = pages.into_iter().flat_map(|page| page.curves).collect();
        // The names become directories on this machine.
        if !curves.iter().all(|curve| is_valid_name(&curve.name)) {
            return Err(unreadable_answer("a name"));
        }
        Ok(JobListing { curves, model, settings })
    }

    /// Fetches the results that are done and not yet in `out`, and writes the index and the report
    /// there. `progress` is told how many results have come, and how many are wanted in all.
    pub fn fetch(
        &self,
        job: &Job,
        out: &Path,
        mut progress: impl FnMut(usize, usize),
    ) -> Result<FetchSummary, JobError> {
        let listing = self.list_curves(job)?;
        let results = ResultTree::new(Store::directory(out)?);
        let mut index = index_of(&results)?;
        let is_fetched: Vec<bool> = listing
            .curves
            .par_iter()
            .map(|curve| listing.is_fetched(curve, &results, out))
            .collect::<Result<_, _>>()?;

        let mut counts = FetchSummary::default();
        let mut wanted = Vec::new();
        for (place, curve) in listing.curves.into_iter().enumerate() {
            let Curve { name, path, error, done, .. } = curve;
            if is_fetched[place] && error.is_empty() {
                counts.skipped += 1;
                continue;
            }
            // A result of other settings may lie here, and must not pass for this job's.
            index.remove(&name);
            if done {
                wanted.push((place as u32, name));
            } else if error.is_empty() {
                counts.pending += 1;
            } else {
                counts.failed += 1;
                index.insert(name.clone(), IndexRow::failed(&name, &path, error));
            }
        }

        for chunk in wanted.chunks(RESULTS_PER_REQUEST) {
            progress(counts.fetched, wanted.len());
            let request =
                FetchRequest { job: job.id.clone(), curves: chunk.iter().cloned().collect() };
            let call = self.link.call(|channel| download(channel, &request, &results));
            let rows = self.runtime.block_on(call)??;
            counts.fetched += rows.len();
            // The service leaves out the results that it cannot read.
            counts.damaged += chunk.len() - rows.len();
            index.extend(rows.into_iter().map(|row| (row.name.clone(), row)));
        }

        acctl_report::publish(&results, index.values())?;
        Ok(counts)
    }
}

/// Checks a result against its own hashes, writes it, and returns its row of the index.
fn write_result(
    results: &ResultTree,
    name: &str,
    files: ReceivedFiles,
) -> Result<IndexRow, JobError> {
    let result = ResultFiles::verify(files).ok_or_else(|| unreadable_answer("a result"))?;
    results.replace(name, &result)?;
    Ok(IndexRow::done(name, &result.summary))
}

/// Makes one request, writes the results as they arrive, and returns their rows of the index.
///
/// The outer error is that of the call, which the link may repeat. The inner one arose on this
/// machine, and is final.
async fn download(
    channel: Channel,
    request: &FetchRequest,
    results: &ResultTree,
) -> Result<Result<Vec<IndexRow>, JobError>, Status> {
    let mut pieces = JobsClient::new(channel).fetch(request.clone()).await?.into_inner();
    let mut arriving = HashMap::<u32, ReceivedFiles>::new();
    let mut writes = JoinSet::new();
    let mut rows = Vec::new();

    while let Some(piece) = pieces.message().await? {
        let Some(name) = request.curves.get(&piece.curve) else {
            return Ok(Err(unreadable_answer("a file")));
        };
        let mut files = arriving.remove(&piece.curve).unwrap_or_default();
        let Some(file) = files.get_mut(piece.file as usize) else {
            return Ok(Err(unreadable_answer("a file")));
        };
        file.extend_from_slice(&piece.bytes);

        if piece.last {
            let name = name.clone();
            let results = results.clone();
            writes.spawn_blocking(move || write_result(&results, &name, files));
        } else {
            arriving.insert(piece.curve, files);
        }
        if writes.len() == CONCURRENT_WRITES
            && let Some(written) = writes.join_next().await
        {
            rows.push(written.expect("writing does not panic"));
        }
    }
    rows.extend(writes.join_all().await);
    Ok(rows.into_iter().collect())
}
