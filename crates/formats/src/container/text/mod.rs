//! Text files: finds the table among titles, comments and trailers, and never takes a damaged row
//! for one of those.

pub(crate) mod fields;
pub(crate) mod scan;

use acctl_physics::Curve;

use self::fields::{number, starts_like_number};
use self::scan::{Line, Scan};
use crate::container::cell_table::{Gap, Table};
use crate::error::quoted;
use crate::{ReadError, labels};

/// Lines of a title that are searched for labels and β, and the bytes kept of each.
const TITLE_LINES: usize = 100;
const TITLE_BYTES: usize = 300;
/// A line with this many numbers and nothing else is data, whatever its place.
const MANY_NUMBERS: u32 = 6;
/// What people write in place of a value.
const BLANKS: [&str; 6] = ["n/a", "na", "null", "none", "missing", "nil"];

pub(crate) fn parse(bytes: &[u8]) -> Result<Table, ReadError> {
    let text = fields::decode(bytes)?;
    let (mut scan, mut table) = (Scan::of(&text)?, Table::default());
    crate::codes::alf::take(&mut scan, &mut table)?;
    let Some(model) = scan.model_row() else {
        return Err(match scan.lines.iter().find(|line| line.width > 0) {
            Some(line) => line.error("the file holds no numbers from here on"),
            None => ReadError::new("the file is empty: it holds no numbers"),
        });
    };
    let is_row = |line: &Line| line.pattern() == model.pattern();
    fill(&mut table, &scan, scan.lines.iter().filter(|line| is_row(line)))?;

    let (mut row, mut last) = (0, 0);
    for run in scan.lines.chunk_by(|a, b| !is_row(a) && !is_row(b)) {
        if !is_row(&run[0]) {
            check_others(&table, &scan, &model, row, run)?;
            describe(&mut table, &model, row, run);
        } else {
            if row > 0 && run[0].number > last + 1 {
                table.gaps.entry(row).or_default();
            }
            (row, last) = (row + 1, run[0].number);
        }
    }
    Ok(table)
}

fn fill<'a>(
    table: &mut Table,
    scan: &Scan,
    rows: impl Iterator<Item = &'a Line<'a>>,
) -> Result<(), ReadError> {
    let (mut point, mut comma) = (false, false);
    for line in rows {
        table.columns.resize(line.width as usize, Vec::new());
        table.columns.iter_mut().zip(scan.cells(line)).for_each(|(all, &value)| all.push(value));
        table.places.push(line.place());
        if !line.is_numeric() {
            let texts = line.fields().into_iter().enumerate().filter(|(_, f)| number(f).is_none());
            texts.for_each(|(k, text)| table.words.entry(k).or_default().push(text.into()));
        }
        (point, comma) = (point || line.has_point, comma || line.has_comma);
        if point && comma {
            return Err(line.error(
                "by here, the numbers have used both points and commas; keep to one decimal mark, \
                 and do not group thousands",
            ));
        }
    }
    if comma {
        table.notes.push("commas are decimal marks".into());
    }
    Ok(())
}

/// Why a line is not a row like `model`.
fn fault(line: &Line, model: &Line) -> ReadError {
    let (fields, wanted) = (line.fields(), model.fields());
    let is_text = |k: usize| number(&fields[k]).is_none();
    let should_not_be = |k: usize| wanted.get(k).is_none_or(|field| number(field).is_some());
    line.error(match (0..fields.len()).find(|&k| is_text(k) && should_not_be(k)) {
        Some(k) if fields[k].is_empty() => "a value is missing".into(),
        Some(k) => format!("{} is not a number", quoted(&fields[k])),
        None if line.width == model.width => "this row has a number where others have text".into(),
        None => format!("this row has {} columns, but the others have {}", line.width, model.width),
    })
}

