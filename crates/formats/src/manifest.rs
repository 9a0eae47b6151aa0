//! Reads a campaign's manifest: a table with a row for each file or curve, which gives that
//! curve's own settings and labels.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use crate::container::text::fields::{csv_record, decode, numbered_lines};
use crate::error::quoted;
use crate::labels::{MAX_LABEL_BYTES, MAX_LABELS, is_beta};
use crate::manifest_labels::{holds_quantities, read_label};
use crate::{CompanionRole, FilePosition, Label, Labels, ReadError, read_at_most};

const MAX_MANIFEST_MIB: u64 = 64;
const MAX_ROWS: usize = 250_000;
/// There may be this many columns beside those of the labels, which is more than have a meaning.
const SETTING_COLUMNS: usize = 48;
/// The headings are looked for among this many lines, not counting comments.
const LINES_SEARCHED_FOR_HEADINGS: usize = 10;

/// One row of a manifest: a file, and the settings that hold for it alone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ManifestEntry {
    /// The file that holds G.
    pub file: PathBuf,
    /// The files that hold its times, errors, covariance or signs.
    pub companions: BTreeMap<CompanionRole, PathBuf>,
    /// The name or number of one of the file's curves, if the row is about that one only.
    pub curve: Option<String>,
    /// The inverse temperature β.
    pub beta: Option<f64>,
    /// One absolute error for every point.
    pub sigma: Option<f64>,
    /// The temperature in kelvin.
    pub temperature: Option<f64>,
    /// The particle's mass in dalton.
    pub mass: Option<f64>,
    /// The cells under all other headings.
    pub labels: Labels,
    /// How the row spells those numeric labels that would print in another way, such as `1.10`.
    pub label_spellings: BTreeMap<String, String>,
}

/// Reads a manifest. Relative paths in it start from its own directory.
pub fn read_manifest(path: &Path) -> Result<Vec<ManifestEntry>, ReadError> {
    // A pipe has no directory of its own, so its paths start from the working directory.
    let directory = match path.parent() {
        Some(parent) if path.is_file() => parent,
        _ => Path::new(""),
    };
    let bytes = read_at_most(path, MAX_MANIFEST_MIB)?;
    parse(&bytes, directory).map_err(|error| error.in_file(path))
}

fn parse(bytes: &[u8], directory: &Path) -> Result<Vec<ManifestEntry>, ReadError> {
    let text = decode(bytes)?;
    let headings = HeadingRow::find(&text).ok_or_else(|| {
        ReadError::new("a manifest starts with a row of headings, one of them `file`")
    })?;
    headings.check_names()?;

    let mut entries = Vec::new();
    let mut has_point = false;
    let mut has_comma = false;
    for (line_number, line) in numbered_lines(&text) {
        if line_number <= headings.line_number || is_comment(line) {
            continue;
        }
        let cells = split_cells(line, headings.separator);
        if cells.iter().all(String::is_empty) {
            continue;
        }

        let error_here = |cause: String| ReadError::at(FilePosition::Line(line_number), cause);
        headings.check_row(line, &cells).map_err(error_here)?;
        if entries.len() == MAX_ROWS {
            return Err(error_here(format!("a manifest may have at most {MAX_ROWS} rows")));
        }
        for cell in &cells {
            if matches!(Label::from_text(cell), Label::Number(_)) {
                has_point |= cell.contains('.');
                has_comma |= cell.contains(',');
            }
        }
        if has_point && has_comma {
            return Err(error_here("by here, the numbers have used both points and commas".into()));
        }
        entries.push(parse_entry(&headings.names, cells, directory).map_err(error_here)?);
    }

    if entries.is_empty() {
        return Err(headings.error("no rows follow the headings"));
    }
    for name in &headings.names {
        read_numbers(&mut entries, name);
    }
    Ok(entries)
}

/// The line that names a manifest's columns.
struct HeadingRow {
    line_number: usize,
    names: Vec<String>,
    /// The byte between cells, or `None` if runs of spaces separate them.
    separator: Option<u8>,
}

impl HeadingRow {
    /// Finds the headings among the first lines of a manifest.
    fn find(text: &str) -> Option<Self> {
        let content = numbered_lines(text).filter(|(_, line)| !is_comment(line));
        for (line_number, line) in content.take(LINES_SEARCHED_FOR_HEADINGS) {
            if let Some(headings) = Self::parse(line_number, line) {
                return Some(headings);
            }
        }
        // Any comment may speak of a file, so only the last one above the rows can be the headings.
        let leading_comments = numbered_lines(text).take_while(|(_, line)| is_comment(line));
        let (line_number, line) = leading_comments.last()?;
        Self::parse(line_number, line)
    }

    /// Takes a line as the headings if one of its cells is `file`.
    fn parse(line_number: usize, line: &str) -> Option<Self> {
        let line = line.trim_start_matches(['#', ' ']);
        let separator = b"\t;,|".iter().copied().find(|mark| line.as_bytes().contains(mark));
        let mut names = split_cells(line, separator);
        while names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        let has_file = names.iter().any(|name| name.eq_ignore_ascii_case("file"));
        has_file.then_some(Self { line_number, names, separator })
    }

