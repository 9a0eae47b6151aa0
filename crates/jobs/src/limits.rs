//! The limits on what the job service accepts. `docs/campaigns.md` states them for users.

use crate::JobError;

pub(crate) const MAX_JOB_CURVES: usize = 250_000;
/// A user may have this many jobs that have not ended.
pub(crate) const MAX_UNFINISHED_JOBS: u32 = 1000;
/// This bounds all the inputs of one job together.
pub(crate) const MAX_JOB_BYTES: u64 = 64 << 30;
pub(crate) const MAX_MODEL_BYTES: usize = 1 << 30;
/// A message has room for one input file of the largest size, and for its names.
pub(crate) const MAX_MESSAGE_BYTES: usize = 33 << 20;
/// This bounds the name of a job, a model or a worker, and the key of a submission.
const MAX_NAME_BYTES: usize = 200;
/// This bounds a path, and the reason for a failure.
pub(crate) const MAX_TEXT_BYTES: usize = 4096;
/// This bounds the JSON of a job's settings.
pub(crate) const MAX_SETTINGS_BYTES: usize = 1 << 16;
/// One request may fetch the results of this many curves.
pub(crate) const MAX_FETCHED_CURVES: usize = 1000;
/// Large files travel in pieces of this size, and small ones in batches of about this size.
pub(crate) const PIECE_BYTES: usize = 1 << 20;

/// Refuses a name that is empty or too long. The error calls it `what`.
pub(crate) fn check_name(name: &str, what: &str) -> Result<(), JobError> {
    if name.is_empty() || name.len() > MAX_NAME_BYTES {
        return Err(JobError::Invalid(format!("{what} must have 1 to {MAX_NAME_BYTES} bytes")));
    }
    Ok(())
}

/// Cuts a text to at most [`MAX_TEXT_BYTES`], between two characters.
pub(crate) fn truncate_text(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(MAX_TEXT_BYTES));
    text
}
