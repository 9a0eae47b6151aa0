//! Lets a group of Unix users work in one store.

use std::os::unix::fs::MetadataExt;

use acctl_objects::Location;
use rustix::fs::Mode;
use rustix::process::umask;

/// With these bits a directory is writable by its group, and gives that group to all that is made
/// in it.
const SHARED_WITH_GROUP: Mode = Mode::SGID.union(Mode::WGRP);

/// If the location is a directory that is set up for a group, as `chmod 2770` does, this changes
/// the process's umask so that the group can read and write all that it makes. Otherwise a
/// colleague's worker could not add results to a job.
pub fn share_with_group(location: &Location) {
    let metadata = location.directory().and_then(|directory| directory.metadata().ok());
    if metadata.is_some_and(|found| Mode::from_raw_mode(found.mode()).contains(SHARED_WITH_GROUP)) {
        // The umask can be read only by setting it.
        let earlier = umask(Mode::RWXO);
        umask(earlier.difference(Mode::RWXG));
    }
}
