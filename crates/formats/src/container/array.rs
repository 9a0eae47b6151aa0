//! Defines an array of real numbers with any number of axes.

use super::cell_table::CellTable;
use crate::{FilePosition, ReadError};

/// An array of real values with any number of axes.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    /// The length of each axis.
    pub shape: Vec<usize>,
    /// The values in row-major order, so that the last axis varies fastest.
    pub values: Vec<f64>,
}

impl Array {
    /// Makes an array with one axis.
    pub fn vector(values: &[f64]) -> Self {
        Self { shape: vec![values.len()], values: values.to_vec() }
    }

    /// Makes an array with two axes from rows of equal length.
    pub fn matrix(rows: &[Vec<f64>]) -> Self {
        let columns = rows.first().map_or(0, Vec::len);
        Self { shape: vec![rows.len(), columns], values: rows.concat() }
    }

    /// Makes a table of an array with at most two axes, not counting axes of length 1.
    pub(crate) fn into_table(self) -> Result<CellTable, ReadError> {
        if self.values.is_empty() {
            return Err(ReadError::new("the array is empty"));
        }
        let axes: Vec<usize> = self.shape.iter().copied().filter(|&extent| extent > 1).collect();
        let (height, width) = match axes[..] {
            [] | [_] => (self.values.len(), 1),
            [height, width] => (height, width),
            _ => {
                let cause = format!("curves have one or two axes, not shape {:?}", self.shape);
                return Err(ReadError::new(cause));
            }
        };
        CellTable::check_size(height, width).map_err(ReadError::new)?;

        let column = |first: usize| self.values[first..].iter().step_by(width).copied().collect();
        Ok(CellTable {
            columns: (0..width).map(column).collect(),
            places: (0..height).map(FilePosition::Index).collect(),
            ..CellTable::default()
        })
    }
}
