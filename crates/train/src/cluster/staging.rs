//! Names the files in which a worker leaves a checkpoint and a model.
//!
//! Only the coordinator moves them into place, so a worker that wakes late overwrites nothing.

use acctl_objects::Store;

use crate::TrainError;
use crate::checkpoint::SaveKeys;

const STAGING_DIRECTORY: &str = "staging";

/// Returns the keys that the save with the number `task` writes to, in the coordinator's `term`.
pub(super) fn staging_keys(term: u64, task: u64) -> SaveKeys {
    let key = |extension| format!("{STAGING_DIRECTORY}/{term}-{task}.{extension}");
    SaveKeys { checkpoint: key("checkpoint"), model: key("model") }
}

/// Removes the files that abandoned saves have left. The directory stays, because an NFS client
/// that has once found it missing would believe that for up to a minute, and fail the next save.
pub(super) fn clear_staging(store: &Store) -> Result<(), TrainError> {
    Ok(store.wait(|objects| objects.delete_files(STAGING_DIRECTORY))?)
}
