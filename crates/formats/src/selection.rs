//! Picks the curves of a file that the user asks for.

use std::path::Path;

use glob::Pattern;

use crate::error::listed;
use crate::{RawCurve, ReadError};

/// Returns the ascending indices of the curves that `wanted` names, or of all if it is empty.
///
/// Each entry of `wanted` is a curve's name, or else its number from 1. Failing those, it stands
/// for all names that start with it and `_`, or that match it as a pattern with `*` and `?`.
pub fn choose(
    path: &Path,
    curves: &[RawCurve],
    wanted: &[String],
) -> Result<Vec<usize>, ReadError> {
    let count = curves.len();
    if wanted.is_empty() {
        return Ok((0..count).collect());
    }

    let mut chosen = Vec::new();
    let mut missing = Vec::new();
    for name in wanted {
        let found = indices_of(curves, name);
        if found.is_empty() {
            missing.push(name.clone());
        }
        chosen.extend(found);
    }
    missing.dedup();
    if !missing.is_empty() {
        let names = listed(&missing);
        let which = if missing.len() == 1 { names } else { format!("any of {names}") };
        let cause = format!("none of its {count} curves is {which}; `acctl inspect` lists them");
        return Err(ReadError::new(cause).in_file(path));
    }
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen)
}

/// Returns the index of the one curve that [`choose`] picks, or an error if it picks several.
pub fn choose_one(path: &Path, curves: &[RawCurve], wanted: &[String]) -> Result<usize, ReadError> {
    match choose(path, curves, wanted)?[..] {
        [only] => Ok(only),
        ref several => {
            let cause = format!("it holds {} curves; choose one with --select", several.len());
            Err(ReadError::new(cause).in_file(path))
        }
    }
}

fn indices_of(curves: &[RawCurve], name: &str) -> Vec<usize> {
    if let Some(index) = curves.iter().position(|curve| curve.name == name) {
        return vec![index];
    }
    if let Ok(number) = name.parse::<usize>()
        && (1..=curves.len()).contains(&number)
    {
        return vec![number - 1];
    }
    // A path in an archive has the same name with `_` for each `/`.
    let name = name.trim_matches('/').replace('/', "_");
    let patterns = [Pattern::new(&name), Pattern::new(&format!("{name}_*"))];
    let matches = |index: &usize| {
        patterns.iter().flatten().any(|pattern| pattern.matches(&curves[*index].name))
    };
    (0..curves.len()).filter(matches).collect()
}
