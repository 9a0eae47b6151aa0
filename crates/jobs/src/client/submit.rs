//! Checking files, and sending them as a job.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use acctl_proto::jobs::jobs_client::JobsClient;
use acctl_proto::jobs::submission::Part;
use acctl_proto::jobs::{Batch, Curve, Header, Job, Submission};
use acctl_results::JobSettings;
use bytes::Bytes;
use prost::Message;
use rayon::prelude::*;

use super::JobClient;
use crate::layout::random_id;
use crate::{JobError, limits};
use acctl_pipeline::Campaign;

/// A worker reads a whole batch for any curve in it.
const BATCH_CURVES: usize = 256;
/// Curves that are read and checked at once.
const WAVE: usize = 32;

/// A job to submit.
pub struct JobRequest {
    pub campaign: Campaign,
    pub settings: JobSettings,
    /// A built-in model, a file or a published name.
    pub model: PathBuf,
    pub name: String,
    pub priority: i32,
    pub key: Option<String>,
}

/// The batches, kept on disk so that every try sends the same bytes.
struct Spool {
    file: Arc<File>,
    lengths: Vec<usize>,
    batch: Batch,
    size: usize,
}

impl Spool {
    fn add(&mut self, curve: Curve) -> std::io::Result<()> {
        let size = curve.encoded_len();
        if self.size + size > limits::PIECE_BYTES || self.batch.curves.len() == BATCH_CURVES {
            self.flush()?;
        }
        self.size += size;
        self.batch.curves.push(curve);
        Ok(())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        let bytes = std::mem::take(&mut self.batch).encode_to_vec();
        self.lengths.extend(Some(bytes.len()).filter(|&length| length > 0));
        self.size = 0;
        self.file.write_all(&bytes)
    }

    /// If the file fails, they end early, and the service refuses the job.
    fn batches(&self) -> impl Iterator<Item = Part> + Send + use<> {
        let file = self.file.clone();
        self.lengths.clone().into_iter().scan(0, move |offset, length| {
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, *offset).ok()?;
            *offset += length as u64;
            Batch::decode(Bytes::from(bytes)).ok().map(Part::Batch)
        })
    }
}

fn check(order: &JobRequest, place: usize, name: &str, file: &Path) -> Curve {
    let checked = order.campaign.task(place, name, &order.settings).and_then(|task| {
        task.read(&order.settings)?;
        let curve = crate::curve_message::to_message(&task);
        limits::at_most(curve.settings.len(), limits::OWN_BYTES, "bytes of labels and paths")?;
        limits::at_most(curve.encoded_len(), limits::MESSAGE_BYTES - 100, "bytes in the curve")?;
        Ok(curve)
    });
    checked.unwrap_or_else(|error| {
        let path = limits::shorten(file.to_string_lossy().into());
        Curve {
            name: name.into(),
            file: path.clone(),
            path,
            error: error.to_string(),
            ..Curve::default()
        }
    })
}

fn spool(order: &JobRequest, mut checked: impl FnMut(Option<&str>)) -> Result<Spool, JobError> {
    let failed = |cause: std::io::Error| JobError::Directory {
        path: std::env::temp_dir(),
        cause: cause.to_string(),
    };
    let file = tempfile::tempfile().map_err(failed)?.into();
    let mut spool = Spool { file, lengths: Vec::new(), batch: Batch::default(), size: 0 };
    let (names, curves) = (order.campaign.names(), order.campaign.curves().collect::<Vec<_>>());
    let (mut bytes, mut is_any_sound) = (0, false);
    for start in (0..names.len()).step_by(WAVE) {
        let check = |k: usize| check(order, k, &names[k], curves[k].0);
        let wave: Vec<Curve> =
            (start..names.len().min(start + WAVE)).into_par_iter().map(check).collect();
        for curve in wave {
            checked(Some(&*curve.error).filter(|error| !error.is_empty()));
            is_any_sound |= curve.error.is_empty();
            bytes += curve.content.len() as u64;
            limits::at_most(bytes, limits::JOB_BYTES, "bytes of input")?;
            spool.add(curve).map_err(failed)?;
        }
    }
    spool.flush().map_err(failed)?;
    let nothing =
        || JobError::Refused("no file could be read as a curve, so nothing was queued".into());
    is_any_sound.then_some(spool).ok_or_else(nothing)
}

impl JobClient {
    /// `checked` is called for each curve, with the reason if it cannot be read. Such a one is a
    /// failed curve of the job.
    pub fn submit(
        &self,
        order: JobRequest,
        checked: impl FnMut(Option<&str>),
    ) -> Result<Job, JobError> {
        let curves = order.campaign.curves().len();
        limits::at_most(curves, limits::CURVES, "curves in the job")?;
        let key = order.key.clone().unwrap_or_else(|| random_id() + &random_id());
        limits::check_name(&key, "the key")?;
        limits::check_name(&order.name, "the job's name")?;
        let model_sha256 = self.pin(&order.model)?;
        let spool = &spool(&order, checked)?;
        let header = &Header {
            key: key.clone(),
            name: order.name,
            priority: order.priority,
            settings: serde_json::json!(order.settings).to_string(),
            model_sha256,
            curves: curves as u32,
        };
        let send = |channel| async move {
            let parts = std::iter::once(Part::Header(header.clone())).chain(spool.batches());
            let parts = tokio_stream::iter(parts.map(|part| Submission { part: Some(part) }));
            JobsClient::new(channel).submit(parts).await
        };
        match self.runtime.block_on(self.link.call(send)) {
            Err(error @ (JobError::Unavailable(_) | JobError::Net(_))) => {
                Err(JobError::Refused(format!(
                    "{error}. The job may have been queued: repeat the command with --key {key:?}, \
                 which cannot queue it twice"
                )))
            }
            answer => Ok(answer?.into_inner()),
        }
    }
}
