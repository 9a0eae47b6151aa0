//! Takes in a job: it is checked, then written to the store, and then queued.

use std::collections::HashSet;

use acctl_objects::sha256;
use acctl_pipeline::{CurveOverrides, at_most, is_valid_name, same_kernel};
use acctl_proto::jobs::submission::Part;
use acctl_proto::jobs::{Curve, Header, Job, Submission};
use acctl_results::ModelId;
use bytes::Bytes;
use futures::StreamExt;
use futures::stream::FuturesOrdered;
use prost::Message;
use serde_json::json;
use tonic::Streaming;

use super::caller::Caller;
use super::handler::JobServiceHandler;
use super::queue::{Reservation, Room, StoredJobState};
use super::users::CertificateHash;
use crate::JobError;
use crate::clock::now_ms;
use crate::ids::{is_sha256, job_id_from_key, random_id};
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
    /// Names are compared in lower case, as some file systems ignore case.
    lower_case_names: HashSet<String>,
    input_bytes: u64,
    /// The batches and the list take this much of the store.
    stored_bytes: u64,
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
        curve.values_sha256.take_if(|hash| !is_sha256(hash));
        curve.done = false;

        let listed = Curve { content: Bytes::new(), file: String::new(), ..curve.clone() };
        self.stored_bytes += (curve.encoded_len() + listed.encoded_len()) as u64;
        self.list.push(listed);
        Ok(())
    }
}

/// The batches that follow a header, as they arrive.
struct IncomingCurves {
    parts: Streaming<Submission>,
    /// The header has promised this many curves.
    expected: usize,
    received: ReceivedCurves,
}

impl IncomingCurves {
    /// Returns the checked curves of the next batch, or `None` once all have come.
    async fn next_batch(&mut self) -> Result<Option<Vec<Curve>>, JobError> {
        let missing = self.expected - self.received.list.len();
        match self.parts.message().await?.map(|submission| submission.part) {
            None if missing == 0 => Ok(None),
            Some(Some(Part::Batch(mut batch))) if (1..=missing).contains(&batch.curves.len()) => {
                for curve in &mut batch.curves {
                    self.received.add(curve)?;
                }
                Ok(Some(batch.curves))
            }
            _ => Err(JobError::Invalid(format!("the header promised {} curves", self.expected))),
        }
    }

    /// Stores all batches within the room of the `reservation`, and returns the hash and the number
    /// of curves of each. No write is still under way when this returns.
    async fn store(
        &mut self,
        files: &JobFiles,
        manifest: &JobManifest,
        reservation: &Reservation<'_>,
    ) -> Result<Vec<(String, u32)>, JobError> {
        let write = |curves: Vec<Curve>| async move {
            let count = curves.len() as u32;
            Ok::<_, JobError>((files.put_batch(manifest, curves).await?, count))
        };
        let mut writes = FuturesOrdered::new();
        let mut batches = Vec::new();
        let receive = async {
            while let Some(curves) = self.next_batch().await? {
                reservation.cover(self.received.stored_bytes).await?;
                writes.push_back(write(curves));
                if writes.len() == CONCURRENT_WRITES
                    && let Some(written) = writes.next().await
                {
                    batches.push(written?);
                }
            }
            Ok::<_, JobError>(())
        };
        let received = receive.await;
        let last_writes: Vec<_> = writes.collect().await;
        received?;
        batches.into_iter().map(Ok).chain(last_writes).collect()
    }
}

/// Returns whether two submissions ask for the same work. They are compared by their meaning, since
/// two releases may spell that differently.
fn is_repetition(
    (earlier, earlier_curves): (&JobManifest, &[Curve]),
    (again, curves_again): (&JobManifest, &[Curve]),
) -> Result<bool, JobError> {
    let settings = parse_settings(&again.settings.to_string())?;
    let own_settings = |curve: &Curve| {
        let overrides = CurveOverrides::from_json(&curve.settings).ok()?;
        let mut own = overrides.over(&settings).without_paths();
        own.label_spellings.clear();
        Some(own)
    };
    let is_same_curve = |(a, b): (&Curve, &Curve)| {
        a.name == b.name && a.sha256 == b.sha256 && own_settings(a) == own_settings(b)
    };
    // A script that names no model is the same script after the default has changed.
    let is_same_model = earlier.model == again.model
        || [earlier, again].iter().all(|job| acctl_model::is_default_model(&job.model.sha256));
    Ok(earlier.name == again.name
        && earlier.priority == again.priority
        && is_same_model
        && parse_settings(&earlier.settings.to_string())? == settings
        && earlier_curves.len() == curves_again.len()
        && earlier_curves.iter().zip(curves_again).all(is_same_curve))
}

fn check_header(header: &Header) -> Result<(), JobError> {
    check_name(&header.key, "the key")?;
    check_name(&header.name, "the job's name")?;
    at_most(header.curves as usize, MAX_JOB_CURVES, "curves in the job")?;
    at_most(header.bytes, 2 * MAX_JOB_BYTES, "bytes in the job")?;
    if header.curves == 0 || !(-100..=100).contains(&header.priority) {
        let cause = "a job needs curves, and a priority from -100 to 100";
        return Err(JobError::Invalid(cause.into()));
    }
    if !is_sha256(&header.model_sha256) {
        return Err(JobError::NotFound("the service has no model with that hash".into()));
    }
    Ok(())
}

