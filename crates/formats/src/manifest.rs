//! A campaign's manifest: a table with a row for each file or curve, giving its own settings and labels.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use crate::container::text::fields::{decode, lines};
use crate::error::quoted;
use crate::labels::{MAX_BYTES, MAX_LABELS, is_beta};
use crate::{CompanionRole, FilePosition, Label, Labels, ReadError, read_at_most};

const MAX_MIB: u64 = 64;
const MAX_ROWS: usize = 250_000;

/// A file, and what holds for it alone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ManifestEntry {
    pub file: PathBuf,
    pub companions: BTreeMap<CompanionRole, PathBuf>,
    /// One of its curves, by name or number.
    pub curve: Option<String>,
    pub beta: Option<f64>,
    pub sigma: Option<f64>,
    pub temperature: Option<f64>,
    pub mass: Option<f64>,
    pub labels: Labels,
}

/// Paths in it start from its own directory.
pub fn read_manifest(path: &Path) -> Result<Vec<ManifestEntry>, ReadError> {
    let directory = path.parent().filter(|_| path.is_file()).unwrap_or("".as_ref());
    parse(&read_at_most(path, MAX_MIB)?, directory).map_err(|error| error.in_file(path))
}

fn cells(line: &str, separator: Option<u8>) -> Vec<String> {
    let line = if separator.is_none() { line.trim() } else { line };
    let mut builder = csv::ReaderBuilder::new();
    let builder =
        builder.has_headers(false).delimiter(separator.unwrap_or(b' ')).buffer_capacity(256);
    let record = builder.from_reader(line.as_bytes()).into_records().flatten().next();
    let cells = record.iter().flatten().filter(|cell| separator.is_some() || !cell.is_empty());
    cells.map(|cell| cell.trim().into()).collect()
}

fn parse(bytes: &[u8], directory: &Path) -> Result<Vec<ManifestEntry>, ReadError> {
    let text = decode(bytes)?;
    let mut lines = lines(&text);
    let heading = |(number, line): (usize, &str)| {
        let line = line.trim_start_matches(['#', ' ']);
        let separator = b"\t;,|".iter().copied().find(|mark| line.as_bytes().contains(mark));
        let mut names = cells(line, separator);
        while names.pop_if(|name| name.is_empty()).is_some() {}
        names
            .iter()
            .any(|name| name.eq_ignore_ascii_case("file"))
            .then_some((number, names, separator))
    };
    // A comment may speak of a file too, so the heading is the last such line above the rows.
    let is_comment = |line: &(usize, &str)| line.1.trim_start().starts_with('#');
    let comments: Vec<_> = self::lines(&text).take_while(is_comment).collect();
    let found = lines.by_ref().filter(|line| !is_comment(line)).take(10).find_map(heading);
    let (number, names, separator) =
        (found.or_else(|| heading(*comments.last()?))).ok_or_else(|| {
            ReadError::new("a manifest starts with a row of headings, one of them `file`")
        })?;
    let refuse = |cause: String| Err(ReadError::at(FilePosition::Line(number), cause));
    let mut seen = HashSet::new();
    let key = |name: &String| if name.len() > 2 { name.to_lowercase() } else { name.clone() };
    if let Some(name) = names.iter().find(|name| !name.is_empty() && !seen.insert(key(name))) {
        return refuse(format!("the heading {} is there twice", quoted(name)));
    } else if names.len() > MAX_LABELS + 9 || names.iter().any(|name| name.len() > MAX_BYTES) {
        return refuse(format!(
            "there are over {MAX_LABELS} labels, or a heading is over {MAX_BYTES} bytes"
        ));
    }

    let (mut entries, mut marks) = (Vec::new(), [false; 2]);
    for (number, line) in self::lines(&text).filter(|line| line.0 > number && !is_comment(line)) {
        let (cells, at) =
            (cells(line, separator), |cause| ReadError::at(FilePosition::Line(number), cause));
        if cells.iter().all(String::is_empty) {
            continue;
        } else if line.contains('\u{fffd}') {
            return Err(at("this row is not UTF-8; save the manifest as that".into()));
        } else if line.matches('"').count() % 2 == 1 && cells.iter().all(|c| !c.contains('"')) {
            return Err(at("a quoted cell does not end on this line".into()));
        } else if cells.iter().skip(names.len()).any(|cell| !cell.is_empty())
            || cells.len() < names.len() && separator.is_none()
        {
            return Err(at(format!(
                "this row has {} cells under {} headings",
                cells.len(),
                names.len()
            )));
        } else if entries.len() == MAX_ROWS {
            return Err(at(format!("a manifest may have at most {MAX_ROWS} rows")));
        }
        for cell in cells.iter().filter(|cell| matches!(Label::of(cell), Label::Number(_))) {
            marks = [marks[0] || cell.contains('.'), marks[1] || cell.contains(',')];
        }
        if marks == [true; 2] {
            return Err(at("by here, the numbers have used both points and commas".into()));
        }
        entries.push(entry(&names, cells, directory).map_err(at)?);
    }
    if entries.is_empty() { refuse("no rows follow the headings".into()) } else { Ok(entries) }
}

