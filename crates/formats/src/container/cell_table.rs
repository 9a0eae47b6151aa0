//! Defines the rectangle of cells that every file format is read into.

use std::collections::BTreeMap;

use acctl_physics::numeric::peak;
use acctl_physics::{Curve, Kernel, Warning};
use serde::{Deserialize, Serialize};

use crate::error::quoted;
use crate::{FilePosition, ReadError};

/// One file may hold at most this many values.
pub(crate) const MAX_FILE_VALUES: usize = 8_000_000;
/// A row may hold all the points of a curve, and a tag before them.
const MAX_COLUMNS: usize = Curve::MAX_POINTS + 1;
pub(crate) const MAX_ROWS: usize = 2_500_000;
/// Complex values count as real if no imaginary part exceeds this share of the largest real part.
pub(crate) const MAX_IMAGINARY_SHARE: f64 = 0.05;

/// What a file states about its curves.
///
/// It is stored with each raw curve, so the names and the order of its fields must not change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileHeader {
    pub(crate) beta: Option<f64>,
    /// Whether the format defines `beta` as the period. In a mere comment, "beta" may be the
    /// coupling of a lattice theory instead.
    pub(crate) is_certain: bool,
    pub(crate) kernel: Option<Kernel>,
    /// The number of bins from which the file's covariance was estimated.
    pub(crate) bins: Option<usize>,
}

/// The blank lines, comments and other text that stand above a row of a text file.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct RowGap {
    /// The last lines of the gap, without comment marks.
    pub(crate) title: Vec<String>,
    /// This is set if the gap lies between rows and holds more than comments. It is the error to
    /// report unless a new curve starts below the gap.
    pub(crate) stray_text: Option<ReadError>,
}

/// A rectangle of cells, in which each row knows where in its file it came from.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct CellTable {
    /// The numbers, as `columns[column][row]`. A cell of text is NaN here.
    pub(crate) columns: Vec<Vec<f64>>,
    /// The imaginary parts, laid out as `columns` is. This is empty if the values are real.
    pub(crate) imaginary: Vec<Vec<f64>>,
    /// An array of three or more axes has their lengths here, all its values in one column, and no
    /// rows yet. Otherwise this is empty.
    pub(crate) shape: Vec<usize>,
    /// Whether every column is known to hold a curve, and none the positions or errors.
    pub(crate) has_only_values: bool,
    /// The cells of each column of text, by the column's index.
    pub(crate) text_columns: BTreeMap<usize, Vec<String>>,
    /// The position of each row in the file.
    pub(crate) places: Vec<FilePosition>,
    /// A name for each column, or no names at all.
    pub(crate) headings: Vec<String>,
    /// The gaps of a text file, each under the index of the row below it.
    pub(crate) gaps: BTreeMap<usize, RowGap>,
    pub(crate) header: FileHeader,
    /// The covariance in row-major order, if one follows the table in its file.
    pub(crate) covariance: Option<Vec<f64>>,
    /// What was decided about the file's layout, to be shown to the user.
    pub(crate) notes: Vec<String>,
    /// What was noticed about the file that may make its results wrong.
    pub(crate) warnings: Vec<Warning>,
}

impl CellTable {
    /// Refuses a size that is past the limits.
    pub(crate) fn check_size(rows: usize, columns: usize) -> Result<(), String> {
        if columns > MAX_COLUMNS {
            return Err(format!("a row may have at most {} values", Curve::MAX_POINTS));
        }
        if rows > MAX_ROWS || rows * columns > MAX_FILE_VALUES {
            return Err(format!(
                "a file may hold at most {MAX_FILE_VALUES} values in {MAX_ROWS} rows"
            ));
        }
        Ok(())
    }

    /// Returns the number of rows.
    pub(crate) fn height(&self) -> usize {
        self.places.len()
    }

    /// Returns the number of columns, including those of text.
    pub(crate) fn width(&self) -> usize {
        self.columns.len()
    }

    /// Returns the indices of the columns that hold numbers.
    pub(crate) fn numeric_columns(&self) -> Vec<usize> {
        (0..self.width()).filter(|column| !self.text_columns.contains_key(column)).collect()
    }

    /// Returns the lines of text above a row, without their comment marks.
    pub(crate) fn title_above(&self, row: usize) -> &[String] {
        self.gaps.get(&row).map_or(&[], |gap| &gap.title)
    }

    /// Returns the values of one column at the given rows.
    pub(crate) fn values_at(&self, column: usize, rows: &[usize]) -> Vec<f64> {
        rows.iter().map(|&row| self.columns[column][row]).collect()
    }

    /// Returns the largest imaginary part as a share of the largest real part.
    pub(crate) fn imaginary_share(&self) -> f64 {
        let largest =
            |columns: &[Vec<f64>]| columns.iter().map(|one| peak(one)).fold(0.0, f64::max);
        largest(&self.imaginary) / largest(&self.columns).max(f64::MIN_POSITIVE)
    }

    /// Drops the imaginary parts of values that should be real, unless they are large.
    pub(crate) fn make_real(&mut self) -> Result<(), ReadError> {
        let share = self.imaginary_share();
        if share > MAX_IMAGINARY_SHARE {
            return Err(ReadError::new(
                "its values are complex and far from real, as only Matsubara data may be",
            ));
        }
        if share > 0.0 {
            let note = "the values are complex, and their small imaginary parts are dropped";
            self.notes.push(note.into());
        }
        self.imaginary.clear();
        Ok(())
    }

    /// Refuses a table that has anything but comments between its rows.
    pub(crate) fn refuse_stray_text(&self) -> Result<(), ReadError> {
        match self.gaps.values().find_map(|gap| gap.stray_text.clone()) {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    /// Turns the rows into columns. A leading column of text becomes the headings.
    pub(crate) fn transposed(mut self) -> Result<Self, ReadError> {
        let numeric = self.numeric_columns();
        let headings = self.text_columns.remove(&0).unwrap_or_default();
        if let Some(cells) = self.text_columns.values().next() {
            let cause = format!("{} is not a number", quoted(&cells[0]));
            return Err(ReadError::at(self.places[0], cause));
        }
        self.refuse_stray_text()?;
        Self::check_size(numeric.len(), self.height()).map_err(ReadError::new)?;

        let row_values =
            |row: usize| numeric.iter().map(|&column| self.columns[column][row]).collect();
        let imaginary_rows = if self.imaginary.is_empty() { 0 } else { self.height() };
        let imaginary_values =
            |row: usize| self.imaginary.iter().map(|column| column[row]).collect();
        let place_of_column = |&column: &usize| match self.places[0] {
            FilePosition::Index(_) => FilePosition::Index(column),
            _ => FilePosition::Column(column + 1),
        };
        Ok(Self {
            columns: (0..self.height()).map(row_values).collect(),
            imaginary: (0..imaginary_rows).map(imaginary_values).collect(),
            places: numeric.iter().map(place_of_column).collect(),
            headings,
            gaps: BTreeMap::new(),
            ..self
        })
    }
}
