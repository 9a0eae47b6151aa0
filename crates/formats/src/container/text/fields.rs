//! Decodes the bytes of a text file, and splits the text into lines and the lines into fields.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::ReadError;
use crate::number::{is_number, parse_number, starts_like_number};

const COMMENT_MARKS: [char; 3] = ['#', '!', '%'];
/// These cells look like comments. Taking them for that would make a row or a value vanish.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
/// Unless a file is UTF-16, it is not taken for text if more of its bytes than this are not ASCII.
const MAX_NON_ASCII_BYTES: usize = 8 << 20;
const BYTE_ORDER_MARK: char = '\u{feff}';
/// DOS programs end a file with this character.
const END_OF_FILE_MARK: char = '\u{1a}';

/// Decodes UTF-8 or UTF-16, and refuses a binary file.
///
/// Other encodings are read as UTF-8. Numbers are ASCII in every legacy code page, so stray bytes
/// can only spoil comments, or make a field that is refused.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, ReadError> {
    // Without a byte-order mark, UTF-16 shows in that every other byte is zero.
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
        [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let not_text = || ReadError::new("this is not text, nor a .npy, .npz, HDF5 or gzip file");

    // This is checked first, since each byte that is not UTF-8 takes three once it is decoded.
    let count_non_ascii = || bytes.iter().filter(|byte| !byte.is_ascii()).count();
    if encoding == UTF_8 && (bytes.contains(&0) || count_non_ascii() > MAX_NON_ASCII_BYTES) {
        return Err(not_text());
    }
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    if text.contains('\0') {
        return Err(not_text());
    }
    Ok(text)
}

/// Refuses text whose last row has numbers such as `0.2-0.1j` or `(0.2,-0.1)`, as NumPy and Fortran
/// write complex ones.
pub(crate) fn refuse_complex_numbers(text: &str) -> Result<(), ReadError> {
    let is_digits = |part: &str| {
        part.contains('.') && part.chars().all(|c| c.is_ascii_digit() || "+-.eEdD ".contains(c))
    };
    let Some(last) = text.lines().rfind(|line| !line.trim().is_empty()) else { return Ok(()) };
    let mut words = last.split([' ', '\t', ',', '(', ')']);
    let has_unit = words.any(|word| word.strip_suffix(['j', 'i']).is_some_and(is_digits));
    let mut brackets = last.split('(').skip(1).filter_map(|rest| rest.split_once(')'));
    let has_pair =
        brackets.any(|(inside, _)| inside.contains(',') && inside.split(',').all(is_digits));
    let is_row = last.trim_start().starts_with(|c: char| c.is_ascii_digit() || "(+-.".contains(c));
    if is_row && (has_unit || has_pair) {
        return Err(ReadError::new(
            "it holds complex numbers as text; write their real and imaginary parts as two \
             columns, or save the array as .npy",
        ));
    }
    Ok(())
}

/// Yields the lines that are not blank, each with its number from 1. Any line end is accepted.
pub(crate) fn numbered_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().flat_map(|line| line.split('\r'));
    // Files that were joined end to end keep their marks, so any line may have one.
    let lines = lines
        .map(|line| line.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(END_OF_FILE_MARK));
    (1..).zip(lines).filter(|(_, line)| !line.trim().is_empty())
}

/// Returns the numbers of a line, if it holds just `N` of them between white space.
pub(crate) fn parse_row<const N: usize>(line: &str) -> Option<[f64; N]> {
    let numbers: Option<Vec<f64>> = line.split_whitespace().take(N + 1).map(parse_number).collect();
    numbers?.try_into().ok()
}

/// Splits a line into its content and the text of its comment. Either may be empty.
///
/// Any comment mark may start a line, and `#` may also follow white space. A mark inside a field,
/// as in `5%` or `1.#QNAN`, starts no comment.
pub(super) fn split_comment(line: &str) -> (&str, &str) {
    let indent = line.len() - line.trim_start().len();
    for (at, mark) in line.match_indices(COMMENT_MARKS) {
        let (before, rest) = line.split_at(at);
        if SPREADSHEET_ERRORS.iter().any(|error| rest.starts_with(error)) {
            continue;
        }
        if at == indent || (mark == "#" && before.ends_with(char::is_whitespace)) {
            return (before, rest.trim_start_matches(COMMENT_MARKS).trim());
        }
    }
    (line, "")
}

/// Returns the fields of a line, without any empty ones at its end.
pub(super) fn split_fields(line: &str) -> Vec<Cow<'_, str>> {
    let mut fields: Vec<Cow<str>> = match find_separator(line) {
        None => line.split_whitespace().map(|word| unquoted(word).into()).collect(),
        Some(separator) if line.contains('"') => {
            let record = csv_record(line, separator);
            record.iter().map(|field| unquoted(field).to_owned().into()).collect()
        }
        Some(separator) => {
            line.split(char::from(separator)).map(|field| field.trim().into()).collect()
        }
    };
    while fields.last().is_some_and(|field| field.is_empty()) {
        fields.pop();
    }
    fields
}

/// Splits one line by the rules of CSV, under which a quoted field may hold the separator.
pub(crate) fn csv_record(line: &str, separator: u8) -> csv::StringRecord {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(separator)
        .buffer_capacity(256)
        .from_reader(line.as_bytes());
    reader.into_records().flatten().next().unwrap_or_default()
}

/// Returns the byte that separates the fields of a line, or `None` if white space does.
fn find_separator(line: &str) -> Option<u8> {
    let content = line.trim().as_bytes();
    if content.contains(&b';') {
        Some(b';')
    } else if content.contains(&b'|') {
        Some(b'|')
    } else if content.contains(&b'\t') && !starts_like_number(line) {
        // Between numbers a tab is white space; between names it lets them hold spaces.
        Some(b'\t')
    } else if content.contains(&b',') && !commas_are_decimal_marks(line) {
        Some(b',')
    } else {
        None
    }
}

/// Returns whether the commas of a line are decimal marks, as in `0,5 1,25`. In `0.5,1.25` and in
/// `1, 2` they separate fields.
fn commas_are_decimal_marks(line: &str) -> bool {
    let words = || line.split_whitespace();
    words().count() > 1
        && (starts_like_number(line) || words().next_back().is_some_and(is_number))
        && words().all(|word| word.trim_matches(',') == word)
}

fn unquoted(field: &str) -> &str {
    field.trim().trim_matches('"').trim()
}