    /// Refuses headings that repeat, are too many or are too long.
    fn check_names(&self) -> Result<(), ReadError> {
        let mut seen = HashSet::new();
        for name in &self.names {
            // Case matters in a short symbol: `T` and `t` are different labels.
            let key = if name.len() > 2 { name.to_lowercase() } else { name.clone() };
            if !name.is_empty() && !seen.insert(key) {
                return Err(self.error(format!("the heading {} is there twice", quoted(name))));
            }
        }
        if self.names.len() > MAX_LABELS + SETTING_COLUMNS
            || self.names.iter().any(|name| name.len() > MAX_LABEL_BYTES)
        {
            return Err(self.error(format!(
                "there are over {MAX_LABELS} labels, or a heading is over {MAX_LABEL_BYTES} bytes"
            )));
        }
        Ok(())
    }

    /// Refuses a row that is damaged, or whose cells do not line up with these headings.
    fn check_row(&self, line: &str, cells: &[String]) -> Result<(), String> {
        if line.contains(char::REPLACEMENT_CHARACTER) {
            return Err("this row is not UTF-8; save the manifest as that".into());
        }
        if line.matches('"').count() % 2 == 1 && cells.iter().all(|cell| !cell.contains('"')) {
            return Err("a quoted cell does not end on this line".into());
        }

        let columns = self.names.len();
        let has_extra_cells = cells.iter().skip(columns).any(|cell| !cell.is_empty());
        // With only spaces between cells, there is no telling which one is missing.
        let lacks_cells = cells.len() < columns && self.separator.is_none();
        if has_extra_cells || lacks_cells {
            return Err(format!("this row has {} cells under {columns} headings", cells.len()));
        }
        Ok(())
    }

    fn error(&self, cause: impl ToString) -> ReadError {
        ReadError::at(FilePosition::Line(self.line_number), cause)
    }
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#')
}

/// Splits a line at `separator`, or at runs of spaces if there is none. Cells may be quoted.
fn split_cells(line: &str, separator: Option<u8>) -> Vec<String> {
    let record = match separator {
        Some(separator) => csv_record(line, separator),
        None => csv_record(line.trim(), b' '),
    };
    let cells = record.iter().filter(|cell| separator.is_some() || !cell.is_empty());
    cells.map(|cell| cell.trim().into()).collect()
}

/// Turns the labels under one heading, which are all still text, into numbers where they are such.
fn read_numbers(entries: &mut [ManifestEntry], name: &str) {
    let cells = entries.iter().filter_map(|entry| Some(entry.labels.get(name)?.to_string()));
    let has_numbers = holds_quantities(cells);
    for entry in entries {
        let Some(label) = entry.labels.get_mut(name) else { continue };
        let cell = label.to_string();
        *label = read_label(&cell, has_numbers);
        // Other programs could not read a decimal comma or Fortran's exponent in the index.
        if cell != label.to_string() && cell.parse::<f64>().is_ok() {
            entry.label_spellings.insert(name.into(), cell);
        }
    }
}

/// Makes an entry from the cells of one row. An empty cell sets nothing.
fn parse_entry(
    names: &[String],
    cells: Vec<String>,
    directory: &Path,
) -> Result<ManifestEntry, String> {
    let mut entry = ManifestEntry::default();
    for (name, cell) in names.iter().zip(cells) {
        if name.is_empty() || cell.is_empty() {
            continue;
        }
        let mut add_companion = |role| {
            entry.companions.insert(role, directory.join(&cell));
        };
        match name.to_lowercase().as_str() {
            "file" => entry.file = directory.join(&cell),
            "tau" => add_companion(CompanionRole::Tau),
            "errors" => add_companion(CompanionRole::Errors),
            "covariance" => add_companion(CompanionRole::Covariance),
            "signs" => add_companion(CompanionRole::Signs),
            "bin_weights" => add_companion(CompanionRole::Weights),
            "curve" => entry.curve = Some(cell),
            "sigma" => entry.sigma = Some(positive_number(name, &cell)?),
            "temperature" => entry.temperature = Some(positive_number(name, &cell)?),
            "mass" => entry.mass = Some(positive_number(name, &cell)?),
            other if is_beta(other) => entry.beta = Some(positive_number(name, &cell)?),
            "weights" | "weight" | "error" | "cov" | "sign" if directory.join(&cell).is_file() => {
                return Err(format!(
                    "the column {name} names a file, but would be only a label; call it errors, \
                     covariance, signs or bin_weights"
                ));
            }
            _ => {
                if cell.len() > MAX_LABEL_BYTES {
                    return Err(format!("{name} is over {MAX_LABEL_BYTES} bytes"));
                }
                entry.labels.insert(name.clone(), Label::Text(cell));
            }
        }
    }

    if entry.file.as_os_str().is_empty() {
        return Err("this row names no file".into());
    }
    let has_errors = entry.companions.keys().any(CompanionRole::states_errors);
    if has_errors && entry.sigma.is_some() {
        return Err("this row gives both sigma and a file of errors".into());
    }
    Ok(entry)
}

fn positive_number(name: &str, cell: &str) -> Result<f64, String> {
    match Label::from_text(cell) {
        Label::Number(value @ 1e-100..=1e100) => Ok(value),
        _ => Err(format!("{name} is {}, but must be a positive number", quoted(cell))),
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
            "# one file a row\n# file  β  q\n \"a b.txt\"   2.5  5d-1\n# end\n",
        ] {
            let entries = parse(text.as_bytes(), "d".as_ref()).unwrap();
            assert_eq!(entries, std::slice::from_ref(&wanted), "{text}");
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
            ("file,weights\na,Cargo.toml\n", "line 2: the column weights names a file"),
            ("file,beta,Beta\n", "line 1: the heading \"Beta\" is there twice"),
        ] {
            let error = parse(text.as_bytes(), "".as_ref()).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
