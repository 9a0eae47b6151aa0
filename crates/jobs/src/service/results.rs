//! Reading a job's results: to hand them out, and to write their index.

use std::collections::{BTreeMap, HashMap};

use acctl_net::blocking;
use acctl_proto::jobs::{Curve, CurvePage, FetchRequest, ResultPiece};
use acctl_results::{IndexRow, ResultTree};
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use prost::Message;
use serde_json::json;
use tonic::Status;

use super::Desk;
use super::queue::Tally;
use crate::layout::Manifest;
use crate::{JobError, limits};

/// Results that are read from the store at once.
const READERS: usize = 8;

impl Desk {
    /// A job's curves, each with its outcome so far.
    async fn table(&self, job: &str) -> Result<(Manifest, Vec<Curve>, Tally), JobError> {
        let (tally, files) = (self.queue.tally(job).await?, self.layout.job(job));
        let manifest = files.existing_manifest().await?;
        let mut table = files.batch(&manifest.table).await?;
        let errors: HashMap<_, _> =
            tally.failures.iter().map(|f| (f.curve as usize, &f.error)).collect();
        for (k, curve) in table.iter_mut().enumerate() {
            curve.done = tally.is_done(k);
            curve.error = errors.get(&k).map_or(String::new(), |&error| error.clone());
        }
        Ok((manifest, table, tally))
    }

    pub(super) async fn pages(&self, job: &str) -> Result<Vec<CurvePage>, JobError> {
        let (manifest, table, _) = self.table(job).await?;
        let (settings, model) = (manifest.settings.to_string(), json!(manifest.model).to_string());
        let (mut pages, mut size) = (vec![CurvePage { settings, model, curves: Vec::new() }], 0);
        for curve in table {
            size += curve.encoded_len();
            if size > limits::PIECE_BYTES {
                pages.push(CurvePage::default());
                size = 0;
            }
            pages.last_mut().expect("there is a first").curves.push(curve);
        }
        Ok(pages)
    }

    async fn redo(
        &self,
        job: &str,
        results: ResultTree,
        curve: usize,
        name: String,
    ) -> Result<(), JobError> {
        tracing::warn!(job, curve = name, "a result is missing or damaged, and is queued again");
        let given = json!({ "job": job, "curve": curve, "name": name });
        blocking(move || results.withdraw(&name)).await?;
        self.queue.run::<()>("redo", given).await?;
        self.has_work.notify_waiters();
        Ok(())
    }

    pub(super) async fn pieces(
        &self,
        request: FetchRequest,
    ) -> Result<BoxStream<'static, Result<ResultPiece, Status>>, JobError> {
        limits::at_most(request.curves.len(), limits::FETCHED_CURVES, "curves in one request")?;
        if !request.curves.values().all(|name| acctl_pipeline::is_valid_name(name)) {
            return Err(JobError::Invalid("that is not the name of a result".into()));
        }
        let (desk, job) = (self.clone(), self.queue.find(&request.job).await?);
        let result = move |(curve, name)| desk.clone().result(job.clone(), curve, name);
        let results = stream::iter(request.curves).map(result).buffer_unordered(READERS);
        let pieces = results.map_ok(|pieces| stream::iter(pieces).map(Ok)).map_err(Status::from);
        Ok(pieces.try_flatten().boxed())
    }

    async fn result(
        self,
        job: String,
        curve: u32,
        name: String,
    ) -> Result<Vec<ResultPiece>, JobError> {
        let (results, wanted) = (self.layout.job(&job).results(), name.clone());
        let (bundle, results) = blocking(move || (results.bundle(&wanted), results)).await;
        let Some(bundle) = bundle? else {
            return self.redo(&job, results, curve as usize, name).await.map(|()| Vec::new());
        };
        let mut pieces = Vec::new();
        for (file, mut rest) in (0..).zip(bundle.files.map(Bytes::from)) {
            while !rest.is_empty() {
                let bytes = rest.split_to(rest.len().min(limits::PIECE_BYTES));
                pieces.push(ResultPiece { curve, file, bytes, last: file == 2 && rest.is_empty() });
            }
        }
        Ok(pieces)
    }

    /// Writes the report, the index and the failures of a job that has ended.
    pub(super) async fn close(&self, job: &str) -> Result<(), JobError> {
        let ((_, table, tally), files) = (self.table(job).await?, self.layout.job(job));
        let (results, mut rows) = (files.results(), BTreeMap::new());
        let read = |(k, curve): (usize, Curve)| {
            let results = results.clone();
            blocking(move || (k, curve.done.then(|| results.summary(&curve.name)), curve))
        };
        let mut summaries =
            stream::iter(table.into_iter().enumerate()).map(read).buffer_unordered(4 * READERS);
        while let Some((k, summary, Curve { name, path, error, .. })) = summaries.next().await {
            match summary.transpose()? {
                Some(Some(summary)) => {
                    drop(rows.insert(name.clone(), IndexRow::done(&name, &summary)))
                }
                Some(None) => self.redo(job, results.clone(), k, name).await?,
                None if error.is_empty() => {}
                None => drop(rows.insert(name.clone(), IndexRow::failed(&name, &path, error))),
            }
        }
        let failed = tally.failures.len();
        files.end(tally.failures).await?;
        let results = results.clone();
        blocking(move || acctl_report::publish(&results, rows.values())).await?;
        tracing::info!(job, failed, "a job has ended");
        self.queue.run("close", json!({ "job": job, "revision": tally.revision })).await
    }
}
