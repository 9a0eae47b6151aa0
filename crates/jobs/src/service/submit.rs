//! Takes in a job: it is checked, then written to the store, and then queued.

use std::collections::HashSet;

use acctl_objects::{StoreError, sha256};
use acctl_pipeline::{CurveOverrides, at_most, is_valid_name, same_kernel};
use acctl_proto::jobs::submission::Part;
use acctl_proto::jobs::{Curve, Header, Job, Submission};
use acctl_results::ModelId;
use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesOrdered;
use serde_json::json;
use tonic::Streaming;

use super::caller::Caller;
use super::handler::{JobServiceHandler, now_ms};
use super::queue::StoredJobState;
use super::users::CertificateHash;
use crate::JobError;
use crate::ids::{is_sha256, job_id_from_key};
use crate::limits::{MAX_JOB_BYTES, MAX_JOB_CURVES, MAX_TEXT_BYTES, check_name, truncate_text};
use crate::settings::parse_settings;
use crate::store::{JobFiles, JobManifest};

/// This many batches are on their way to the store at once.
const CONCURRENT_WRITES: usize = 8;
/// An error quotes this many characters of a name that it refuses.
const QUOTED_NAME_CHARS: usize = 80;

/// The curves of a submission that have arrived so far.
#[derive(Default)]
struct ReceivedCurves {
    /// These are the curves without their contents.
    list: Vec<Curve>,
    /// These are the hash of each stored batch and its number of curves, as the manifest has them.
    batches: Vec<(String, u32)>,
    /// Names are compared in lower case, as some file systems ignore case.
    lower_case_names: HashSet<String>,
    input_bytes: u64,
}

impl ReceivedCurves {
    /// Checks a curve, sets the fields that are the service's to fill in, and adds it to the list.
    fn add(&mut self, curve: &mut Curve) -> Result<(), JobError> {
        if !is_valid_name(&curve.name) || !self.lower_case_names.insert(curve.name.to_lowercase()) {
            let name: String = curve.name.chars().take(QUOTED_NAME_CHARS).collect();
            let cause = format!("{name:?} is repeated, or cannot name a result");
            return Err(JobError::Invalid(cause));
        }
        at_most(curve.file.len().max(curve.path.len()), MAX_TEXT_BYTES, "bytes in a path")?;
        self.input_bytes += (curve.content.len() + curve.settings.len()) as u64;
        at_most(self.input_bytes, MAX_JOB_BYTES, "bytes of input")?;
        CurveOverrides::from_json(&curve.settings)?;

        if !curve.is_part {
            curve.sha256 = sha256(&curve.content);
        } else if !is_sha256(&curve.sha256) {
            return Err(JobError::Invalid("a part of a file needs that file's hash".into()));
        }
        curve.error = truncate_text(std::mem::take(&mut curve.error));
        curve.done = false;

        self.list.push(Curve { content: Bytes::new(), file: String::new(), ..curve.clone() });
        Ok(())
    }
}

/// Stores a batch, and returns its hash and its number of curves.
async fn write_batch(files: &JobFiles, curves: Vec<Curve>) -> Result<(String, u32), StoreError> {
    let count = curves.len() as u32;
    let hash = files.put_batch(curves).await?;
    Ok((hash, count))
}

/// Checks and stores the batches that follow the header, which must hold `expected` curves in all.
async fn receive_curves(
    files: &JobFiles,
    parts: &mut Streaming<Submission>,
    expected: usize,
) -> Result<ReceivedCurves, JobError> {
    let miscounted = || JobError::Invalid(format!("the header promised {expected} curves"));
    let mut received = ReceivedCurves::default();
    let mut writes = FuturesOrdered::new();

    while let Some(Submission { part }) = parts.message().await? {
        let Some(Part::Batch(mut batch)) = part else { return Err(miscounted()) };
        if batch.curves.is_empty() || received.list.len() + batch.curves.len() > expected {
            return Err(miscounted());
        }
        for curve in &mut batch.curves {
            received.add(curve)?;
        }

        writes.push_back(write_batch(files, batch.curves));
        if writes.len() == CONCURRENT_WRITES
            && let Some(written) = writes.next().await
        {
            received.batches.push(written?);
        }
    }
    if received.list.len() < expected {
        return Err(miscounted());
    }

    while let Some(written) = writes.next().await {
        received.batches.push(written?);
    }
    Ok(received)
}

