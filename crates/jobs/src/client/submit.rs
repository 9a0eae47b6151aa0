//! Checks a user's files, and sends them to the service as a job.

use std::path::PathBuf;

use acctl_pipeline::{Campaign, OWN_BYTES, PipelineError, at_most};
use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::submission::Part;
use acctl_proto::jobs::{Curve, Header, Job, Submission};
use acctl_results::JobSettings;
use prost::Message;
use rayon::prelude::*;
use serde_json::json;

use super::batch_file::BatchFile;
use super::job_client::JobClient;
use crate::JobError;
use crate::curve_message::task_to_message;
use crate::ids::random_id;
use crate::limits::{MAX_JOB_BYTES, MAX_JOB_CURVES, MAX_MESSAGE_BYTES, check_name, truncate_text};

/// This many curves are read and checked at once, and so are in memory together.
const CURVES_READ_AT_ONCE: usize = 32;
/// A curve must leave this much room in a message for the batch and the submission around it.
const ENVELOPE_BYTES: usize = 100;

/// A job to submit.
pub struct JobRequest {
    /// This holds the curves, and any settings of their own.
    pub campaign: Campaign,
    /// These hold for every curve that has no setting of its own.
    pub settings: JobSettings,
    /// This is the name of a built-in model, the path of a file or a published name.
    pub model: PathBuf,
    /// The job can be looked up by this name, which need not be unique.
    pub name: String,
    /// This is from -100 to 100, and the owner's jobs with a higher one go first.
    pub priority: i32,
    /// Submissions with the same key give the same job. Without one, a random key is used.
    pub key: Option<String>,
    /// A fetch of the job may replace the results of other curves that have the same names.
    pub overwrite: bool,
}

/// Returns the message for the curve at `place`, after checking that a worker could read it.
fn read_curve(request: &JobRequest, place: usize, name: &str) -> Result<Curve, PipelineError> {
    let task = request.campaign.task(place, name, &request.settings)?;
    task.read(&request.settings)?;

    let has_whole_file = request.campaign.has_whole_file(place);
    let values_sha256 = request.campaign.curves()[place].values_sha256.clone();
    let curve = Curve { has_whole_file, values_sha256, ..task_to_message(&task) };
    at_most(curve.settings.len(), OWN_BYTES, "bytes of labels and paths")?;
    at_most(curve.encoded_len(), MAX_MESSAGE_BYTES - ENVELOPE_BYTES, "bytes in the curve")?;
    Ok(curve)
}

/// Returns the message for a curve that could not be read, which the job counts as failed.
fn unreadable_curve(name: &str, path: &str, error: &PipelineError) -> Curve {
    let path = truncate_text(path.into());
    Curve {
        name: name.into(),
        file: path.clone(),
        path,
        error: error.to_string(),
        ..Curve::default()
    }
}

/// Reads and checks all curves, and gathers them into batches. It fails if none can be read.
fn read_into_batches(
    request: &JobRequest,
    mut on_checked: impl FnMut(Option<&str>),
) -> Result<BatchFile, JobError> {
    let temp_file_error = |cause: std::io::Error| JobError::Directory {
        path: std::env::temp_dir(),
        cause: cause.to_string(),
    };
    let mut batch_file = BatchFile::new().map_err(temp_file_error)?;

    let names = request.campaign.names();
    let curve_at = |place: usize| {
        let name = &names[place];
        let path = &request.campaign.curves()[place].input.path;
        read_curve(request, place, name)
            .unwrap_or_else(|error| unreadable_curve(name, path, &error))
    };

    let mut input_bytes = 0;
    let mut is_any_readable = false;
    for start in (0..names.len()).step_by(CURVES_READ_AT_ONCE) {
        let end = names.len().min(start + CURVES_READ_AT_ONCE);
        let curves: Vec<Curve> = (start..end).into_par_iter().map(curve_at).collect();
        for curve in curves {
            if curve.error.is_empty() {
                is_any_readable = true;
                on_checked(None);
            } else {
                on_checked(Some(&curve.error));
            }
            input_bytes += curve.content.len() as u64;
            at_most(input_bytes, MAX_JOB_BYTES, "bytes of input")?;
            batch_file.add(curve).map_err(temp_file_error)?;
        }
    }
    batch_file.flush().map_err(temp_file_error)?;

    if !is_any_readable {
        let cause = "no file could be read as a curve, so nothing was queued";
        return Err(JobError::Refused(cause.into()));
    }
    Ok(batch_file)
}

impl JobClient {
    /// Submits a job, and returns its status once it is in the service's store.
    ///
    /// `on_checked` is called for each curve, with the reason if it cannot be read. Such a curve is
    /// still part of the job, where it counts as failed.
    pub fn submit(
        &self,
        request: JobRequest,
        on_checked: impl FnMut(Option<&str>),
    ) -> Result<Job, JobError> {
        let curve_count = request.campaign.curves().len();
        at_most(curve_count, MAX_JOB_CURVES, "curves in the job")?;
        let key = request.key.clone().unwrap_or_else(|| random_id() + &random_id());
        check_name(&key, "the key")?;
        check_name(&request.name, "the job's name")?;

        let model = self.find_model(&request.model)?;
        let batch_file = &read_into_batches(&request, on_checked)?;
        let header = &Header {
            key: key.clone(),
            name: request.name,
            priority: request.priority,
            settings: json!(request.settings).to_string(),
            model_sha256: model.sha256.clone(),
            curves: curve_count as u32,
            bytes: batch_file.bytes(),
            overwrite: request.overwrite,
        };

        let send = |channel| async move {
            let submissions = std::iter::once(Part::Header(header.clone()))
                .chain(batch_file.batches().map(Part::Batch))
                .map(|part| Submission { part: Some(part) });
            JobsClient::new(channel).submit(tokio_stream::iter(submissions)).await
        };
        let submit = async {
            self.provide(&model).await?;
            match self.link.call(send).await {
                // The service may have deleted the model just now, as nothing else used it.
                Err(JobError::NotFound(_)) => self.provide(&model).await?,
                answer => return answer,
            }
            self.link.call(send).await
        };
        match self.runtime.block_on(submit) {
            Ok(answer) => Ok(answer.into_inner()),
            Err(error @ (JobError::Unavailable(_) | JobError::Net(_))) => {
                Err(JobError::Refused(format!(
                    "{error}. The job may have been queued: repeat the command with --key {key:?}, \
                     which cannot queue it twice"
                )))
            }
            Err(error) => Err(error),
        }
    }
}
