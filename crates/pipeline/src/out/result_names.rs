//! Chooses the name of each curve's directory among the results.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ffi::OsStr;
use std::hash::Hash;
use std::path::Path;

use acctl_results::{CurveIdentity, is_reserved};

use super::result_index::{ResultIndex, StoredCurve};

/// A name is cut to this many bytes. File systems allow 255, so this leaves room for a hash.
const MAX_BYTES: usize = 200;
/// A name from another process may have this many bytes, which is more than any that is made here.
const MAX_ACCEPTED_BYTES: usize = 240;
/// A moved file is told from its copies by up to this many of the directories above it.
const MAX_DIRECTORIES: usize = 3;
/// A hash in a name has this many hexadecimal digits.
const HASH_DIGITS: usize = 16;

/// Says how much of a file's path goes into a name.
#[derive(Clone, Copy)]
struct NameStyle {
    /// The name starts with this many of the directories above the file.
    directories: usize,
    has_extension: bool,
    /// The name ends in a hash of the curve's identity, and so is unique.
    has_hash: bool,
}

/// The styles are tried in this order. The examples are for the file `/a/b/c/g.txt`.
const STYLES: [NameStyle; 7] = [
    NameStyle { directories: 0, has_extension: false, has_hash: false }, // g
    NameStyle { directories: 1, has_extension: false, has_hash: false }, // c_g
    NameStyle { directories: 0, has_extension: true, has_hash: false },  // g.txt
    NameStyle { directories: 2, has_extension: false, has_hash: false }, // b_c_g
    NameStyle { directories: 3, has_extension: false, has_hash: false }, // a_b_c_g
    NameStyle { directories: 1, has_extension: true, has_hash: false },  // c_g.txt
    NameStyle { directories: 0, has_extension: false, has_hash: true },  // g_<hash>
];

/// Returns the names of the results of the distinct `curves` in a directory that has no others.
pub(crate) fn when_alone(curves: &[CurveIdentity]) -> Vec<String> {
    assign(curves, vec![None; curves.len()], [], |_| false)
}

/// Returns a name for the result of each of the distinct `curves` in the directory of `index`.
///
/// A curve that has a result there keeps its name. Any other gets one that is free. With
/// `overwrites`, each takes the name that it would have alone, unless another of the curves has it.
pub(crate) fn plan(curves: &[CurveIdentity], index: &ResultIndex, overwrites: bool) -> Vec<String> {
    let mut names = earlier_names(curves, index);
    let is_new: Vec<bool> = names.iter().map(Option::is_none).collect();
    if !overwrites && !is_new.contains(&true) {
        return names.into_iter().flatten().collect();
    }

    let plain_names = when_alone(curves);
    if overwrites {
        let kept: HashSet<String> = names.iter().flatten().cloned().collect();
        for (name, plain) in names.iter_mut().zip(&plain_names) {
            if index.stored.contains_key(plain) && !kept.contains(plain) {
                *name = Some(plain.clone());
            }
        }
    }
    let places: HashSet<_> = index.stored.values().map(|stored| place(&stored.identity)).collect();
    let taken = index.stored.keys().chain(&index.foreign);
    let names = assign(curves, names, taken, |curve| places.contains(&place(curve)));

    let is_readable = |i: usize| curves[i].values_sha256.is_some();
    let mut moved_aside =
        (0..curves.len()).filter(|&i| is_new[i] && is_readable(i) && names[i] != plain_names[i]);
    if let Some(first) = moved_aside.next() {
        let usual = &plain_names[first];
        let explanation =
            explain(&curves[first], usual, &names[first], index.stored.contains_key(usual));
        match moved_aside.count() {
            0 => tracing::warn!("{explanation}"),
            more => tracing::warn!("{explanation}; the same holds for {more} more"),
        }
    }
    names
}

/// Tells the user why the result of `curve` is not called `usual`, which a result may have taken.
pub(crate) fn explain(curve: &CurveIdentity, usual: &str, given: &str, by_result: bool) -> String {
    let path = &curve.input.path;
    let hint = if by_result { " (--overwrite would replace the other result)" } else { "" };
    format!("the name {usual:?} is taken, so the result of {path:?} is called {given:?}{hint}")
}

