//! Reads a job's results, to send them to a user or to write their index.

use std::collections::HashMap;

use acctl_net::blocking;
use acctl_objects::StoreError;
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
use crate::limits::{MAX_FETCHED_CURVES, PIECE_BYTES, truncate_text};
use crate::store::{JobEndRecord, JobManifest};

/// This many whole results are read from the store at once.
const CONCURRENT_RESULT_READS: usize = 8;
/// Summaries are small, so more of them are read at once.
const CONCURRENT_SUMMARY_READS: usize = 4 * CONCURRENT_RESULT_READS;

/// A job as it stands now.
struct JobSnapshot {
    manifest: JobManifest,
    /// These are all its curves in order, without content, and with `done` and `error` up to date.
    curves: Vec<Curve>,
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

fn removed(job_id: &str) -> JobError {
    JobError::NotFound(format!("job {job_id} has been removed"))
}

impl JobServiceHandler {
    /// Joins the store's list of a job's curves with what the queue knows of their outcomes.
    async fn snapshot(
        &self,
        job_id: &str,
        outcomes: &JobOutcomes,
    ) -> Result<JobSnapshot, JobError> {
        let files = self.store.job(job_id);
        let manifest = files.manifest().await?.ok_or_else(|| removed(job_id))?;
        let mut curves = files.curve_list(&manifest).await?;

        let errors: HashMap<usize, &String> = outcomes
            .failures
            .iter()
            .map(|failure| (failure.curve as usize, &failure.error))
            .collect();
        for (place, curve) in curves.iter_mut().enumerate() {
            curve.done = outcomes.is_done(place);
            curve.error = errors.get(&place).map_or(String::new(), |&error| error.clone());
        }
        Ok(JobSnapshot { manifest, curves })
    }

    /// Lists a job's curves in pages that fit in a message. The first page also has the job's
    /// settings and model.
    pub(super) async fn curve_pages(&self, job_id: &str) -> Result<Vec<CurvePage>, JobError> {
        let outcomes = self.queue.outcomes(job_id).await?;
        let JobSnapshot { manifest, curves } = self.snapshot(job_id, &outcomes).await?;
        let mut pages = Vec::new();
        let mut page = CurvePage {
            settings: manifest.settings.to_string(),
            model: json!(manifest.model).to_string(),
            overwrite: manifest.overwrite,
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

    /// Removes a result that the store has lost in part or damaged, and queues its curve again. The
    /// curve fails instead if its model is gone.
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
        // Without its index, the job is not taken for ended when the queue is rebuilt.
        blocking(move || results.withdraw_index().and(results.withdraw(&withdrawn_name))).await?;
        let manifest = self.store.job(job_id).manifest().await?.ok_or_else(|| removed(job_id))?;
        let failure = self.check_model_of_job(&manifest.model.sha256).await.err();
        let failure = failure.map(|cause| format!("its result is damaged, and {cause}"));
        self.queue.undo(job_id, place, &name, failure).await?;
        self.has_work.notify_waiters();
        Ok(())
    }

    /// Reads all or a part of the result of a curve that is counted as done. If there is none, the
    /// curve is queued again, and if it cannot be read, the curve fails. Both give `None`.
    async fn read_or_undo<T: Send + 'static>(
        &self,
        job_id: &str,
        place: usize,
        name: &str,
        read: fn(&ResultTree, &str) -> Result<Option<T>, StoreError>,
    ) -> Result<Option<T>, JobError> {
        let results = self.store.job(job_id).results();
        let read_on_thread = || {
            let results = results.clone();
            let name = name.to_owned();
            blocking(move || read(&results, &name))
        };
        let found = self.read_with_retry(read_on_thread).await?;
        if !matches!(found, Ok(Some(_))) && !self.store.job(job_id).exists().await? {
            return Err(removed(job_id));
        }
        match found {
            Ok(Some(value)) => return Ok(Some(value)),
            Ok(None) => self.requeue_lost_result(job_id, results, place, name.into()).await?,
            Err(error) => {
                tracing::warn!(job = job_id, curve = name, "{error}");
                self.queue
                    .undo(job_id, place, name, Some(truncate_text(error.to_string())))
                    .await?;
            }
        }
        Ok(None)
    }

