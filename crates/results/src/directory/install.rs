//! Puts a result's files in place of another's, so that no failure leaves a mixture or neither.
//!
//! The new files are first written in full, in the workspace of a lock. Where it can, one rename
//! then swaps the directories. Otherwise the old summary is moved away, and the new files are moved
//! in, the summary last. If that is interrupted, the lock's next holder finishes it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::lock::none_if_missing;
use super::ownership::may_write_correlation;
use crate::ResultFiles;
use crate::files::{CORRELATION, FILE_NAMES, SUMMARY};

/// This file in a result's directory says why the index leaves the result out.
pub(super) const OUTDATED: &str = "outdated.txt";
/// The new files are written to this directory of the workspace.
const STAGED: &str = "new";
/// The old summary is moved here. From then on, the replacement must be finished.
const OLD_SUMMARY: &str = "old.json";

/// Returns whether a file in a result's directory is acctl's. Not every result has a
/// `correlation.csv`, so one by that name may be the user's.
fn is_own(file: &Path) -> bool {
    if file.ends_with(CORRELATION) {
        return may_write_correlation(file).unwrap_or(false);
    }
    file.ends_with(OUTDATED) || FILE_NAMES.iter().any(|own| file.ends_with(own))
}

/// Writes a new file, and waits until the disk has it. A full disk may show only then.
pub(super) fn write_durably(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

/// Makes a directory's entries durable, on those file systems that can be asked to.
pub(super) fn sync_directory(path: &Path) {
    let _ = File::open(path).and_then(|directory| directory.sync_all());
}

/// Makes the directory `target` hold `result`. Any other files in it stay.
pub(super) fn install(workspace: &Path, target: &Path, result: &ResultFiles) -> io::Result<()> {
    let [.., correlation, summary] = &result.files;
    let old_correlation = target.join(CORRELATION);
    let is_correlation_own = is_own(&old_correlation);
    if !correlation.is_empty() && !is_correlation_own {
        let cause = format!("acctl did not write its {CORRELATION}; move that file away");
        return Err(io::Error::other(cause));
    }
    let remove_old_correlation = || {
        let is_left_over = correlation.is_empty() && is_correlation_own;
        if is_left_over { none_if_missing(fs::remove_file(&old_correlation)) } else { Ok(None) }
    };

    let holds = |(name, bytes): (&str, &Vec<u8>)| {
        let path = target.join(name);
        path.is_file() && fs::read(path).is_ok_and(|found| found == *bytes)
    };
    if result.named().filter(|&(name, _)| name != SUMMARY).all(holds) {
        // Only the summary is new, as when the input has moved.
        write_durably(&workspace.join(SUMMARY), summary)?;
        fs::rename(workspace.join(SUMMARY), target.join(SUMMARY))?;
        remove_old_correlation()?;
        return none_if_missing(fs::remove_file(target.join(OUTDATED))).map(drop);
    }

    let staged = workspace.join(STAGED);
    fs::create_dir(&staged)?;
    for (name, bytes) in result.named() {
        write_durably(&staged.join(name), bytes)?;
    }
    sync_directory(&staged);

    if none_if_missing(target.symlink_metadata())?.is_none() {
        fs::rename(&staged, target)?;
    } else if !holds_only_a_result(target)? || swap(&staged, target).is_err() {
        none_if_missing(fs::rename(target.join(SUMMARY), workspace.join(OLD_SUMMARY)))?;
        remove_old_correlation()?;
        return move_files(&staged, target);
    }
    sync_directory(&target.join(".."));
    Ok(())
}

/// A directory with anything else in it is not swapped, since a program may be working there.
fn holds_only_a_result(target: &Path) -> io::Result<bool> {
    let has_only_own = target.read_dir()?.all(|entry| entry.is_ok_and(|file| is_own(&file.path())));
    Ok(has_only_own && !target.is_symlink() && target.join(SUMMARY).exists())
}

/// Exchanges two directories in one step, which NFS and Lustre cannot do.
fn swap(staged: &Path, target: &Path) -> io::Result<()> {
    fs::set_permissions(staged, target.metadata()?.permissions())?;
    Ok(renameat_with(CWD, staged, CWD, target, RenameFlags::EXCHANGE)?)
}

/// Moves in those of the new files that are still staged, the summary last.
fn move_files(staged: &Path, target: &Path) -> io::Result<()> {
    none_if_missing(fs::rename(target.join(OUTDATED), staged.join(OUTDATED)))?;
    for name in FILE_NAMES {
        let moved = fs::rename(staged.join(name), target.join(name));
        // The summary is missing only if the lock has been taken over.
        if name == SUMMARY { moved } else { none_if_missing(moved).map(drop) }?;
    }
    sync_directory(target);
    Ok(())
}

/// Finishes a replacement that has begun, and clears away what was only prepared or is replaced.
pub(super) fn settle(workspace: &Path, target: &Path) -> io::Result<()> {
    let staged = workspace.join(STAGED);
    if !staged.try_exists()? {
        return Ok(());
    }
    let old_summary = workspace.join(OLD_SUMMARY);
    if old_summary.try_exists()? && staged.join(SUMMARY).try_exists()? {
        fs::create_dir_all(target)?;
        move_files(&staged, target)?;
    }
    none_if_missing(fs::remove_file(old_summary))?;

    for entry in staged.read_dir()? {
        let name = entry?.file_name();
        if is_own(&staged.join(&name)) {
            fs::remove_file(staged.join(&name))?;
        } else if !name.as_encoded_bytes().starts_with(b".nfs") {
            // Someone has put this in the old directory just before it was swapped.
            fs::rename(staged.join(&name), target.join(&name))?;
        }
    }
    fs::remove_dir(staged)
}
