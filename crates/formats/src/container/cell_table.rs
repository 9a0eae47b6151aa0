//! A rectangle of cells, each row knowing where it came from.

use std::collections::BTreeMap;

use acctl_physics::{Curve, Kernel};
use serde::{Deserialize, Serialize};

use crate::error::quoted;
use crate::{FilePosition, ReadError};

/// In one file.
pub(crate) const MAX_VALUES: usize = 8_000_000;
/// A curve's points in a row, and its tag.
const MAX_COLUMNS: usize = Curve::MAX_POINTS + 1;
pub(crate) const MAX_ROWS: usize = 2_500_000;

/// What a file says of itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Header {
    pub(crate) beta: Option<f64>,
    /// The format defines it as the period. In a comment, `beta` may be a lattice's coupling.
    pub(crate) is_certain: bool,
    pub(crate) kernel: Option<Kernel>,
    /// How many bins lie behind its covariance.
    pub(crate) bins: Option<usize>,
}

/// Whatever stands above a row of a text file and is not a row.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Gap {
    /// Its last lines, without comment marks.
    pub(crate) title: Vec<String>,
    /// It holds more than comments, which is this error unless a new curve starts below it.
    pub(crate) stray: Option<ReadError>,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Table {
    /// A cell of text is NaN here.
    pub(crate) columns: Vec<Vec<f64>>,
    /// The cells of each column of text.
    pub(crate) words: BTreeMap<usize, Vec<String>>,
    pub(crate) places: Vec<FilePosition>,
    /// A name for each column, or none.
    pub(crate) heading: Vec<String>,
    /// By the row below.
    pub(crate) gaps: BTreeMap<usize, Gap>,
    pub(crate) header: Header,
    /// Row by row, if it follows the table in its file.
    pub(crate) covariance: Option<Vec<f64>>,
    /// What was decided about the file's layout, for the record.
    pub(crate) notes: Vec<String>,
}

impl Table {
    /// Refuses a size past the limits.
    pub(crate) fn admit(rows: usize, columns: usize) -> Result<(), String> {
        if columns > MAX_COLUMNS {
            Err(format!("a row may have at most {} values", Curve::MAX_POINTS))
        } else if rows > MAX_ROWS || rows * columns > MAX_VALUES {
            Err(format!("a file may hold at most {MAX_VALUES} values in {MAX_ROWS} rows"))
        } else {
            Ok(())
        }
    }

    pub(crate) fn rows(&self) -> usize {
        self.places.len()
    }

    /// The columns that hold numbers.
    pub(crate) fn numeric(&self) -> Vec<usize> {
        (0..self.columns.len()).filter(|k| !self.words.contains_key(k)).collect()
    }

    /// With rows as columns. A leading column of text becomes the heading.
    pub(crate) fn transposed(mut self) -> Result<Self, ReadError> {
        let numeric = self.numeric();
        let heading = self.words.remove(&0).unwrap_or_default();
        if let Some(cells) = self.words.values().next() {
            let cause = format!("{} is not a number", quoted(&cells[0]));
            return Err(ReadError::at(self.places[0], cause));
        } else if let Some(stray) = self.gaps.values().find_map(|gap| gap.stray.clone()) {
            return Err(stray);
        }
        Self::admit(numeric.len(), self.rows()).map_err(ReadError::new)?;
        let column = |row: usize| numeric.iter().map(|&k| self.columns[k][row]).collect();
        let place = |&k: &usize| match self.places[0] {
            FilePosition::Index(_) => FilePosition::Index(k),
            _ => FilePosition::Column(k + 1),
        };
        Ok(Self {
            columns: (0..self.rows()).map(column).collect(),
            places: numeric.iter().map(place).collect(),
            heading,
            gaps: BTreeMap::new(),
            ..self
        })
    }
}
