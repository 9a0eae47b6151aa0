//! Every line of a text file, with its numbers and the pattern of its cells.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::HashMap;

use super::fields::{self, number, split, split_comment};
use crate::container::cell_table::{MAX_ROWS, MAX_VALUES, Table};
use crate::{FilePosition, ReadError};

const MAX_LINE_BYTES: usize = 4 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Line<'a> {
    text: &'a str,
    pub(crate) number: u32,
    /// Of its cells in [`Scan::values`].
    start: u32,
    /// 0 for a comment.
    pub(crate) width: u32,
    pub(crate) numbers: u32,
    /// A hash of which cells are text.
    texts: u32,
    pub(crate) has_point: bool,
    pub(crate) has_comma: bool,
}

impl<'a> Line<'a> {
    pub(crate) fn is_numeric(&self) -> bool {
        self.numbers == self.width
    }

    /// The rows of a table all have the same.
    pub(crate) fn pattern(&self) -> [u32; 3] {
        [self.width, self.numbers, self.texts]
    }

    pub(crate) fn fields(&self) -> Vec<Cow<'a, str>> {
        split(self.prose())
    }

    /// Its content, or else its comment.
    pub(crate) fn prose(&self) -> &'a str {
        let (content, comment) = split_comment(self.text);
        if self.width == 0 { comment } else { content }
    }

    pub(crate) fn place(&self) -> FilePosition {
        FilePosition::Line(self.number as usize)
    }

    pub(crate) fn error(&self, cause: impl ToString) -> ReadError {
        ReadError::at(self.place(), cause)
    }
}

#[derive(Default)]
pub(crate) struct Scan<'a> {
    pub(crate) lines: Vec<Line<'a>>,
    /// NaN for a cell of text.
    values: Vec<f64>,
}

impl<'a> Scan<'a> {
    pub(crate) fn of(text: &'a str) -> Result<Self, ReadError> {
        let mut scan = Self::default();
        // Growing it step by step would take twice the memory.
        scan.lines.reserve_exact(fields::lines(text).take(MAX_ROWS + 1).count());
        for (line_number, text) in fields::lines(text) {
            let refuse = |cause: String| ReadError::at(FilePosition::Line(line_number), cause);
            if text.len() > MAX_LINE_BYTES {
                return Err(refuse("this line is over 4 MiB".into()));
            }
            let (cells, start) = (split(split_comment(text).0), scan.values.len());
            Table::admit(1, cells.len()).map_err(refuse)?;
            let rows = if start + cells.len() > MAX_VALUES { usize::MAX } else { scan.lines.len() };
            Table::admit(rows, 1).map_err(refuse)?;
            let mut line = Line {
                text,
                number: line_number as u32,
                start: start as u32,
                width: cells.len() as u32,
                numbers: 0,
                texts: 0,
                has_point: false,
                has_comma: false,
            };
            for (position, cell) in (1..).zip(&cells) {
                let value = number(cell);
                if value.is_some() {
                    line.numbers += 1;
                    line.has_point |= cell.contains('.');
                    line.has_comma |= cell.contains(',');
                } else {
                    line.texts = line.texts.wrapping_mul(100_003).wrapping_add(position);
                }
                scan.values.push(value.unwrap_or(f64::NAN));
            }
            scan.lines.push(line);
        }
        Ok(scan)
    }

    pub(crate) fn cells(&self, line: &Line) -> &[f64] {
        &self.values[line.start as usize..][..line.width as usize]
    }

    /// The first row of the file's main table: one of plain numbers if there is one, and the largest.
    pub(crate) fn model_row(&self) -> Option<Line<'a>> {
        let mut tables = HashMap::<[u32; 3], (Line, u32)>::new();
        for line in self.lines.iter().filter(|line| line.numbers > 0) {
            tables.entry(line.pattern()).or_insert((*line, 0)).1 += 1;
        }
        let rank = |&(line, rows): &(Line, u32)| {
            let is_wide = line.width >= 8;
            let size = if rows > 1 || is_wide { rows * line.numbers } else { 0 };
            let is_plain = line.is_numeric() && (rows >= 4 || is_wide);
            (is_plain, size, line.is_numeric(), Reverse(line.number))
        };
        tables.into_values().max_by_key(rank).map(|(line, _)| line)
    }
}
