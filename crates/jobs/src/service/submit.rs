//! Taking in a job: checks, then the store, then the queue.

use std::collections::HashSet;

use acctl_objects::sha256;
use acctl_proto::jobs::submission::Part;
use acctl_proto::jobs::{Curve, Header, Job, Submission};
use acctl_results::ModelId;
use futures::StreamExt;
use futures::stream::FuturesOrdered;
use tonic::Streaming;

use super::Desk;
use crate::JobError;
use crate::layout::{JobFiles, Manifest, is_hex, now_ms};
use crate::limits::{self, at_most};
use acctl_pipeline::CurveOverrides;

/// Batches on their way to the store at once.
const WRITERS: usize = 8;

/// The curves so far, without their contents.
#[derive(Default)]
struct Table {
    curves: Vec<Curve>,
    /// In lower case, as some file systems ignore case.
    names: HashSet<String>,
    bytes: u64,
}

impl Table {
    fn add(&mut self, curve: &mut Curve) -> Result<(), JobError> {
        if !acctl_pipeline::is_valid_name(&curve.name)
            || !self.names.insert(curve.name.to_lowercase())
        {
            let name: String = curve.name.chars().take(80).collect();
            return Err(JobError::Invalid(format!(
                "{name:?} is repeated, or cannot name a result"
            )));
        }
        at_most(curve.file.len().max(curve.path.len()), limits::TEXT_BYTES, "bytes in a path")?;
        self.bytes += (curve.content.len() + curve.settings.len()) as u64;
        at_most(self.bytes, limits::JOB_BYTES, "bytes of input")?;
        curve.error = limits::shorten(std::mem::take(&mut curve.error));
        CurveOverrides::from_json(&curve.settings)?;
        if !curve.is_part {
            curve.sha256 = sha256(&curve.content);
        } else if !is_hex(&curve.sha256, 64) {
            return Err(JobError::Invalid("a part of a file needs that file's hash".into()));
        }
        curve.done = false;
        self.curves.push(Curve {
            content: Default::default(),
            file: String::new(),
            ..curve.clone()
        });
        Ok(())
    }
}

/// Stores the batches. Returns their hashes and sizes, and the table.
async fn receive(
    files: &JobFiles,
    parts: &mut Streaming<Submission>,
    expected: usize,
) -> Result<(Vec<(String, u32)>, Vec<Curve>), JobError> {
    let (mut table, mut inputs, mut writes) = (Table::default(), Vec::new(), FuturesOrdered::new());
    let miscounted = || JobError::Invalid(format!("the header promised {expected} curves"));
    while let Some(Submission { part }) = parts.message().await? {
        let Some(Part::Batch(mut batch)) = part else { return Err(miscounted()) };
        let count = batch.curves.len();
        if count == 0 || table.curves.len() + count > expected {
            return Err(miscounted());
        }
        batch.curves.iter_mut().try_for_each(|curve| table.add(curve))?;
        writes.push_back(async move {
            files.put_batch(batch.curves).await.map(|hash| (hash, count as u32))
        });
        if writes.len() == WRITERS {
            inputs.extend(writes.next().await.transpose()?);
        }
    }
    if table.curves.len() < expected {
        return Err(miscounted());
    }
    while let Some(written) = writes.next().await {
        inputs.push(written?);
    }
    Ok((inputs, table.curves))
}

impl Desk {
    /// All of a manifest but its curves.
    async fn check(&self, header: Header) -> Result<Manifest, JobError> {
        let Header { key, name, priority, settings, model_sha256: sha256, curves } = header;
        limits::check_name(&key, "the key")?;
        limits::check_name(&name, "the job's name")?;
        at_most(curves as usize, limits::CURVES, "curves in the job")?;
        if curves == 0 || !(-100..=100).contains(&priority) {
            return Err(JobError::Invalid(
                "a job needs curves, and a priority from -100 to 100".into(),
            ));
        }
        let (settings, card) = (limits::settings(&settings)?, self.layout.card(&sha256).await?);
        card.design.plan(&settings.request.sampler)?;
        limits::same_kernel(&settings, card.kernel)?;
        let model = ModelId { name: card.name, sha256, kernel: card.kernel };
        let (settings, table, inputs) = (serde_json::json!(settings), String::new(), Vec::new());
        Ok(Manifest { name, priority, submitted_ms: 0, settings, model, table, inputs })
    }

    pub(super) async fn take(&self, mut parts: Streaming<Submission>) -> Result<Job, JobError> {
        let Some(Part::Header(header)) = parts.message().await?.and_then(|first| first.part) else {
            return Err(JobError::Invalid("a submission starts with its header".into()));
        };
        let (job, expected) =
            (sha256(header.key.as_bytes())[..12].to_owned(), header.curves as usize);
        let (manifest, files) = (self.check(header).await?, self.layout.job(&job));
        let (inputs, table) = receive(&files, &mut parts, expected).await?;
        let hash = files.put_batch(table.clone()).await?;
        let manifest = Manifest { inputs, table: hash, submitted_ms: now_ms(), ..manifest };

        // In a task of its own, so that a job that gets into the store is queued even if the caller goes.
        let desk = self.clone();
        let commit = tokio::spawn(async move {
            if files.create(&manifest).await? {
                tracing::info!(job, curves = expected, "a job has been submitted");
                desk.load(&job, &manifest, &table, false, false).await?;
            } else {
                let earlier = files.existing_manifest().await?;
                if earlier != (Manifest { submitted_ms: earlier.submitted_ms, ..manifest }) {
                    let cause = format!("job {job} has this key, but other curves or settings");
                    return Err(JobError::Refused(cause));
                }
                desk.recall(&job).await?;
            }
            match desk.queue.job(&job).await {
                Err(JobError::NotFound(cause)) => Err(JobError::Unavailable(cause)),
                found => found,
            }
        });
        commit.await.map_err(|cause| JobError::Unavailable(cause.to_string()))?
    }
}
