//! Finds the table of a text file among its titles, comments and trailers, and never takes a
//! damaged row for one of those.

use acctl_physics::Curve;

use super::scan::{ScannedLine, ScannedText, WIDE_LINE_CELLS};
use crate::ReadError;
use crate::container::cell_table::{CellTable, RowGap};
use crate::error::quoted;
use crate::labels::beta_in_title;
use crate::number::{is_number, starts_like_number};

/// This many lines at the end of a title are searched for labels and β.
const MAX_TITLE_LINES: usize = 100;
/// This many bytes are kept of each line of a title.
const MAX_TITLE_LINE_BYTES: usize = 300;
/// A line with this many numbers and nothing else is data, wherever it stands.
const MANY_NUMBERS: u32 = 6;
/// People write these words in place of a value.
const MISSING_VALUE_WORDS: [&str; 6] = ["n/a", "na", "null", "none", "missing", "nil"];

/// Fills `table` with the main table of a text, and with what the lines around its rows say.
///
/// `table` has no cells yet, but may hold what the header of a simulation code has stated.
pub(crate) fn find_table(text: &ScannedText, mut table: CellTable) -> Result<CellTable, ReadError> {
    let Some(first_row) = text.first_row_of_main_table() else {
        return Err(match text.lines.iter().find(|line| line.has_cells()) {
            Some(line) => line.error("the file holds no numbers from here on"),
            None => ReadError::new("the file is empty: it holds no numbers"),
        });
    };
    let is_row = |line: &ScannedLine| line.pattern() == first_row.pattern();
    add_rows(&mut table, text, text.lines.iter().filter(|line| is_row(line)))?;

    // Each chunk is either one row, or all the other lines that stand between two rows.
    let mut next_row = 0;
    let mut last_row_line = 0;
    for chunk in text.lines.chunk_by(|a, b| !is_row(a) && !is_row(b)) {
        if is_row(&chunk[0]) {
            // Blank lines were not scanned, so they show only as a jump in the line numbers.
            if next_row > 0 && chunk[0].line_number > last_row_line + 1 {
                table.gaps.entry(next_row).or_default();
            }
            next_row += 1;
            last_row_line = chunk[0].line_number;
        } else {
            refuse_damaged_rows(&table, text, &first_row, next_row, chunk)?;
            record_other_lines(&mut table, &first_row, next_row, chunk);
        }
    }
    Ok(table)
}

/// Copies the cells of the rows into the table, unless they mix decimal points and commas.
fn add_rows<'a>(
    table: &mut CellTable,
    text: &ScannedText,
    rows: impl Iterator<Item = &'a ScannedLine<'a>>,
) -> Result<(), ReadError> {
    let mut has_point = false;
    let mut has_comma = false;
    for line in rows {
        table.columns.resize(line.width as usize, Vec::new());
        for (column, &value) in table.columns.iter_mut().zip(text.cells(line)) {
            column.push(value);
        }
        table.places.push(line.place());
        if !line.is_numeric() {
            for (column, field) in line.fields().into_iter().enumerate() {
                if !is_number(&field) {
                    table.text_columns.entry(column).or_default().push(field.into());
                }
            }
        }

        has_point |= line.has_point;
        has_comma |= line.has_comma;
        if has_point && has_comma {
            return Err(line.error(
                "by here, the numbers have used both points and commas; keep to one decimal mark, \
                 and do not group thousands",
            ));
        }
    }
    if has_comma {
        table.notes.push("commas are decimal marks".into());
    }
    Ok(())
}

/// Makes the error that says why a line is not a row like `first_row`.
fn not_a_row(line: &ScannedLine, first_row: &ScannedLine) -> ReadError {
    let fields = line.fields();
    let row_fields = first_row.fields();
    let needs_number = |column: usize| row_fields.get(column).is_none_or(|field| is_number(field));
    let wrong_column =
        (0..fields.len()).find(|&column| !is_number(&fields[column]) && needs_number(column));

    let cause = match wrong_column {
        Some(column) if fields[column].is_empty() => "a value is missing".into(),
        Some(column) => format!("{} is not a number", quoted(&fields[column])),
        None if line.width == first_row.width => {
            "this row has a number where others have text".into()
        }
        None => {
            format!("this row has {} columns, but the others have {}", line.width, first_row.width)
        }
    };
    line.error(cause)
}

