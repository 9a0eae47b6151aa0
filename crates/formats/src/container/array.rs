//! Defines an array of real numbers with any number of axes.

use super::cell_table::CellTable;
use crate::{FilePosition, ReadError};

/// An array of curves has at most this many axes that are longer than 1.
const MAX_AXES: usize = 8;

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

    /// Makes a table of an array. Axes of length 1 do not count. `imaginary` is empty, or has the
    /// imaginary part of each value.
    pub(crate) fn into_table(self, imaginary: &[f64]) -> Result<CellTable, ReadError> {
        if self.values.is_empty() {
            return Err(ReadError::new("the array is empty"));
        }
        let shape: Vec<usize> = self.shape.iter().copied().filter(|&extent| extent > 1).collect();
        if shape.len() > MAX_AXES {
            return Err(ReadError::new(format!("an array may have at most {MAX_AXES} axes")));
        }
        if shape.len() > 2 {
            let imaginary = if imaginary.is_empty() { Vec::new() } else { vec![imaginary.into()] };
            return Ok(CellTable {
                columns: vec![self.values],
                imaginary,
                shape,
                ..CellTable::default()
            });
        }
        let height = shape.first().copied().unwrap_or(1);
        let width = self.values.len() / height;
        CellTable::check_size(height, width).map_err(ReadError::new)?;
        Ok(CellTable {
            columns: interleaved_columns(&self.values, width),
            imaginary: interleaved_columns(imaginary, width),
            places: (0..height).map(FilePosition::Index).collect(),
            ..CellTable::default()
        })
    }
}

/// Returns the columns of values that come row by row, or none if there are no values.
pub(crate) fn interleaved_columns(values: &[f64], width: usize) -> Vec<Vec<f64>> {
    let column = |first: usize| values[first..].iter().step_by(width).copied().collect();
    (0..width.min(values.len())).map(column).collect()
}