impl JobServiceHandler {
    /// Checks a header, and returns the job's manifest, still without its curves and its time.
    async fn check_header(&self, header: Header, caller: &Caller) -> Result<JobManifest, JobError> {
        check_name(&header.key, "the key")?;
        check_name(&header.name, "the job's name")?;
        at_most(header.curves as usize, MAX_JOB_CURVES, "curves in the job")?;
        if header.curves == 0 || !(-100..=100).contains(&header.priority) {
            let cause = "a job needs curves, and a priority from -100 to 100";
            return Err(JobError::Invalid(cause.into()));
        }

        let settings = parse_settings(&header.settings)?;
        let card = self.store.model_card(&header.model_sha256).await?;
        // The plan itself is not needed, but making it refuses a sampler that the model cannot run.
        card.design.plan(&settings.request.sampler)?;
        same_kernel(&settings, card.kernel)?;

        Ok(JobManifest {
            name: header.name,
            user: (!caller.is_administrator()).then(|| caller.name().into()),
            priority: header.priority,
            submitted_ms: 0,
            settings: json!(settings),
            model: ModelId { name: card.name, sha256: header.model_sha256, kernel: card.kernel },
            curve_list_hash: String::new(),
            inputs: Vec::new(),
        })
    }

    /// Reads a submission to its end, makes it a job, and returns that job's status.
    pub(super) async fn accept_submission(
        &self,
        certificate: CertificateHash,
        mut parts: Streaming<Submission>,
    ) -> Result<Job, JobError> {
        let caller = self.users.identify(&certificate).await?;
        let Some(Submission { part: Some(Part::Header(header)) }) = parts.message().await? else {
            return Err(JobError::Invalid("a submission starts with its header".into()));
        };
        let job_id = job_id_from_key(caller.name(), &header.key);
        let expected = header.curves;
        let mut manifest = self.check_header(header, &caller).await?;
        tracing::info!(job = job_id, curves = expected, "a submission has begun");

        // A job that has no room is refused before it is uploaded. A repeated one needs none.
        let files = self.store.job(&job_id);
        let added_curves = if files.manifest().await?.is_some() { 0 } else { expected };
        if added_curves > 0 {
            self.queue.check_room().await?;
        }
        self.with_reservation(&caller, &job_id, added_curves, async { Ok(()) }).await?;

        let ReceivedCurves { list, batches, .. } =
            receive_curves(&files, &mut parts, expected as usize).await?;
        manifest.inputs = batches;
        manifest.curve_list_hash = files.put_batch(list.clone()).await?;
        manifest.submitted_ms = now_ms();

        // The upload may have been long, and the user revoked meanwhile.
        let caller = self.users.identify(&certificate).await?;
        // This is a task of its own, so that a job that gets into the store is queued even if the
        // caller goes away.
        let handler = self.clone();
        let commit = tokio::spawn(async move {
            let commit = handler.commit_job(&job_id, &files, manifest, &list);
            handler.with_reservation(&caller, &job_id, added_curves, commit).await
        });
        commit.await.map_err(|cause| JobError::Unavailable(cause.to_string()))?
    }

    /// Awaits `queueing`, which adds `curves` to the caller's queue, unless they would pass the
    /// caller's limit. They are reserved meanwhile, so that concurrent calls cannot pass it
    /// together.
    pub(super) async fn with_reservation<T>(
        &self,
        caller: &Caller,
        job_id: &str,
        curves: u32,
        queueing: impl Future<Output = Result<T, JobError>>,
    ) -> Result<T, JobError> {
        let (Caller::User(user), 1..) = (caller, curves) else { return queueing.await };
        self.queue.reserve(user, job_id, curves).await?;
        let outcome = queueing.await;
        // If this fails, the reservation runs out by itself.
        let _ = self.queue.end_reservation(user, job_id).await;
        outcome
    }

    /// Writes the manifest, which makes the job exist, and queues the job. If it exists already,
    /// the submission must repeat the earlier one in all but its time.
    async fn commit_job(
        &self,
        job_id: &str,
        files: &JobFiles,
        manifest: JobManifest,
        curves: &[Curve],
    ) -> Result<Job, JobError> {
        if files.create_manifest(&manifest).await? {
            tracing::info!(job = job_id, curves = curves.len(), "a job has been submitted");
            match self.enqueue_job(job_id, &manifest, curves, StoredJobState::default()).await {
                // The job exists, so this is no refusal. Maintenance loads it once there is room.
                Ok(()) | Err(JobError::RedisFull) => {}
                Err(error) => return Err(error),
            }
        } else {
            let earlier = files.existing_manifest().await?;
            let repeated = JobManifest { submitted_ms: earlier.submitted_ms, ..manifest };
            if earlier != repeated {
                let cause = format!("job {job_id} has this key, but other curves or settings");
                return Err(JobError::Refused(cause));
            }
            self.restore_job(job_id).await?;
        }

        match self.queue.status(job_id).await {
            // The queue has lost the job just now. This error makes the client submit it again.
            Err(JobError::NotFound(cause)) => Err(JobError::Unavailable(cause)),
            status => status,
        }
    }
}