/// Refuses any of the `lines` above `next_row` that looks like a damaged row or a second table.
fn refuse_damaged_rows(
    table: &CellTable,
    text: &ScannedText,
    first_row: &ScannedLine,
    next_row: usize,
    lines: &[ScannedLine],
) -> Result<(), ReadError> {
    let is_table_too_small =
        table.height() < Curve::MIN_POINTS && first_row.width < WIDE_LINE_CELLS;
    let mut alike_in_succession = 0;

    for (index, line) in lines.iter().enumerate().filter(|(_, line)| line.has_cells()) {
        let first_field = line.fields().swap_remove(0);
        let first_value = text.cells(line)[0];
        let is_like_previous =
            index > 0 && line.is_numeric() && lines[index - 1].pattern() == line.pattern();
        alike_in_succession = if is_like_previous { alike_in_succession + 1 } else { 1 };

        let has_most_numbers_of_a_row = 2 * line.numeric_cells > first_row.numeric_cells;
        let is_damaged = if !first_row.is_numeric() && has_most_numbers_of_a_row {
            // The rows hold text themselves, so a word does not mark this line as a title.
            line.numeric_cells > 1
        } else if line.width == first_row.width {
            (line.numeric_cells > 0 && !is_title_word(&first_field))
                || (line.width == 1 && starts_like_number(&first_field))
        } else {
            (line.is_numeric() && line.numeric_cells >= MANY_NUMBERS)
                || (!first_value.is_nan() && is_table_too_small)
                || alike_in_succession >= Curve::MIN_POINTS
                || continues_column(&table.columns[0], next_row, first_value)
        };
        if is_damaged {
            return Err(not_a_row(line, first_row));
        }
    }
    Ok(())
}

/// Returns whether a field is a word that can start a title, such as `beta` or `L2:`, rather than
/// a mistyped or missing number, such as `O.5` or `n/a`.
fn is_title_word(field: &str) -> bool {
    field.starts_with(char::is_alphabetic)
        && (field.ends_with([':', '=']) || !field.contains(|c: char| c.is_ascii_digit()))
        && !MISSING_VALUE_WORDS.contains(&field.to_lowercase().as_str())
}

/// Returns whether a value just above `next_row` extends a column by about one step, either onward
/// from the two rows above it or backward from the two rows below it.
fn continues_column(column: &[f64], next_row: usize, value: f64) -> bool {
    let is_a_step_beyond =
        |far: f64, near: f64| (0.4..2.5).contains(&((value - near) / (near - far)));
    let (above, below) = column.split_at(next_row);
    let follows_above = matches!(*above, [.., far, near] if is_a_step_beyond(far, near));
    let precedes_below = matches!(*below, [near, far, ..] if is_a_step_beyond(far, near));
    follows_above || (precedes_below && value >= 0.0)
}

/// Records what the `lines` above `next_row` say. They are the file's header, a gap between rows,
/// or a trailer below the last row.
fn record_other_lines(
    table: &mut CellTable,
    first_row: &ScannedLine,
    next_row: usize,
    lines: &[ScannedLine],
) {
    let first_with_cells = lines.iter().find(|line| line.has_cells());
    if next_row == table.height() {
        if let Some(line) = first_with_cells {
            table.notes.push(format!("text from line {} is a trailer", line.line_number));
        }
        return;
    }

    let mut gap = RowGap::default();
    for line in &lines[lines.len().saturating_sub(MAX_TITLE_LINES)..] {
        let text = line.content_or_comment();
        gap.title.push(text[..text.floor_char_boundary(MAX_TITLE_LINE_BYTES)].into());
    }
    if next_row == 0 {
        record_header(table, &gap.title, lines);
    } else {
        gap.stray_text = first_with_cells.map(|line| not_a_row(line, first_row));
    }
    table.gaps.insert(next_row, gap);
}

/// Takes β and the headings of the columns from the lines above the first row.
fn record_header(table: &mut CellTable, title: &[String], lines: &[ScannedLine]) {
    if let Some(line) = lines.iter().rfind(|line| line.has_cells()) {
        table.notes.push(format!("text up to line {} is a header", line.line_number));
    }
    table.header.beta = table.header.beta.or(beta_in_title(title));

    // A rule of dashes may stand between the headings and the rows.
    let has_words = |line: &&ScannedLine| line.content_or_comment().contains(char::is_alphanumeric);
    if let Some(line) = lines.iter().rfind(has_words) {
        let names = line.fields();
        if names.len() == table.width() {
            table.headings = names.into_iter().map(String::from).collect();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FilePosition;
    use crate::container::text::fields::decode;

    fn parse(bytes: &[u8]) -> Result<CellTable, ReadError> {
        let text = decode(bytes)?;
        find_table(&ScannedText::new(&text)?, CellTable::default())
    }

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
            // This leaves out the byte-order mark and the headings.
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
            ("\nwords only\n", 2, "no numbers"),
        ] {
            let error = parse(text.as_bytes()).unwrap_err();
            assert_eq!(error.place(), Some(FilePosition::Line(line)), "{error}");
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
