//! Gives one writer at a time the right to change an entry of a directory of results.
//!
//! Shared file systems often lack locks, or keep them to one node, but they all rename atomically.
//! So the lock on `NAME` is the directory `.acctl-lock-NAME`, which holds a *workspace* that is
//! named after its holder. The holder prepares its changes there, and makes each by a rename into
//! or out of it. To take a lock over is to rename the workspace. The old holder can then change
//! nothing more, even if it was only frozen, and the new one finds what is left to do.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};

pub(crate) const LOCK_PREFIX: &str = ".acctl-lock-";
/// A lock is held for a few writes. One that is held for this long is taken over.
const LONGEST_HOLD: Duration = Duration::from_secs(15);
const RETRY_EVERY: Duration = Duration::from_millis(10);

static HOST: LazyLock<String> =
    LazyLock::new(|| gethostname::gethostname().to_string_lossy().replace('/', "_"));

/// A lock that this process holds, unless another has taken it over.
pub(super) struct EntryLock {
    directory: PathBuf,
    pub(super) workspace: PathBuf,
}

fn new_holder_name() -> String {
    format!("{}-{:08x}-{}", std::process::id(), rand::random::<u32>(), *HOST)
}

/// Returns whether the holder of a workspace was a process on this machine, and has ended.
fn has_holder_ended(workspace: &Path) -> bool {
    let name = workspace.file_name().unwrap_or_default().to_string_lossy();
    let [pid, _, host] = name.splitn(3, '-').collect::<Vec<_>>()[..] else { return false };
    let pid = pid.parse().ok().and_then(Pid::from_raw);
    host == *HOST && pid.is_some_and(|pid| test_kill_process(pid) == Err(Errno::SRCH))
}

/// Returns the workspace in a lock's directory, if there is one just now.
fn workspace_in(lock: &Path) -> io::Result<Option<PathBuf>> {
    let first = lock.read_dir().and_then(|mut entries| entries.next().transpose());
    Ok(none_if_missing(first)?.flatten().map(|entry| entry.path()))
}

/// Turns the error for a missing file into `None`. NFS has one of its own for a file that has gone.
pub(super) fn none_if_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    use ErrorKind::{NotADirectory, NotFound, StaleNetworkFileHandle};
    match outcome {
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory | StaleNetworkFileHandle) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

impl EntryLock {
    /// Waits for the lock on the entry `name` of the directory `root`.
    pub(super) fn acquire(root: &Path, name: &str) -> io::Result<Self> {
        let directory = root.join(format!("{LOCK_PREFIX}{name}"));
        let mut watched = None;
        let mut watched_since = Instant::now();
        loop {
            if let Some(lock) = Self::try_acquire(root, &directory)? {
                return Ok(lock);
            }
            let workspace = workspace_in(&directory)?;
            if workspace != watched {
                watched = workspace;
                watched_since = Instant::now();
            }
            if let Some(workspace) = &watched
                && (has_holder_ended(workspace) || watched_since.elapsed() > LONGEST_HOLD)
                && let Some(lock) = Self::take_over(&directory, workspace)?
            {
                return Ok(lock);
            }
            std::thread::sleep(RETRY_EVERY);
        }
    }

    /// Makes a lock under a name of its own, and renames it. That fails if the other has a holder.
    fn try_acquire(root: &Path, directory: &Path) -> io::Result<Option<Self>> {
        let holder = new_holder_name();
        let prepared = root.join(format!("{LOCK_PREFIX}{holder}"));
        fs::create_dir(&prepared)?;
        let placed =
            fs::create_dir(prepared.join(&holder)).and_then(|()| fs::rename(&prepared, directory));
        let workspace = directory.join(&holder);
        // NFS can report a failure for a rename that it has done, if its first answer was lost.
        let Some(cause) = placed.err().filter(|_| !workspace.exists()) else {
            return Ok(Some(Self { directory: directory.into(), workspace }));
        };
        let _ = fs::remove_dir_all(&prepared);
        match cause.kind() {
            ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists | ErrorKind::NotFound => {
                Ok(None)
            }
            _ => Err(cause),
        }
    }

    fn take_over(directory: &Path, theirs: &Path) -> io::Result<Option<Self>> {
        let workspace = directory.join(new_holder_name());
        let renamed = none_if_missing(fs::rename(theirs, &workspace))?;
        Ok(renamed.map(|()| Self { directory: directory.into(), workspace }))
    }

    /// Takes over the lock at `directory` if its holder has ended, or has long been silent.
    pub(super) fn take_if_abandoned(directory: &Path) -> io::Result<Option<Self>> {
        let Some(workspace) = workspace_in(directory)? else {
            let _ = fs::remove_dir(directory);
            return Ok(None);
        };
        let age = workspace.metadata()?.modified()?.elapsed().unwrap_or_default();
        if has_holder_ended(&workspace) || age > LONGEST_HOLD {
            Self::take_over(directory, &workspace)
        } else {
            Ok(None)
        }
    }

    /// Returns whether another process has taken the lock over.
    pub(super) fn is_lost(&self) -> bool {
        matches!(self.workspace.try_exists(), Ok(false))
    }

    /// Deletes the workspace, which frees the lock. If that fails, the next writer takes it over.
    pub(super) fn release(self) {
        let _ = fs::remove_dir_all(&self.workspace);
        // This fails, as it should, if the next holder's workspace is already there.
        let _ = fs::remove_dir(&self.directory);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[test]
    fn only_one_thread_at_a_time_holds_a_lock_and_none_is_left() {
        let root = tempfile::tempdir().unwrap();
        let is_held = AtomicBool::new(false);
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    for _ in 0..30 {
                        let lock = EntryLock::acquire(root.path(), "g").unwrap();
                        assert!(!is_held.swap(true, Ordering::SeqCst));
                        std::thread::sleep(Duration::from_micros(200));
                        is_held.store(false, Ordering::SeqCst);
                        lock.release();
                    }
                });
            }
        });
        assert_eq!(root.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn a_holder_that_was_passed_over_can_change_nothing() {
        let root = tempfile::tempdir().unwrap();
        let frozen = EntryLock::acquire(root.path(), "g").unwrap();
        fs::write(frozen.workspace.join("file"), "late").unwrap();
        assert!(EntryLock::take_if_abandoned(&frozen.directory).unwrap().is_none());

        let long_ago = std::time::SystemTime::now() - 2 * LONGEST_HOLD;
        fs::File::open(&frozen.workspace).unwrap().set_modified(long_ago).unwrap();
        let successor = EntryLock::take_if_abandoned(&frozen.directory).unwrap().unwrap();
        assert!(fs::rename(frozen.workspace.join("file"), root.path().join("g")).is_err());
        assert!(frozen.is_lost());
        frozen.release();
        assert!(successor.workspace.join("file").exists());
    }
}
