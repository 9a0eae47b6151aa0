//! From bytes to lines, from lines to fields, and from fields to numbers.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::ReadError;

const COMMENT_MARKS: [char; 3] = ['#', '!', '%'];
/// These look like comments, and would make a row or a value vanish.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];

/// Numbers are ASCII in every legacy code page, so stray bytes can only spoil comments, or make a
/// field that is refused.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, ReadError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let unknown = || ReadError::new("this is not text, nor a .npy, .npz, HDF5 or gzip file");
    // Checked first, since each byte that is not UTF-8 takes three once it is decoded.
    let odd = || bytes.iter().filter(|byte| !byte.is_ascii()).count();
    if encoding == UTF_8 && (bytes.contains(&0) || odd() > 8 << 20) {
        return Err(unknown());
    }
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.contains('\0') { Err(unknown()) } else { Ok(text) }
}

/// The lines that are not blank, numbered from 1, with any line end.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let all = text.lines().flat_map(|line| line.split('\r'));
    // Files that were joined end to end keep their byte-order marks.
    let all = all.map(|line| line.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}'));
    (1..).zip(all).filter(|(_, line)| !line.trim().is_empty())
}

/// A mark inside a field, as in `5%` or `1.#QNAN`, starts no comment.
pub(crate) fn split_comment(line: &str) -> (&str, &str) {
    let indent = line.len() - line.trim_start().len();
    let starts = |&(at, mark): &(usize, &str)| {
        let cell = SPREADSHEET_ERRORS.iter().any(|error| line[at..].starts_with(error));
        !cell && (at == indent || mark == "#" && line[..at].ends_with(char::is_whitespace))
    };
    match line.match_indices(COMMENT_MARKS).find(starts) {
        Some((at, _)) => (&line[..at], line[at..].trim_start_matches(COMMENT_MARKS).trim()),
        None => (line, ""),
    }
}

/// The fields of a line, without empty ones at its end.
pub(crate) fn split(line: &str) -> Vec<Cow<'_, str>> {
    let words = || line.split_whitespace();
    let ends_in_number = || words().next_back().is_some_and(|word| number(word).is_some());
    let is_row = || starts_like_number(line) || ends_in_number();
    // In `0,5 1,25` the commas are decimal marks; in `0.5,1.25` and `1, 2` they separate.
    let spaced_decimals = || {
        let decimal = |word: &str| word.trim_matches(',') == word;
        words().count() > 1 && is_row() && words().all(decimal)
    };
    let separator = (b";|\t,".iter().copied())
        .filter(|&mark| line.trim().as_bytes().contains(&mark))
        .find(|&mark| match mark {
            // Between numbers a tab is white space; between names it lets them hold spaces.
            b'\t' => !starts_like_number(line),
            b',' => !spaced_decimals(),
            _ => true,
        });
    fn bare(field: &str) -> &str {
        field.trim().trim_matches('"').trim()
    }
    let mut fields: Vec<Cow<str>> = match separator {
        None => words().map(|word| bare(word).into()).collect(),
        Some(separator) if !line.contains('"') => {
            line.split(char::from(separator)).map(|field| field.trim().into()).collect()
        }
        Some(separator) => {
            let mut builder = csv::ReaderBuilder::new();
            let builder = builder.has_headers(false).delimiter(separator).buffer_capacity(256);
            let record = builder.from_reader(line.as_bytes()).into_records().flatten().next();
            record.iter().flatten().map(|field| bare(field).to_owned().into()).collect()
        }
    };
    while fields.pop_if(|field| field.is_empty()).is_some() {}
    fields
}

pub(crate) fn starts_like_number(text: &str) -> bool {
    let text = text.trim_start().trim_start_matches(['"', '\'', '+', '-', '−', '.']);
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// With a decimal point or comma, and in the spellings of Fortran and of C on Windows.
pub(crate) fn number(field: &str) -> Option<f64> {
    if let Ok(value) = field.parse() {
        return Some(value);
    } else if !starts_like_number(field) {
        return field.trim_start_matches('-').starts_with("nan(").then_some(f64::NAN);
    }
    let mut text = field.replace(',', ".").replace(['D', 'd'], "e").replace('−', "-");
    // Fortran drops the E of a three-digit exponent: 1.0-100.
    if let [.., b'0'..=b'9', b'+' | b'-', b'1'..=b'3', b'0'..=b'9', b'0'..=b'9'] = text.as_bytes()
        && text.contains('.')
    {
        text.insert(text.len() - 4, 'e');
    }
    text.parse().ok()
}
