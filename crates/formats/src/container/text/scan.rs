//! Scans every line of a text file for its numbers and for the pattern of its cells.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::HashMap;

use super::fields::{numbered_lines, split_comment, split_fields};
use crate::container::cell_table::{CellTable, MAX_FILE_VALUES, MAX_ROWS};
use crate::number::parse_number;
use crate::{FilePosition, ReadError};

const MAX_LINE_BYTES: usize = 4 << 20;
/// A line with this many cells can be a table by itself, with a curve along the line.
pub(super) const WIDE_LINE_CELLS: u32 = 8;
/// This prime mixes the positions of a line's cells of text into one number.
const TEXT_HASH_FACTOR: u32 = 100_003;

/// One line of a text file that is not blank. There may be millions, so its fields are small.
#[derive(Clone, Copy)]
pub(crate) struct ScannedLine<'a> {
    text: &'a str,
    /// The line's number in the file, from 1.
    pub(super) line_number: u32,
    /// The index of its first cell in [`ScannedText::values`].
    first_cell: u32,
    /// The number of cells, which is 0 for a comment.
    pub(crate) width: u32,
    /// The number of cells that are numbers.
    pub(super) numeric_cells: u32,
    /// A hash of which cells are text.
    text_hash: u32,
    /// Whether one of its numbers has a decimal point.
    pub(super) has_point: bool,
    /// Whether one of its numbers has a decimal comma.
    pub(super) has_comma: bool,
}

/// How many cells a line has, and which are numbers. All rows of a table have the same pattern.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct CellPattern {
    width: u32,
    numeric_cells: u32,
    text_hash: u32,
}

impl<'a> ScannedLine<'a> {
    /// Returns whether the line holds more than a comment.
    pub(crate) fn has_cells(&self) -> bool {
        self.width > 0
    }

    /// Returns whether none of the line's cells is text.
    pub(crate) fn is_numeric(&self) -> bool {
        self.numeric_cells == self.width
    }

    pub(super) fn pattern(&self) -> CellPattern {
        let Self { width, numeric_cells, text_hash, .. } = *self;
        CellPattern { width, numeric_cells, text_hash }
    }

    /// Returns the fields of the line's content, or of its comment if it has no content.
    pub(crate) fn fields(&self) -> Vec<Cow<'a, str>> {
        split_fields(self.content_or_comment())
    }

    pub(super) fn content_or_comment(&self) -> &'a str {
        let (content, comment) = split_comment(self.text);
        if self.has_cells() { content } else { comment }
    }

    pub(super) fn place(&self) -> FilePosition {
        FilePosition::Line(self.line_number as usize)
    }

    /// Makes an error that names this line.
    pub(crate) fn error(&self, cause: impl ToString) -> ReadError {
        ReadError::at(self.place(), cause)
    }
}

/// The lines of a text file that are not blank, with the values of their cells.
#[derive(Default)]
pub(crate) struct ScannedText<'a> {
    pub(crate) lines: Vec<ScannedLine<'a>>,
    /// The cells of all lines, one after another. A cell of text is NaN.
    values: Vec<f64>,
}

impl<'a> ScannedText<'a> {
    /// Scans a text, unless it is past a limit on its size.
    pub(crate) fn new(text: &'a str) -> Result<Self, ReadError> {
        let mut scanned = Self::default();
        // Growing the list step by step would take twice the memory.
        scanned.lines.reserve_exact(numbered_lines(text).take(MAX_ROWS + 1).count());
        for (line_number, line) in numbered_lines(text) {
            scanned
                .push_line(line_number, line)
                .map_err(|cause| ReadError::at(FilePosition::Line(line_number), cause))?;
        }
        Ok(scanned)
    }

    fn push_line(&mut self, line_number: usize, text: &'a str) -> Result<(), String> {
        if text.len() > MAX_LINE_BYTES {
            return Err("this line is over 4 MiB".into());
        }
        let (content, _) = split_comment(text);
        let cells = split_fields(content);
        let first_cell = self.values.len();

        CellTable::check_size(1, cells.len())?;
        // Lines differ in width, so too many values are reported as too many rows of one column.
        let has_too_many_values = first_cell + cells.len() > MAX_FILE_VALUES;
        let rows = if has_too_many_values { usize::MAX } else { self.lines.len() };
        CellTable::check_size(rows, 1)?;

        let mut line = ScannedLine {
            text,
            line_number: line_number as u32,
            first_cell: first_cell as u32,
            width: cells.len() as u32,
            numeric_cells: 0,
            text_hash: 0,
            has_point: false,
            has_comma: false,
        };
        for (column, cell) in (1..).zip(&cells) {
            let value = parse_number(cell);
            if value.is_some() {
                line.numeric_cells += 1;
                line.has_point |= cell.contains('.');
                line.has_comma |= cell.contains(',');
            } else {
                line.text_hash = line.text_hash.wrapping_mul(TEXT_HASH_FACTOR).wrapping_add(column);
            }
            self.values.push(value.unwrap_or(f64::NAN));
        }
        self.lines.push(line);
        Ok(())
    }

    /// Returns the values of a line's cells, with NaN for text.
    pub(crate) fn cells(&self, line: &ScannedLine) -> &[f64] {
        &self.values[line.first_cell as usize..][..line.width as usize]
    }

    /// Returns the first row of the file's main table, or `None` if the file has no numbers.
    ///
    /// Lines of one pattern make a table. The main one is the largest table of plain numbers, or
    /// the largest of any kind if there is none such.
    pub(super) fn first_row_of_main_table(&self) -> Option<ScannedLine<'a>> {
        let mut tables = HashMap::<CellPattern, (ScannedLine, u32)>::new();
        for line in self.lines.iter().filter(|line| line.numeric_cells > 0) {
            let (_, rows) = tables.entry(line.pattern()).or_insert((*line, 0));
            *rows += 1;
        }

        let rank = |&(first_row, rows): &(ScannedLine, u32)| {
            let is_wide = first_row.width >= WIDE_LINE_CELLS;
            let size = if rows > 1 || is_wide { rows * first_row.numeric_cells } else { 0 };
            let is_plain = first_row.is_numeric() && (rows >= 4 || is_wide);
            (is_plain, size, first_row.is_numeric(), Reverse(first_row.line_number))
        };
        tables.into_values().max_by_key(rank).map(|(first_row, _)| first_row)
    }
}