fn entry(names: &[String], cells: Vec<String>, directory: &Path) -> Result<ManifestEntry, String> {
    let mut entry = ManifestEntry::default();
    for (name, cell) in
        names.iter().zip(cells).filter(|(name, cell)| !name.is_empty() && !cell.is_empty())
    {
        let positive = || match Label::of(&cell) {
            Label::Number(value @ 1e-100..=1e100) => Ok(Some(value)),
            _ => Err(format!("{name} is {}, but must be a positive number", quoted(&cell))),
        };
        let mut companion = |role| drop(entry.companions.insert(role, directory.join(&cell)));
        match &*name.to_lowercase() {
            "file" => entry.file = directory.join(&cell),
            "tau" => companion(CompanionRole::Tau),
            "errors" => companion(CompanionRole::Errors),
            "covariance" => companion(CompanionRole::Covariance),
            "curve" => entry.curve = Some(cell),
            "sigma" => entry.sigma = positive()?,
            "temperature" => entry.temperature = positive()?,
            "mass" => entry.mass = positive()?,
            other if is_beta(other) => entry.beta = positive()?,
            _ if cell.len() > MAX_BYTES => return Err(format!("{name} is over {MAX_BYTES} bytes")),
            _ => drop(entry.labels.insert(name.clone(), Label::of(&cell))),
        }
    }
    let has_errors = entry.companions.keys().any(CompanionRole::states_errors);
    match entry.file.as_os_str().is_empty() {
        true => Err("this row names no file".into()),
        false if has_errors && entry.sigma.is_some() => {
            Err("this row gives both sigma and a file of errors".into())
        }
        false => Ok(entry),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_give_the_same_entries() {
        let labels = Labels::from([("q".into(), Label::Number(0.5))]);
        let wanted = ManifestEntry {
            file: "d/a b.txt".into(),
            beta: Some(2.5),
            labels,
            ..ManifestEntry::default()
        };
        for text in [
            "file,beta,q\na b.txt,2.5,0.5\n",
            "\u{feff}Run 7\r\nq;File;Beta;sigma;\r\n0,5;a b.txt;2,5;;\r\n;;;;\r\n",
            "# one file a row\n# file  β  q\n \"a b.txt\"   2.5  5e-1\n# end\n",
        ] {
            assert_eq!(
                parse(text.as_bytes(), "d".as_ref()).unwrap(),
                std::slice::from_ref(&wanted),
                "{text}"
            );
        }
    }

    #[test]
    fn faults_name_their_line() {
        for (text, cause) in [
            ("name,beta\na,1\n", "one of them `file`"),
            ("file,beta\na,1\nb,-1\n", "line 3: beta is \"-1\""),
            ("file,beta\na,1,5\n", "line 2: this row has 3 cells"),
            ("file,T\na,Zo\u{fffd}\n", "line 2: this row is not UTF-8"),
            ("file,T\na,\"x\ny\"\n", "line 2: a quoted cell"),
            ("file,beta\n,1\n", "line 2: this row names no file"),
            ("file,beta,Beta\n", "line 1: the heading \"Beta\" is there twice"),
        ] {
            let error = parse(text.as_bytes(), "".as_ref()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