    /// Streams the requested results. They come in any order, but the pieces of each stay together.
    pub(super) async fn stream_results(
        &self,
        job_id: String,
        request: FetchRequest,
    ) -> Result<BoxStream<'static, Result<ResultPiece, Status>>, JobError> {
        at_most(request.curves.len(), MAX_FETCHED_CURVES, "curves in one request")?;
        if !request.curves.values().all(|name| is_valid_name(name)) {
            return Err(JobError::Invalid("that is not the name of a result".into()));
        }

        let handler = self.clone();
        let pieces = stream::iter(request.curves)
            .map(move |(place, name)| handler.clone().read_result(job_id.clone(), place, name))
            .buffer_unordered(CONCURRENT_RESULT_READS)
            .map_ok(|pieces| stream::iter(pieces).map(Ok))
            .map_err(Status::from)
            .try_flatten();
        Ok(pieces.boxed())
    }

    /// Reads one result as pieces. If it is not whole, there are none.
    async fn read_result(
        self,
        job_id: String,
        place: u32,
        name: String,
    ) -> Result<Vec<ResultPiece>, JobError> {
        let result = self.read_or_undo(&job_id, place as usize, &name, ResultTree::bundle).await?;
        Ok(result.map(|result| cut_into_pieces(place, result)).unwrap_or_default())
    }

    /// Returns the index's row for a curve that is done or has failed.
    async fn index_row(
        &self,
        job_id: &str,
        place: usize,
        curve: Curve,
    ) -> Result<Option<IndexRow>, JobError> {
        let Curve { name, path, error, done, .. } = curve;
        if !done {
            return Ok((!error.is_empty()).then(|| IndexRow::failed(&name, &path, error)));
        }
        let summary = self.read_or_undo(job_id, place, &name, ResultTree::summary).await?;
        Ok(summary.map(|summary| IndexRow::done(&name, &summary)))
    }

    /// Writes the failures, the index and the report of a job that has ended. Returns its bytes, if
    /// they have been counted.
    async fn write_ending(
        &self,
        job_id: &str,
        outcomes: JobOutcomes,
    ) -> Result<Option<u64>, JobError> {
        let JobSnapshot { curves, .. } = self.snapshot(job_id, &outcomes).await?;
        let curve_count = curves.len();
        let mut rows: Vec<IndexRow> = stream::iter(curves.into_iter().enumerate())
            .map(|(place, curve)| self.index_row(job_id, place, curve))
            .buffer_unordered(CONCURRENT_SUMMARY_READS)
            .try_filter_map(|row| async { Ok(row) })
            .try_collect()
            .await?;
        rows.sort_by(|a, b| a.name.cmp(&b.name));

        let files = self.store.job(job_id);
        let results = files.results();
        let (rows, report) = blocking(move || {
            let report = acctl_report::page(&|name| results.bundle(name), &Vec::from_iter(&rows));
            (rows, report)
        })
        .await;
        let report = report?;

        let failed = outcomes.failures.len();
        let unsettled = (curve_count - rows.len()) as u32;
        let bytes = files.counted_bytes().await.map(|bytes| bytes + report.len() as u64);
        files.record_ending(JobEndRecord { failures: outcomes.failures, unsettled, bytes }).await?;
        blocking(move || files.results().publish(report, &Vec::from_iter(&rows))).await?;
        tracing::info!(job = job_id, failed, "a job has ended");
        Ok(bytes)
    }

    /// Gives a job that has ended its index. If that fails, the job's status says why.
    pub(super) async fn close_job(&self, job_id: &str) -> Result<(), JobError> {
        let outcomes = self.queue.outcomes(job_id).await?;
        let revision = outcomes.revision;
        let written = self.write_ending(job_id, outcomes).await;

        let files = self.store.job(job_id);
        if matches!(files.exists().await, Ok(false)) && self.check_store().await.is_ok() {
            // The job has been removed meanwhile.
            files.delete_late_files().await?;
            return self.queue.close(job_id, revision, None).await;
        }
        let bytes = match written {
            Ok(bytes) => bytes,
            // The job's own records are lost or damaged, which waiting will not mend.
            Err(JobError::Refused(cause)) if self.check_store().await.is_ok() => {
                tracing::warn!(job = job_id, "a job has ended with no index: {cause}");
                None
            }
            Err(error) => {
                self.queue.note_trouble(job_id, &truncate_text(error.to_string())).await?;
                return Err(error);
            }
        };
        self.queue.close(job_id, revision, bytes).await
    }
}
