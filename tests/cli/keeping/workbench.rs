//! Provides a quick model, faults for a run to meet, and a check of the results that it leaves.

use std::collections::BTreeMap;
use std::path::Path;

use acctl_objects::sha256;
use serde_json::Value;

use crate::support::{Scratch, repository};

/// With these flags a curve takes a few milliseconds.
pub(super) const QUICK: &str = "--model tiny --samples 20";

/// This runs its arguments with the directory `disk` on a file system that has `$1` bytes free.
const ON_A_FULL_DISK: &str = r#"spare=$1 && shift
mv disk kept && mkdir disk && mount -t tmpfs -o size=16m none disk && cp -a kept/. disk || exit 99
head -c "$spare" /dev/zero >disk/spare
cat /dev/zero >disk/filler 2>/dev/null
rm disk/spare
"$@"
status=$?
rm -r disk/filler kept && cp -a disk kept && umount disk && rmdir disk && mv kept disk || exit 99
exit $status"#;

/// Makes a directory with a small model in the file `tiny`.
pub(super) fn workbench() -> Scratch {
    let scratch = Scratch::new();
    scratch.copy(&repository("tests/fixtures/v2/pilot/model.safetensors"), "tiny");
    scratch.write("full-disk", ON_A_FULL_DISK);
    scratch
}

/// Returns a wrapper under which the directory `disk` has only this many bytes free.
pub(super) fn on_a_full_disk(spare_bytes: usize) -> String {
    format!("unshare --user --map-root-user --mount sh full-disk {spare_bytes}")
}

/// Returns a wrapper that changes system calls, with each of these in the notation of strace.
pub(super) fn with_faults(faults: &[String]) -> String {
    let injections: String = faults.iter().map(|fault| format!(" -e inject={fault}")).collect();
    format!("strace -f -qq -o /dev/null{injections}")
}

/// Returns the faults of a shared file system, which has no locks and cannot swap directories.
pub(super) fn shared_file_system() -> Vec<String> {
    vec!["flock:error=ENOLCK".into(), "renameat2:error=EINVAL".into()]
}

/// Returns the fault that kills a process as a thread of it begins its `nth` such system call.
pub(super) fn kill_at(call: &str, nth: usize) -> String {
    format!("?{call}:signal=KILL:when={nth}")
}

/// Returns the summary of each result in `out` by its name, after checking that each is whole.
#[track_caller]
pub(super) fn whole_results(out: &Path) -> BTreeMap<String, Value> {
    let mut summaries = BTreeMap::new();
    for directory in out.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()) {
        let bytes = std::fs::read(directory.join("summary.json")).unwrap_or_default();
        let summary: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        let Some(hashes) = summary["files"].as_object() else { continue };
        for (file, hash) in hashes {
            let found = sha256(&std::fs::read(directory.join(file)).unwrap());
            assert!(found == *hash, "{file} does not belong to the summary in {directory:?}");
        }
        summaries.insert(directory.file_name().unwrap().to_str().unwrap().into(), summary);
    }
    summaries
}

/// Returns the names of the whole results in the directory `out`, which its index must list too.
#[track_caller]
pub(super) fn listed_results(scratch: &Scratch, out: &str) -> Vec<String> {
    let names: Vec<String> = whole_results(&scratch.path(out)).into_keys().collect();
    assert_eq!(scratch.csv(&format!("{out}/index.csv"))["name"], names);
    names
}