fn place(curve: &CurveIdentity) -> (&str, &str) {
    (&curve.input.path, &curve.part)
}

/// Yields the names of the directories above a file, the nearest first.
fn directories_above(file: &Path) -> impl Iterator<Item = &OsStr> {
    file.ancestors().skip(1).filter_map(Path::file_name)
}

/// Returns what stays the same when a file is moved along with this many `directories` above it.
fn unmoved(curve: &CurveIdentity, directories: usize) -> (Vec<&OsStr>, &str, &str) {
    let file = Path::new(&curve.input.path);
    let above = directories_above(file).take(directories);
    (file.file_stem().into_iter().chain(above).collect(), &curve.part, &curve.input.sha256)
}

/// Gives each curve that lacks a name that of an unclaimed result of its own, with the same `key`.
fn claim_by<'a, Key: Eq + Hash>(
    key: impl Fn(&'a CurveIdentity) -> Key,
    unclaimed: &mut Vec<(&'a String, &'a StoredCurve)>,
    curves: &'a [CurveIdentity],
    names: &mut [Option<String>],
) {
    let mut results = HashMap::<_, VecDeque<_>>::new();
    for &(name, stored) in unclaimed.iter() {
        results.entry(key(&stored.identity)).or_default().push_back((name, &stored.identity));
    }
    let mut claimed = HashSet::new();
    for (name, curve) in names.iter_mut().zip(curves).filter(|(name, _)| name.is_none()) {
        if let Some(candidates) = results.get_mut(&key(curve))
            && let Some(own) = candidates.iter().position(|(_, held)| held.is_same_curve_as(curve))
            && let Some((found, _)) = candidates.remove(own)
        {
            claimed.insert(found);
            *name = Some(found.clone());
        }
    }
    unclaimed.retain(|(name, _)| !claimed.contains(name));
}

/// Returns the name of the result that each curve has already, if it has one.
fn earlier_names(curves: &[CurveIdentity], index: &ResultIndex) -> Vec<Option<String>> {
    let mut unclaimed: Vec<_> =
        index.stored.iter().filter(|(_, stored)| !stored.is_renamed).collect();
    unclaimed.sort_by_key(|(_, stored)| stored.is_outdated);
    let mut names = vec![None; curves.len()];
    claim_by(place, &mut unclaimed, curves, &mut names);
    // Of moved files with the same bytes, each takes the result whose path ends most like its own.
    for directories in (0..=MAX_DIRECTORIES).rev() {
        if !unclaimed.is_empty() && names.contains(&None) {
            claim_by(|curve| unmoved(curve, directories), &mut unclaimed, curves, &mut names);
        }
    }
    names
}

/// Returns whether a style suits a curve. More of the path says nothing about one that is in no
/// file, or that `shares_path` with another curve's result.
fn suits(style: NameStyle, curve: &CurveIdentity, shares_path: bool) -> bool {
    let has_more_of_path = style.directories > 0 || style.has_extension;
    !has_more_of_path || curve.input.path.starts_with('/') && !shares_path
}

/// Yields the longer names that a curve's result may have, the shortest first.
pub(crate) fn alternatives(
    curve: &CurveIdentity,
    shares_path: bool,
) -> impl Iterator<Item = String> {
    let styles = STYLES[1..].iter().filter(move |&&style| suits(style, curve, shares_path));
    styles.map(|&style| name_in_style(curve, style)).filter(|name| !is_reserved(name))
}

/// Fills in the `names` that are missing. Each is the file's stem and the curve's own name,
/// extended until that differs from the other names and from those that are `taken`.
fn assign<'a>(
    curves: &[CurveIdentity],
    mut names: Vec<Option<String>>,
    taken: impl IntoIterator<Item = &'a String>,
    shares_path: impl Fn(&CurveIdentity) -> bool,
) -> Vec<String> {
    // Names are compared in lower case, because some file systems ignore case.
    let mut used: HashSet<String> = taken.into_iter().map(|name| name.to_lowercase()).collect();
    used.extend(names.iter().flatten().map(|name| name.to_lowercase()));

    for style in STYLES {
        let mut candidates = Vec::new();
        let mut counts = HashMap::<String, usize>::new();
        for (index, curve) in curves.iter().enumerate() {
            if names[index].is_none() && suits(style, curve, shares_path(curve)) {
                let name = name_in_style(curve, style);
                *counts.entry(name.to_lowercase()).or_default() += 1;
                candidates.push((index, name));
            }
        }

        // If several curves want one name, none gets it, and they all try the next style.
        for (index, name) in candidates {
            let key = name.to_lowercase();
            let is_free = counts[&key] == 1 && !is_reserved(&name) && !used.contains(&key);
            if is_free || style.has_hash {
                used.insert(key);
                names[index] = Some(name);
            }
        }
    }
    // The last style has given a name to every curve that still lacked one.
    names.into_iter().flatten().collect()
}

