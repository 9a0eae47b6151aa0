//! Reads a job's results, to send them to a user or to write their index.

use std::collections::{BTreeMap, HashMap};

use acctl_net::blocking;
use acctl_pipeline::{at_most, is_valid_name};
use acctl_proto::jobs::{Curve, CurvePage, FetchRequest, ResultPiece};
use acctl_results::{IndexRow, ResultFiles, ResultTree};
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use prost::Message;
use serde_json::json;
use tonic::Status;

use super::handler::JobServiceHandler;
use super::queue::JobOutcomes;
use crate::JobError;
use crate::limits::{MAX_FETCHED_CURVES, PIECE_BYTES};
use crate::store::JobManifest;

/// This many whole results are read from the store at once.
const CONCURRENT_RESULT_READS: usize = 8;
/// Summaries are small, so more of them are read at once.
const CONCURRENT_SUMMARY_READS: usize = 4 * CONCURRENT_RESULT_READS;

/// A job as it stands now.
struct JobSnapshot {
    manifest: JobManifest,
    /// These are all its curves in order, without content, and with `done` and `error` up to date.
    curves: Vec<Curve>,
    outcomes: JobOutcomes,
}

/// Cuts the files of the result of the curve at `place` into pieces that fit in a message.
fn cut_into_pieces(place: u32, result: ResultFiles) -> Vec<ResultPiece> {
    let last_file = result.files.len() as u32 - 1;
    let mut pieces = Vec::new();
    for (file, contents) in (0..).zip(result.files) {
        let mut rest = Bytes::from(contents);
        while !rest.is_empty() {
            let bytes = rest.split_to(rest.len().min(PIECE_BYTES));
            let last = file == last_file && rest.is_empty();
            pieces.push(ResultPiece { curve: place, file, bytes, last });
        }
    }
    pieces
}

impl JobServiceHandler {
    /// Joins the store's list of a job's curves with what the queue knows of their outcomes.
    async fn snapshot(&self, job_id: &str) -> Result<JobSnapshot, JobError> {
        let outcomes = self.queue.outcomes(job_id).await?;
        let files = self.store.job(job_id);
        let manifest = files.existing_manifest().await?;
        let mut curves = files.batch(&manifest.curve_list_hash).await?;

        let errors: HashMap<usize, &String> = outcomes
            .failures
            .iter()
            .map(|failure| (failure.curve as usize, &failure.error))
            .collect();
        for (place, curve) in curves.iter_mut().enumerate() {
            curve.done = outcomes.is_done(place);
            curve.error = errors.get(&place).map_or(String::new(), |&error| error.clone());
        }
        Ok(JobSnapshot { manifest, curves, outcomes })
    }

    /// Lists a job's curves in pages that fit in a message. The first page also has the job's
    /// settings and model.
    pub(super) async fn curve_pages(&self, job_id: &str) -> Result<Vec<CurvePage>, JobError> {
        let JobSnapshot { manifest, curves, .. } = self.snapshot(job_id).await?;
        let mut pages = Vec::new();
        let mut page = CurvePage {
            settings: manifest.settings.to_string(),
            model: json!(manifest.model).to_string(),
            curves: Vec::new(),
        };
        let mut page_bytes = 0;
        for curve in curves {
            page_bytes += curve.encoded_len();
            if page_bytes > PIECE_BYTES {
                pages.push(std::mem::take(&mut page));
                page_bytes = 0;
            }
            page.curves.push(curve);
        }
        pages.push(page);
        Ok(pages)
    }

    /// Removes a result that the store has lost in part or damaged, and queues its curve again.
    async fn requeue_lost_result(
        &self,
        job_id: &str,
        results: ResultTree,
        place: usize,
        name: String,
    ) -> Result<(), JobError> {
        tracing::warn!(
            job = job_id,
            curve = name,
            "a result is missing or damaged, and is queued again"
        );
        let withdrawn_name = name.clone();
        blocking(move || results.withdraw(&withdrawn_name)).await?;
        self.queue.redo(job_id, place, &name).await?;
        self.has_work.notify_waiters();
        Ok(())
    }

    /// Streams the requested results. They come in any order, but the pieces of each stay together.
    pub(super) async fn stream_results(
        &self,
        request: FetchRequest,
    ) -> Result<BoxStream<'static, Result<ResultPiece, Status>>, JobError> {
        at_most(request.curves.len(), MAX_FETCHED_CURVES, "curves in one request")?;
        if !request.curves.values().all(|name| is_valid_name(name)) {
            return Err(JobError::Invalid("that is not the name of a result".into()));
        }
        let job_id = self.queue.find(&request.job).await?;

        let handler = self.clone();
        let pieces = stream::iter(request.curves)
            .map(move |(place, name)| handler.clone().read_result(job_id.clone(), place, name))
            .buffer_unordered(CONCURRENT_RESULT_READS)
            .map_ok(|pieces| stream::iter(pieces).map(Ok))
            .map_err(Status::from)
            .try_flatten();
        Ok(pieces.boxed())
    }

    /// Reads one result as pieces. If it is not whole, there are none, and it is queued again.
    async fn read_result(
        self,
        job_id: String,
        place: u32,
        name: String,
    ) -> Result<Vec<ResultPiece>, JobError> {
        let results = self.store.job(&job_id).results();
        let wanted_name = name.clone();
        let (result, results) = blocking(move || (results.bundle(&wanted_name), results)).await;
        let Some(result) = result? else {
            self.requeue_lost_result(&job_id, results, place as usize, name).await?;
            return Ok(Vec::new());
        };
        Ok(cut_into_pieces(place, result))
    }

    /// Returns the index's row for each curve that is done or has failed, by name. A curve that is
    /// counted as done but has no summary is queued again.
    async fn index_rows(
        &self,
        job_id: &str,
        results: &ResultTree,
        curves: Vec<Curve>,
    ) -> Result<BTreeMap<String, IndexRow>, JobError> {
        let read_summary = |(place, curve): (usize, Curve)| {
            let results = results.clone();
            blocking(move || {
                let summary = if curve.done { results.summary(&curve.name) } else { Ok(None) };
                (place, curve, summary)
            })
        };
        let mut summaries = stream::iter(curves.into_iter().enumerate())
            .map(read_summary)
            .buffer_unordered(CONCURRENT_SUMMARY_READS);

        let mut rows = BTreeMap::new();
        while let Some((place, curve, summary)) = summaries.next().await {
            let Curve { name, path, error, done, .. } = curve;
            if let Some(summary) = summary? {
                rows.insert(name.clone(), IndexRow::done(&name, &summary));
            } else if done {
                self.requeue_lost_result(job_id, results.clone(), place, name).await?;
            } else if !error.is_empty() {
                rows.insert(name.clone(), IndexRow::failed(&name, &path, error));
            }
        }
        Ok(rows)
    }

    /// Writes the failures, the index and the report of a job that has ended.
    pub(super) async fn close_job(&self, job_id: &str) -> Result<(), JobError> {
        let JobSnapshot { curves, outcomes, .. } = self.snapshot(job_id).await?;
        let files = self.store.job(job_id);
        let results = files.results();
        let rows = self.index_rows(job_id, &results, curves).await?;

        let failed = outcomes.failures.len();
        files.record_failures(outcomes.failures).await?;
        blocking(move || acctl_report::publish(&results, rows.values())).await?;
        tracing::info!(job = job_id, failed, "a job has ended");
        self.queue.close(job_id, outcomes.revision).await
    }
}
