//! Names the files in which a worker leaves a checkpoint and a model.
//!
//! Only the coordinator moves them into place, so a worker that wakes late overwrites nothing.

use crate::checkpoint::SaveKeys;

pub(super) const STAGING_DIRECTORY: &str = "staging";

/// Returns the keys that the save with the number `task` writes to, in the coordinator's `term`.
pub(super) fn staging_keys(term: u64, task: u64) -> SaveKeys {
    let key = |extension| format!("{STAGING_DIRECTORY}/{term}-{task}.{extension}");
    SaveKeys { checkpoint: key("checkpoint"), model: key("model") }
}
