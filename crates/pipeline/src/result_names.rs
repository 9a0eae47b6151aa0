//! Chooses the name of each curve's directory among the results.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::Path;

use acctl_objects::sha256;
use acctl_results::is_reserved;

/// A name is cut to this many bytes. File systems allow 255, so this leaves room for a hash.
const MAX_BYTES: usize = 200;
/// A name from another process may have this many bytes, which is more than any that is made here.
const MAX_ACCEPTED_BYTES: usize = 240;
/// A hash in a name has this many hexadecimal digits.
const HASH_DIGITS: usize = 16;

/// Says how much of a file's path goes into a name.
#[derive(Clone, Copy)]
struct NameStyle {
    /// The name starts with this many of the directories above the file.
    directories: usize,
    has_extension: bool,
    /// The name ends in a hash of the whole path, and so is unique.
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

/// Returns a name for the result of each of the distinct `curves`, in their order.
///
/// A curve is given by its file's absolute path and its name within that file. One that already has
/// a result keeps its name from `earlier_names`. Any other gets its file's stem and its own name,
/// extended until that differs from the other names and from `taken_names`.
pub(crate) fn assign<'a>(
    curves: &[(&Path, &str)],
    earlier_names: &HashMap<(&str, &str), &String>,
    taken_names: impl Iterator<Item = &'a String>,
) -> Vec<String> {
    let mut names: Vec<Option<String>> = Vec::new();
    for &(file, name_in_file) in curves {
        let path = file.to_string_lossy();
        names.push(earlier_names.get(&(&*path, name_in_file)).map(|&name| name.clone()));
    }
    // Names are compared in lower case, because some file systems ignore case.
    let mut used: HashSet<String> = taken_names.map(|name| name.to_lowercase()).collect();
    used.extend(names.iter().flatten().map(|name| name.to_lowercase()));

    for style in STYLES {
        let mut candidates = Vec::new();
        let mut counts = HashMap::<String, usize>::new();
        for (index, &(file, name_in_file)) in curves.iter().enumerate() {
            if names[index].is_none() {
                let name = name_in_style(file, name_in_file, style);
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
fn name_in_style(file: &Path, name_in_file: &str, style: NameStyle) -> String {
    let file_name = if style.has_extension { file.file_name() } else { file.file_stem() };
    let directories = file.ancestors().skip(1).filter_map(Path::file_name).take(style.directories);
    let mut parts: Vec<_> =
        file_name.into_iter().chain(directories).map(OsStr::to_string_lossy).collect();
    parts.reverse();

    let mut name = parts.join("_").replace(|c: char| c.is_control() || c == '\\', "_");
    name.truncate(name.floor_char_boundary(MAX_BYTES - name_in_file.len()));
    if !name_in_file.is_empty() {
        name = format!("{name}_{name_in_file}");
    }
    if has_only_dots(&name) {
        name.insert(0, '_');
    }
    if style.has_hash {
        let hash = sha256(file.as_os_str().as_encoded_bytes());
        name = format!("{name}_{}", &hash[..HASH_DIGITS]);
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Names curves that are written as `path` or `path#curve`. `earlier` has the path and the name
    /// of each result that is already there.
    fn names(curves: &[&str], earlier: &[(&str, &str)]) -> Vec<String> {
        let curves = curves.iter().map(|text| text.split_once('#').unwrap_or((text, "")));
        let curves: Vec<_> = curves.map(|(file, name)| (Path::new(file), name)).collect();
        let taken_names: Vec<String> = earlier.iter().map(|&(_, name)| name.into()).collect();
        let earlier_curves = earlier.iter().map(|&(file, _)| (file, ""));
        let earlier_names = earlier_curves.zip(&taken_names).collect();
        assign(&curves, &earlier_names, taken_names.iter())
    }

    #[test]
    fn stems_are_extended_only_where_they_collide() {
        let files = ["/r/a/g.txt", "/r/b/G.txt", "/r/h.txt", "/r/h.npy", "/r/one.dat"];
        assert_eq!(names(&files, &[]), ["a_g", "b_G", "h.txt", "h.npy", "one"]);
        assert_eq!(names(&["/x/q/g", "/y/q/g"], &[]), ["x_q_g", "y_q_g"]);
        assert_eq!(
            names(&["/r/g.csv#1", "/r/g.csv#2", "/r/g_2.txt"], &[]),
            ["g_1", "g.csv_2", "g_2.txt"]
        );
        let deep = names(&["/x/a/b/c/d/g", "/y/a/b/c/d/g"], &[]);
        assert!(deep[0] != deep[1] && deep[0].starts_with("g_"));
    }

    #[test]
    fn a_result_keeps_its_name_and_no_other_file_takes_it() {
        assert_eq!(names(&["/b/g.txt", "/a/g.txt"], &[("/a/g.txt", "g")]), ["b_g", "g"]);
        assert_eq!(names(&["/b/g.txt"], &[("/a/g.txt", "g")]), ["b_g"]);
    }

    #[test]
    fn no_name_leaves_the_tree_or_shadows_its_files() {
        let long = format!("/r/{}.txt", "é".repeat(120));
        let found = names(&["/r/...txt", "/r/a\nb\\c.txt", "/r/index.csv.txt", &long], &[]);
        assert_eq!(found[..3], ["_..", "a_b_c", "r_index.csv"]);
        assert_eq!(found[3].len(), MAX_BYTES);
        assert!(found.iter().all(|name| is_valid_name(name)));
        assert!(!["", "..", "../a", "a/b", "a\0", "INDEX.csv"].into_iter().any(is_valid_name));
    }
}
