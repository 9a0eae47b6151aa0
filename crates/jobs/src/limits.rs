//! The limits on what the job service accepts. `docs/campaigns.md` states them for users.

use acctl_proto::jobs::User;

use crate::JobError;

pub(crate) const MAX_JOB_CURVES: usize = 250_000;
/// A user may have this many jobs that have not ended.
pub(crate) const MAX_UNFINISHED_JOBS: u32 = 1000;
/// A user may publish this many names of models.
pub(crate) const MAX_PUBLISHED_NAMES: usize = 1000;
/// By default a user may keep this much in the store, which has room for one job of the largest
/// size.
const DEFAULT_MAX_BYTES: u64 = 100 << 30;
/// By default one curve of a user's may be computed for this long.
const DEFAULT_MAX_CURVE_SECONDS: u64 = 600;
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

/// Gives a user the default for each limit that the record lacks.
pub(crate) fn with_default_limits(user: User) -> User {
    let or_default = |limit, default| if limit == 0 { default } else { limit };
    User {
        max_bytes: or_default(user.max_bytes, DEFAULT_MAX_BYTES),
        max_curve_seconds: or_default(user.max_curve_seconds, DEFAULT_MAX_CURVE_SECONDS),
        ..user
    }
}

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
