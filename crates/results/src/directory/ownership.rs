//! Tells the files that acctl wrote from all others, which it must never replace.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use acctl_formats::array_of;

use super::lock::none_if_missing;
use crate::encoding::{BAND_COLUMNS, CORRELATION_HEADING};
use crate::files::{POSTERIOR, SPECTRUM, SUMMARY};
use crate::index_csv;

/// Every report has this near its start.
pub const REPORT_TITLE: &str = "<title>acctl report</title>";
/// So much of a file's start is enough to recognise it. An index's headings are the longest.
const START_BYTES: u64 = 1 << 16;

/// Returns whether acctl may write to `path`: nothing is there, or an empty file, or one whose
/// start `is_own` recognises.
pub fn is_free_or_own(path: &Path, is_own: impl FnOnce(&str) -> bool) -> io::Result<bool> {
    if none_if_missing(path.symlink_metadata())?.is_none() {
        return Ok(true);
    }
    if !path.is_file() {
        return Ok(false);
    }
    let mut start = Vec::new();
    File::open(path)?.take(START_BYTES).read_to_end(&mut start)?;
    Ok(start.is_empty() || is_own(&String::from_utf8_lossy(&start)))
}

/// Returns whether a report may be written to `path`.
pub fn may_write_report(path: &Path) -> io::Result<bool> {
    is_free_or_own(path, |start| start.contains(REPORT_TITLE))
}

pub(super) fn may_write_correlation(path: &Path) -> io::Result<bool> {
    is_free_or_own(path, |start| start.starts_with(CORRELATION_HEADING))
}

pub(super) fn may_write_index(path: &Path) -> io::Result<bool> {
    is_free_or_own(path, index_csv::has_own_headings)
}

/// Returns whether a result may be written to a `directory` that has no summary which can be read.
/// It may if each file that it would replace is what is left of another result.
pub(super) fn may_write_result(directory: &Path) -> io::Result<bool> {
    if !directory.is_dir() {
        return Ok(none_if_missing(directory.symlink_metadata())?.is_none());
    }
    let [spectrum, posterior, summary] =
        [SPECTRUM, POSTERIOR, SUMMARY].map(|name| directory.join(name));
    let headings = format!("omega,{}", BAND_COLUMNS.join(","));
    let has_own_arrays = |_: &str| {
        let bytes = std::fs::read(&posterior).unwrap_or_default();
        let has = |name| array_of(&bytes, name).is_some();
        has("upv_axes") || ["format_version", "estimate", "residuals"].into_iter().all(has)
    };
    Ok(is_free_or_own(&spectrum, |start| start.starts_with(&headings))?
        && is_free_or_own(&posterior, has_own_arrays)?
        && is_free_or_own(&summary, |_| spectrum.exists() && posterior.exists())?)
}