/// Refuses any of the lines above `row` that looks like a damaged row, or like a second table.
fn check_others(
    table: &Table,
    scan: &Scan,
    model: &Line,
    row: usize,
    others: &[Line],
) -> Result<(), ReadError> {
    let first_column = &table.columns[0];
    // Whether a value goes on from `from` to `to` by about one more step.
    let goes_on = |from: Option<usize>, to: usize, value: f64| {
        let (from, to) = (from.and_then(|k| first_column.get(k)), first_column.get(to));
        from.zip(to).is_some_and(|(from, to)| (0.4..2.5).contains(&((value - to) / (to - from))))
    };
    let mut alike = 0;
    for (k, line) in others.iter().enumerate().filter(|(_, line)| line.width > 0) {
        let (first, value) = (line.fields().swap_remove(0), scan.cells(line)[0]);
        let is_word = first.starts_with(char::is_alphabetic)
            && (first.ends_with([':', '=']) || !first.contains(|c: char| c.is_ascii_digit()))
            && !BLANKS.contains(&&*first.to_lowercase());
        let is_repeated = k > 0 && line.is_numeric() && others[k - 1].pattern() == line.pattern();
        alike = if is_repeated { alike + 1 } else { 1 };
        let is_damaged = if !model.is_numeric() && 2 * line.numbers > model.numbers {
            line.numbers > 1
        } else if line.width == model.width {
            (line.numbers > 0 && !is_word) || (line.width == 1 && starts_like_number(&first))
        } else {
            (line.is_numeric() && line.numbers >= MANY_NUMBERS)
                || (!value.is_nan() && table.rows() < Curve::MIN_POINTS && model.width < 8)
                || alike >= Curve::MIN_POINTS
                || goes_on(row.checked_sub(2), row.wrapping_sub(1), value)
                || goes_on(Some(row + 1), row, value) && value >= 0.0
        };
        if is_damaged {
            return Err(fault(line, model));
        }
    }
    Ok(())
}

/// Records what the lines above `row` say.
fn describe(table: &mut Table, model: &Line, row: usize, others: &[Line]) {
    let content = || others.iter().filter(|line| line.width > 0);
    if row == table.rows() {
        let note = |line: &Line| format!("text from line {} is a trailer", line.number);
        return table.notes.extend(content().next().map(note));
    }
    let kept = |line: &Line| line.prose()[..line.prose().floor_char_boundary(TITLE_BYTES)].into();
    let title: Vec<String> = others.iter().rev().take(TITLE_LINES).rev().map(kept).collect();
    let stray = content().next().filter(|_| row > 0).map(|line| fault(line, model));
    if row == 0 {
        let note = |line: &Line| format!("text up to line {} is a header", line.number);
        table.notes.extend(content().next_back().map(note));
        table.header.beta = table.header.beta.or(labels::beta(&title));
        let last = others.iter().rfind(|line| line.prose().contains(char::is_alphanumeric));
        let names = last.map(Line::fields).filter(|names| names.len() == table.columns.len());
        table.heading = names.into_iter().flatten().map(String::from).collect();
    }
    table.gaps.insert(row, Gap { title, stray });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FilePosition;

    #[test]
    fn the_usual_spellings_give_the_same_numbers() {
        let utf16 = "\u{feff}τ\tG\r\n0\t1.5\r\n0.25\t-0.002\r\n".encode_utf16();
        let utf16: Vec<u8> = utf16.flat_map(u16::to_le_bytes).collect();
        let spellings: [&[u8]; 12] = [
            b"0 1.5\n0.25 -0.002",
            b"# tau G\n\n  0.0   1.5  # first\n 2.5D-1  -2.0d-3\n\n",
            b"\xef\xbb\xbf0,1.5,\r\n0.25, -0.002,\r\n,,\r\n",
            b"A title, 2 K\ntau;G\n0;1,5\n0,25;-0,002\n",
            b"0\t1,5\r0,25\t-0,002\r",
            b"\"tau\",\"G\"\n\"0\",\"1,5\"\n\"0,25\",\"-0,002\"\n",
            b"! \xc5ngstr\xf6m\nbeta: 2\n+0 1.5\n.25 -2e-3\n",
            "0 1.5\n0.25\u{a0}−0.002\n".as_bytes(),
            &utf16,
            &utf16[2 + 10..],
            b"beta 2\n0 1.5\n0.25 -0.002\nTotal 1.498\nend\n\x1a",
            b"0 1.5\n\xef\xbb\xbf# more\n0.25 -0.2D-002\n",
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
            ("0 1\n1 1.#QNAN\n", 2, "not a number"),
            ("0 1\n1 5 %\n", 2, "not a number"),
            ("0 1\n1 2\n2 3\n3 4\n4\n", 5, "1 columns"),
            ("0\n1 2\n2 3\n3 4\n4 5\n", 1, "1 columns"),
            ("n/a 1\n1 2\n", 1, "not a number"),
            ("6 3 2.0 1\n0 1 1\n1 1 1\n", 1, "promises 6 rows"),
            ("\nwords only\n", 2, "no numbers"),
        ] {
            let error = parse(text.as_bytes()).unwrap_err();
            assert_eq!(error.place(), Some(FilePosition::Line(line)), "{error}");
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
