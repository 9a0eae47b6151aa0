//! Defines an array of real numbers with any number of axes.

use super::cell_table::CellTable;
use crate::{FilePosition, ReadError};

/// A matrix of curves has at most this many rows.
const MAX_MATRIX_SIZE: usize = 32;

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

    /// Makes a table of an array with at most two axes, or of a square matrix along a third. Axes of
    /// length 1 do not count. `imaginary` is empty, or has the imaginary part of each value.
    pub(crate) fn into_table(self, imaginary: &[f64]) -> Result<CellTable, ReadError> {
        if self.values.is_empty() {
            return Err(ReadError::new("the array is empty"));
        }
        let axes: Vec<usize> = self.shape.iter().copied().filter(|&extent| extent > 1).collect();
        let is_matrix = |rows: usize, columns: usize, points: usize| {
            rows == columns && rows <= MAX_MATRIX_SIZE && points > rows
        };
        let (height, matrix_size, runs_last) = match axes[..] {
            [] | [_] => (self.values.len(), None, false),
            [height, _] => (height, None, false),
            [points, rows, columns] if is_matrix(rows, columns, points) => {
                (points, Some(rows), false)
            }
            [rows, columns, points] if is_matrix(rows, columns, points) => {
                (points, Some(rows), true)
            }
            _ => {
                return Err(ReadError::new(format!(
                    "curves have one or two axes, or three for a matrix of up to {MAX_MATRIX_SIZE} \
                     rows, and not shape {:?}",
                    self.shape
                )));
            }
        };
        let width = self.values.len() / height;
        CellTable::check_size(height, width).map_err(ReadError::new)?;

        let columns_of = |values: &[f64]| -> Vec<Vec<f64>> {
            if runs_last || values.is_empty() {
                return values.chunks(height).map(Vec::from).collect();
            }
            (0..width)
                .map(|first| values[first..].iter().step_by(width).copied().collect())
                .collect()
        };
        Ok(CellTable {
            columns: columns_of(&self.values),
            imaginary: columns_of(imaginary),
            matrix_size,
            places: (0..height).map(FilePosition::Index).collect(),
            ..CellTable::default()
        })
    }
}
