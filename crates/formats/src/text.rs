//! Text files of numbers in columns.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

use crate::table::Table;
use crate::{Place, ReadError};

const COMMENT_MARKS: [char; 3] = ['#', '!', '%'];
/// These look like comments, and would make a row or a value vanish.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
const MAX_HEADER_LINES: usize = 1000;
const MAX_LINE_BYTES: usize = 1 << 16;

pub(crate) fn parse(bytes: &[u8]) -> Result<Table, ReadError> {
    let text = decode(bytes)?.replace("\r\n", "\n").replace('\r', "\n").replace('−', "-");
    let (mut table, mut headers, mut marks) =
        (Table::default(), Vec::new(), DecimalMarks::default());
    for (number, line) in (1..).zip(text.lines()) {
        let place = Place::Line(number);
        if line.len() > MAX_LINE_BYTES {
            return Err(ReadError::at(place, "this line is over 64 KiB; give a point in each row"));
        }
        let (content, comment) = split_comment(line);
        let fields = split(content);
        if table.places.is_empty() && fields.is_empty() && !comment.is_empty() {
            table.heading = split(comment);
        } else if table.places.is_empty() && is_header(&fields) {
            if headers.len() == MAX_HEADER_LINES {
                return Err(ReadError::at(
                    place,
                    "no row of numbers has come in 1000 lines of text",
                ));
            }
            headers.push(number);
            table.heading = fields;
        } else if !fields.is_empty() {
            let row: Result<Vec<f64>, String> = fields.iter().map(|f| marks.number(f)).collect();
            table.push(place, &row.map_err(|cause| ReadError::at(place, cause))?)?;
        }
    }
    match (&headers[..], table.places.is_empty()) {
        ([], true) => return Err(ReadError::new("the file is empty: it holds no numbers")),
        ([first, ..], true) => {
            let cause = "the file holds no numbers: no line from here on starts with one";
            return Err(ReadError::at(Place::Line(*first), cause));
        }
        ([.., last], false) => table.notes.push(format!("text up to line {last} is a header")),
        ([], false) => {}
    }
    if marks.comma {
        table.notes.push("commas are decimal marks".into());
    }
    Ok(table)
}

/// Numbers are ASCII in every legacy code page, so stray bytes can only spoil comments, or make a
/// field that is refused.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, ReadError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let cause = match bytes {
        [0x1f, 0x8b, ..] => "this is a gzip file; unpack it first",
        [b'P', b'K', 3, 4, ..] => "this is a zip or .npz archive; save the curve as .npy or text",
        _ if text.contains('\0') => {
            "this is neither a .npy file nor text in UTF-8 or marked UTF-16"
        }
        _ => return Ok(text),
    };
    Err(ReadError::new(cause))
}

/// A mark inside a field, as in `5%` or `1.#QNAN`, starts no comment.
fn split_comment(line: &str) -> (&str, &str) {
    let starts = |&(at, mark): &(usize, &str)| {
        let before = &line[..at];
        let cell = SPREADSHEET_ERRORS.iter().any(|error| line[at..].starts_with(error));
        !cell && (before.trim().is_empty() || mark == "#" && before.ends_with(char::is_whitespace))
    };
    match line.match_indices(COMMENT_MARKS).find(starts) {
        Some((at, _)) => (&line[..at], line[at..].trim_start_matches(COMMENT_MARKS).trim()),
        None => (line, ""),
    }
}

/// The fields of a line, without empty ones at its end.
fn split(line: &str) -> Vec<String> {
    let words = || line.split_whitespace();
    // In `0,5 1,25` the commas are decimal marks; in `0.5,1.25` and `1, 2` they separate.
    let spaced_decimals = || {
        let decimal = |word: &str| word.trim_matches(',') == word;
        words().count() > 1 && starts_like_number(line) && words().all(decimal)
    };
    let separator = (b";|\t,".iter().copied())
        .filter(|&mark| line.trim().as_bytes().contains(&mark))
        .find(|&mark| match mark {
            // Between numbers a tab is white space; between names it lets them hold spaces.
            b'\t' => !starts_like_number(line),
            b',' => !spaced_decimals(),
            _ => true,
        });
    let mut fields: Vec<String> = match separator {
        None => words().map(String::from).collect(),
        Some(separator) if !line.contains('"') => {
            line.split(char::from(separator)).map(String::from).collect()
        }
        Some(separator) => {
            let mut builder = csv::ReaderBuilder::new();
            let builder = builder.has_headers(false).delimiter(separator).buffer_capacity(256);
            let record = builder.from_reader(line.as_bytes()).into_records().flatten().next();
            record.iter().flatten().map(String::from).collect()
        }
    };
    fields.iter_mut().for_each(|field| *field = field.trim().trim_matches('"').trim().into());
    while fields.last().is_some_and(String::is_empty) {
        fields.pop();
    }
    fields
}