/// Returns whether a name from another process is safe as a directory among the results.
pub fn is_valid_name(name: &str) -> bool {
    let is_plain = !name.contains(|c: char| c.is_control() || c == '/' || c == '\\');
    is_plain && name.len() <= MAX_ACCEPTED_BYTES && !has_only_dots(name) && !is_reserved(name)
}

/// Returns whether a name is empty or all dots, as are those that lead out of its own directory.
fn has_only_dots(name: &str) -> bool {
    name.chars().all(|c| c == '.')
}

/// Joins the parts of the path that `style` asks for, and the curve's name in its file, with `_`.
fn name_in_style(curve: &CurveIdentity, style: NameStyle) -> String {
    let file = Path::new(&curve.input.path);
    let name_in_file = &curve.part;
    let file_name = if style.has_extension { file.file_name() } else { file.file_stem() };
    let directories = directories_above(file).take(style.directories);
    let mut parts: Vec<_> =
        file_name.into_iter().chain(directories).map(OsStr::to_string_lossy).collect();
    parts.reverse();

    let mut name = parts.join("_").replace(|c: char| c.is_control() || c == '\\', "_");
    name.truncate(name.floor_char_boundary(MAX_BYTES - name_in_file.len()));
    if !name_in_file.is_empty() {
        name = format!("{name}_{name_in_file}");
    }
    if has_only_dots(&name) || style.has_hash && is_reserved(&format!("{name}_")) {
        name.insert(0, '_');
    }
    if style.has_hash {
        name = format!("{name}_{}", &curve.digest()[..HASH_DIGITS]);
    }
    name
}

#[cfg(test)]
mod tests {
    use acctl_results::InputFile;

    use super::*;

    /// Names curves that are written as `path` or `path#curve`.
    fn names(curves: &[&str]) -> Vec<String> {
        let curve = |text: &&str| {
            let (path, part) = text.split_once('#').unwrap_or((text, ""));
            let input = InputFile { path: path.into(), sha256: String::new() };
            CurveIdentity::new(input, part, &Default::default(), None)
        };
        when_alone(&curves.iter().map(curve).collect::<Vec<_>>())
    }

    #[test]
    fn stems_are_extended_only_where_they_collide() {
        let files = ["/r/a/g.txt", "/r/b/G.txt", "/r/h.txt", "/r/h.npy", "/r/one.dat"];
        assert_eq!(names(&files), ["a_g", "b_G", "h.txt", "h.npy", "one"]);
        assert_eq!(names(&["/x/q/g", "/y/q/g"]), ["x_q_g", "y_q_g"]);
        assert_eq!(
            names(&["/r/g.csv#1", "/r/g.csv#2", "/r/g_2.txt"]),
            ["g_1", "g.csv_2", "g_2.txt"]
        );
        let deep = names(&["/x/a/b/c/d/g", "/y/a/b/c/d/g"]);
        assert!(deep[0] != deep[1] && deep[0].starts_with("g_"));
    }

    #[test]
    fn no_name_leaves_the_tree_or_shadows_its_files() {
        let long = format!("/r/{}.txt", "é".repeat(120));
        let found = names(&["/r/...txt", "/r/a\nb\\c.txt", "/r/index.csv.txt", &long]);
        assert_eq!(found[..3], ["_..", "a_b_c", "r_index.csv"]);
        assert_eq!(found[3].len(), MAX_BYTES);
        assert!(found.iter().all(|name| is_valid_name(name)));
        assert!(!["", "..", "../a", "a/b", "a\0", "INDEX.csv"].into_iter().any(is_valid_name));
    }
}