impl JobServiceHandler {
    /// Returns the manifest for a header, still without its curves and its time.
    async fn draft_manifest(
        &self,
        header: Header,
        caller: &Caller,
    ) -> Result<JobManifest, JobError> {
        let mut settings = parse_settings(&header.settings)?;
        let card = self.store.models().record(&header.model_sha256).await?.card;
        // The plan itself is not needed, but making it refuses a sampler that the model cannot run.
        card.design.plan(&settings.request.sampler)?;
        same_kernel(&settings, &card)?;
        settings.request.engine = Some(settings.request.engine_for(&card));

        Ok(JobManifest {
            name: header.name,
            user: caller.user().map(|user| user.name.clone()),
            priority: header.priority,
            submitted_ms: 0,
            settings: json!(settings),
            model: ModelId { name: card.name, sha256: header.model_sha256, kernel: card.kernel },
            curve_list_hash: String::new(),
            inputs: Vec::new(),
            upload: Some(random_id()),
            overwrite: header.overwrite,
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
        check_header(&header)?;
        let job_id = job_id_from_key(caller.name(), &header.key);
        tracing::info!(job = job_id, curves = header.curves, "a submission has begun");
        let expected = header.curves as usize;
        let mut incoming = IncomingCurves { parts, expected, received: ReceivedCurves::default() };

        if self.store.job(&job_id).exists().await? {
            // A repeated submission is only compared, and so needs no room.
            let manifest = self.draft_manifest(header, &caller).await?;
            while incoming.next_batch().await?.is_some() {}
            self.accept_repetition(&job_id, &manifest, &incoming.received.list).await?;
        } else {
            // A job that has no room is refused before it is uploaded.
            self.queue.check_room().await?;
            let Header { curves, bytes, .. } = header;
            let room = Room {
                job: job_id.clone(),
                curves,
                bytes,
                ..Room::for_model(&header.model_sha256)
            };
            let reservation = self.queue.reserve(&caller, room).await?;
            let create = async {
                let manifest = self.draft_manifest(header, &caller).await?;
                self.create_job(&job_id, manifest, incoming, &certificate, &reservation).await
            };
            reservation.during(create).await?;
        }

        match self.queue.status(&job_id).await {
            // The queue has lost the job just now. This error makes the client submit it again.
            Err(JobError::NotFound(cause)) => Err(JobError::Unavailable(cause)),
            status => status,
        }
    }

    /// Stores the curves and then the manifest, which makes the job exist, and queues the job. An
    /// upload that does not become the job is deleted.
    async fn create_job(
        &self,
        job_id: &str,
        mut manifest: JobManifest,
        mut incoming: IncomingCurves,
        certificate: &CertificateHash,
        reservation: &Reservation<'_>,
    ) -> Result<(), JobError> {
        let files = self.store.job(job_id);
        let upload = async {
            manifest.inputs = incoming.store(&files, &manifest, reservation).await?;
            manifest.curve_list_hash =
                files.put_batch(&manifest, incoming.received.list.clone()).await?;
            // The upload may have been long, and the user revoked or Redis emptied meanwhile.
            self.users.identify(certificate).await?;
            reservation.confirm().await
        };
        if let Err(error) = upload.await {
            // If this fails too, maintenance deletes the upload a day later.
            let _ = files.delete_upload(&manifest).await;
            return Err(error);
        }

        let ReceivedCurves { list, stored_bytes, .. } = incoming.received;
        manifest.submitted_ms = now_ms();
        if !files.create_manifest(&manifest).await? {
            files.delete_upload(&manifest).await?;
            return self.accept_repetition(job_id, &manifest, &list).await;
        }
        tracing::info!(job = job_id, curves = list.len(), "a job has been submitted");
        let state = StoredJobState { bytes: stored_bytes, ..StoredJobState::default() };
        match self.enqueue_job(job_id, &manifest, &list, state).await {
            // The job exists, so this is no refusal. Maintenance loads it once there is room.
            Err(JobError::RedisFull) => Ok(()),
            outcome => outcome,
        }
    }

    /// Checks that a submission repeats the job that has its key, and makes sure that is queued.
    async fn accept_repetition(
        &self,
        job_id: &str,
        manifest: &JobManifest,
        curves: &[Curve],
    ) -> Result<(), JobError> {
        let files = self.store.job(job_id);
        let Some(earlier) = files.manifest().await? else {
            return Err(JobError::Unavailable(format!("job {job_id} is being removed")));
        };
        if !is_repetition((&earlier, &files.curve_list(&earlier).await?), (manifest, curves))? {
            let cause = format!("job {job_id} has this key, but other curves or settings");
            return Err(JobError::Refused(cause));
        }
        self.restore_job(job_id).await.map(drop)
    }
}
