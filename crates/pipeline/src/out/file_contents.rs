//! Remembers which curves each file of a call has, to find results of curves that it has no more.

use std::collections::{HashMap, HashSet};

use acctl_results::CurveIdentity;

use crate::{PipelineError, ResultIndex};

/// The curves that some files are known to have, by each file's path.
#[derive(Default)]
pub struct FileContents<'a> {
    files: HashMap<&'a str, (&'a CurveIdentity, HashSet<&'a str>)>,
}

impl<'a> FileContents<'a> {
    /// Notes that the file of `curve` has these parts. All its parts must be noted in the end.
    pub fn add(&mut self, curve: &'a CurveIdentity, parts: impl IntoIterator<Item = &'a str>) {
        let entry = self.files.entry(&curve.input.path);
        entry.or_insert_with(|| (curve, HashSet::new())).1.extend(parts);
    }

    fn has_lost(&self, stored: &CurveIdentity) -> bool {
        self.files.get(&*stored.input.path).is_some_and(|(now, parts)| {
            stored.is_read_like(now)
                && stored.input.sha256 != now.input.sha256
                && !parts.contains(&*stored.part)
        })
    }

    /// Takes the results of curves that their files no longer have out of the index, and returns
    /// how many those are.
    pub fn mark_lost_curves(&self, index: &ResultIndex) -> Result<usize, PipelineError> {
        index
            .mark_outdated("its file no longer gives this curve", |_, stored| self.has_lost(stored))
    }
}