fn starts_like_number(text: &str) -> bool {
    let text = text.trim_start().trim_start_matches(['"', '\'', '+', '-', '.']);
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// Text, and not a row of numbers with a fault in its first field.
fn is_header(fields: &[String]) -> bool {
    let numeric = |field: &str| starts_like_number(field) || field.parse::<f64>().is_ok();
    match fields {
        [] => false,
        [only] => !numeric(only),
        [first, rest @ ..] => {
            let label = first.ends_with([':', '=']);
            !numeric(first) && (label || !rest.iter().flat_map(|f| f.split(' ')).all(numeric))
        }
    }
}

/// The decimal marks met so far. A file that has both may be grouping thousands.
#[derive(Default)]
struct DecimalMarks {
    point: bool,
    comma: bool,
}

impl DecimalMarks {
    fn number(&mut self, field: &str) -> Result<f64, String> {
        let shown: String = field.chars().take(40).collect();
        // Fortran writes 1.0D-3.
        let value = field.replace(',', ".").replace(['D', 'd'], "e").parse().map_err(|_| {
            if field.is_empty() {
                "a value is missing".into()
            } else {
                format!("{shown:?} is not a number")
            }
        })?;
        self.point |= field.contains('.');
        self.comma |= field.contains(',');
        if self.point && self.comma {
            return Err(format!(
                "at {shown:?}, the numbers have used both points and commas; \
                 keep to one decimal mark, and do not group thousands"
            ));
        }
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_give_the_same_numbers() {
        let utf16 = "\u{feff}τ\tG\r\n0\t1.5\r\n0.25\t-0.002\r\n".encode_utf16();
        let utf16: Vec<u8> = utf16.flat_map(u16::to_le_bytes).collect();
        let spellings: [&[u8]; 9] = [
            b"0 1.5\n0.25 -0.002",
            b"# tau G\n\n  0.0   1.5  # first\n 2.5D-1  -2.0d-3\n\n",
            b"\xef\xbb\xbf0,1.5,\r\n0.25, -0.002,\r\n,,\r\n",
            b"A title, 2 K\ntau;G\n0;1,5\n0,25;-0,002\n",
            b"0\t1,5\r0,25\t-0,002\r",
            b"\"tau\",\"G\"\n\"0\",\"1,5\"\n\"0,25\",\"-0,002\"\n",
            b"! \xc5ngstr\xf6m\nbeta: 2\n+0 1.5\n.25 -2e-3\n",
            "0 1.5\n0.25\u{a0}−0.002\n".as_bytes(),
            &utf16,
        ];
        for bytes in spellings {
            let table = parse(bytes).unwrap_or_else(|e| panic!("{}: {e}", bytes.escape_ascii()));
            assert_eq!(table.columns, [[0.0, 0.25], [1.5, -0.002]], "{}", bytes.escape_ascii());
        }
    }

    #[test]
    fn faults_name_their_line() {
        for (text, line, cause) in [
            ("0 1\n# c\n1 2 3\n", 3, "3 columns"),
            ("0 1\n1 2x\n", 2, "\"2x\" is not a number"),
            ("O.0 1.0\n1 2\n", 1, "\"O.0\" is not a number"),
            ("about 0,1.0\n1,2\n", 1, "\"about 0\" is not a number"),
            ("0,1\n#N/A,2\n", 2, "\"#N/A\" is not a number"),
            ("0,1,2\n1,,2\n", 2, "missing"),
            ("0;999.5\n1;1,000\n", 2, "both points and commas"),
            ("0 1.#QNAN\n", 1, "not a number"),
            ("0 1\n1 5 %\n", 2, "not a number"),
            ("0 1\nend\n", 2, "not a number"),
            ("\nwords only\n", 2, "no numbers"),
        ] {
            let error = parse(text.as_bytes()).unwrap_err();
            assert_eq!(error.place(), Some(Place::Line(line)), "{error}");
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
