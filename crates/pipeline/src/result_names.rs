//! The name of each curve's directory among the results.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::Path;

use acctl_objects::sha256;
use acctl_results::is_reserved;

/// File systems allow 255 bytes, and this leaves room for a hash.
const MAX_BYTES: usize = 200;
/// The last level, whose names end in a hash of the path, and so are unique.
const HASHED: usize = 6;

/// Names for distinct curves, each an absolute path and a name within that file. A curve that already
/// has a result keeps its name from `known`. Any other gets its file's stem and its own name,
/// extended until it differs from the others and from `taken`.
pub(crate) fn assign<'a>(
    curves: &[(&Path, &str)],
    known: &HashMap<(&str, &str), &String>,
    taken: impl Iterator<Item = &'a String>,
) -> Vec<String> {
    let earlier = |&(file, part): &(&Path, &str)| {
        known.get(&(&*file.to_string_lossy(), part)).map(|&name| name.clone())
    };
    let mut names: Vec<Option<String>> = curves.iter().map(earlier).collect();
    // Some file systems ignore case.
    let mut used: HashSet<String> = taken.map(|name| name.to_lowercase()).collect();
    used.extend(names.iter().flatten().map(|name| name.to_lowercase()));
    for level in 0..=HASHED {
        let open = (0..curves.len()).filter(|&i| names[i].is_none());
        let candidates: Vec<(usize, String)> =
            open.map(|i| (i, candidate(curves[i], level))).collect();
        let mut counts = HashMap::<String, usize>::new();
        candidates
            .iter()
            .for_each(|(_, name)| *counts.entry(name.to_lowercase()).or_default() += 1);
        for (i, name) in candidates {
            let key = name.to_lowercase();
            if (counts[&key] == 1 && !is_reserved(&name) && used.insert(key)) || level == HASHED {
                names[i] = Some(name);
            }
        }
    }
    names.into_iter().flatten().collect()
}

/// Whether a name from another process is safe as a directory among the results.
pub fn is_valid_name(name: &str) -> bool {
    let is_plain = !name.contains(|c: char| c.is_control() || c == '/' || c == '\\');
    is_plain && name.len() <= 240 && !name.chars().all(|c| c == '.') && !is_reserved(name)
}

/// The stem; then with one directory; the whole file name; with two and three directories; with a
/// directory and the extension; and last with a hash.
fn candidate((file, part): (&Path, &str), level: usize) -> String {
    let (directories, extension) =
        [(0, false), (1, false), (0, true), (2, false), (3, false), (1, true), (0, false)][level];
    let last = if extension { file.file_name() } else { file.file_stem() };
    let above = file.ancestors().skip(1).filter_map(Path::file_name).take(directories);
    let mut parts: Vec<_> = last.into_iter().chain(above).map(OsStr::to_string_lossy).collect();
    parts.reverse();
    let mut name = parts.join("_").replace(|c: char| c.is_control() || c == '\\', "_");
    name.truncate(name.floor_char_boundary(MAX_BYTES - part.len()));
    if !part.is_empty() {
        name = format!("{name}_{part}");
    }
    if name.chars().all(|c| c == '.') {
        name.insert(0, '_');
    }
    if level == HASHED {
        name = format!("{name}_{}", &sha256(file.as_os_str().as_encoded_bytes())[..16]);
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(files: &[&str], known: &[(&str, &str)]) -> Vec<String> {
        let curves = files.iter().map(|text| text.split_once('#').unwrap_or((text, "")));
        let curves: Vec<_> = curves.map(|(file, part)| (Path::new(file), part)).collect();
        let names: Vec<String> = known.iter().map(|known| known.1.into()).collect();
        let known = known.iter().zip(&names).map(|(known, name)| ((known.0, ""), name)).collect();
        assign(&curves, &known, names.iter())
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
