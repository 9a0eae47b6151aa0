//! Copying a job's results to a directory, as `run` would have left them.

use std::collections::HashMap;
use std::path::Path;

use acctl_objects::Store;
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::{Curve, CurvePage, FetchRequest, Job};
use acctl_results::{IndexRow, InputFile, Provenance, ResultFiles, ResultTree};
use futures::TryStreamExt;
use rayon::prelude::*;
use serde::Serialize;
use tokio::task::JoinSet;
use tonic::transport::Channel;

use super::{JobClient, named};
use crate::{JobError, limits};
use acctl_pipeline::CurveOverrides;
use acctl_pipeline::index_of;

/// Results in one request, which is repeated if it breaks off.
const REQUESTED: usize = 256;
/// Results that are written at once, since each waits for the disk.
const WRITERS: usize = 16;

/// What became of a job's curves.
#[derive(Default, Serialize)]
pub struct FetchSummary {
    pub fetched: usize,
    /// Already in the directory.
    pub skipped: usize,
    pub failed: usize,
    /// Not computed yet.
    pub pending: usize,
    /// Lost or damaged in the store, and queued again.
    pub damaged: usize,
}

fn garbled(what: &str) -> JobError {
    JobError::Refused(format!("the service sent {what} that this release cannot read"))
}

impl JobClient {
    /// The curves, and their provenance but for the input.
    fn curves(&self, job: &Job) -> Result<(Vec<Curve>, Provenance), JobError> {
        let list = |channel| async {
            let pages = JobsClient::new(channel).curves(named(&job.id)).await?;
            pages.into_inner().try_collect::<Vec<CurvePage>>().await
        };
        let pages = self.runtime.block_on(self.link.call(list))?;
        let first = pages.first().ok_or_else(|| garbled("a list"))?;
        let provenance = Provenance {
            input: InputFile { path: String::new(), sha256: String::new() },
            model: serde_json::from_str(&first.model).map_err(|_| garbled("a model"))?,
            settings: limits::settings(&first.settings)?,
        };
        let curves: Vec<Curve> = pages.into_iter().flat_map(|page| page.curves).collect();
        let is_safe = curves.iter().all(|curve| acctl_pipeline::is_valid_name(&curve.name));
        is_safe.then_some((curves, provenance)).ok_or_else(|| garbled("a name"))
    }

    /// Fetches the results that are done and not yet in `out`. `progress` gets how many have come,
    /// and how many will.
    pub fn fetch(
        &self,
        job: &Job,
        out: &Path,
        mut progress: impl FnMut(usize, usize),
    ) -> Result<FetchSummary, JobError> {
        let (curves, provenance) = self.curves(job)?;
        let results = ResultTree::new(Store::directory(out)?);
        let (mut index, mut counts) = (index_of(&results)?, FetchSummary::default());
        let is_here = |curve: &Curve| -> Result<bool, JobError> {
            let Some(summary) = results.summary(&curve.name)? else { return Ok(false) };
            let found = &summary.provenance.input;
            if found.path != curve.path && found.sha256 != curve.sha256 {
                let (name, other) = (&curve.name, &found.path);
                let cause = format!(
                    "it holds the result {name:?} of another file, {other}; fetch into another directory"
                );
                return Err(JobError::Directory { path: out.into(), cause });
            }
            let input = InputFile { path: curve.path.clone(), sha256: curve.sha256.clone() };
            let settings = CurveOverrides::from_json(&curve.settings)?.over(&provenance.settings);
            let wanted = Provenance { input, settings, model: provenance.model.clone() };
            Ok(results.finished(&curve.name, &wanted)?.is_some())
        };
        let here: Vec<bool> = curves.par_iter().map(is_here).collect::<Result<_, _>>()?;
        let mut wanted = Vec::new();
        for ((place, Curve { name, path, error, done, .. }), is_here) in (0..).zip(curves).zip(here)
        {
            if is_here && error.is_empty() {
                counts.skipped += 1;
                continue;
            }
            // A result of other settings may lie here, and must not pass for this job's.
            index.remove(&name);
            if done {
                wanted.push((place, name));
            } else if error.is_empty() {
                counts.pending += 1;
            } else {
                counts.failed += 1;
                index.insert(name.clone(), IndexRow::failed(&name, &path, error));
            }
        }
        for part in wanted.chunks(REQUESTED) {
            progress(counts.fetched, wanted.len());
            let request =
                &FetchRequest { job: job.id.clone(), curves: part.iter().cloned().collect() };
            let rows = self
                .runtime
                .block_on(self.link.call(|channel| download(channel, request, &results)))??;
            counts.fetched += rows.len();
            counts.damaged += part.len() - rows.len();
            index.extend(rows.into_iter().map(|row| (row.name.clone(), row)));
        }
        acctl_report::publish(&results, index.values())?;
        Ok(counts)
    }
}

/// The outer error is the link's, and the inner one this machine's.
async fn download(
    channel: Channel,
    request: &FetchRequest,
    results: &ResultTree,
) -> Result<Result<Vec<IndexRow>, JobError>, tonic::Status> {
    let mut pieces = JobsClient::new(channel).fetch(request.clone()).await?.into_inner();
    let (mut arriving, mut writes, mut rows) =
        (HashMap::<u32, [Vec<u8>; 3]>::new(), JoinSet::new(), Vec::new());
    while let Some(piece) = pieces.message().await? {
        let file = arriving.entry(piece.curve).or_default().get_mut(piece.file as usize);
        let (Some(file), Some(name)) = (file, request.curves.get(&piece.curve)) else {
            return Ok(Err(garbled("a file")));
        };
        file.extend_from_slice(&piece.bytes);
        if piece.last {
            let (files, name, results) =
                (arriving.remove(&piece.curve), name.clone(), results.clone());
            writes.spawn_blocking(move || {
                let bundle =
                    files.and_then(ResultFiles::verify).ok_or_else(|| garbled("a result"))?;
                results.replace(&name, &bundle)?;
                Ok(IndexRow::done(&name, &bundle.summary))
            });
        }
        if writes.len() == WRITERS {
            rows.extend(
                writes.join_next().await.map(|ended| ended.expect("writing does not panic")),
            );
        }
    }
    Ok(rows.into_iter().chain(writes.join_all().await).collect())
}
