//! Reads the times, errors, covariances and signs that come apart from the table of G, in a second
//! file or in another array of the same file.

use acctl_physics::numeric::peak;
use serde::{Deserialize, Serialize};

use super::heuristics::is_like_times;
use super::raw_curve::{MAX_COVARIANCE_POINTS, MatrixPlace, StatedErrors};
use super::reweighting::BinWeights;
use crate::container::cell_table::{CellTable, MAX_IMAGINARY_SHARE};
use crate::{RawCurve, ReadError, ValueSource};

/// The times beside the errors may differ from those of G by this share of the largest time.
const TIME_TOLERANCE: f64 = 1e-4;

/// What a second file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CompanionRole {
    /// It holds the times, as one column or one row.
    Tau,
    /// It holds the error bars, perhaps after a column of times.
    Errors,
    /// It holds the covariance matrix of the mean.
    Covariance,
    /// It holds the mean sign ⟨s⟩ of each bin, and the bins hold ⟨sG⟩.
    Signs,
    /// It holds a weight for each bin, and the bins hold G.
    Weights,
}

impl CompanionRole {
    /// Returns whether such a file gives the noise, as error bars or as a covariance.
    pub fn states_errors(&self) -> bool {
        matches!(self, Self::Errors | Self::Covariance)
    }
}

/// Everything that goes with a table of G but is not in it.
#[derive(Default)]
pub(crate) struct Companions {
    pub(crate) tau: Option<Vec<f64>>,
    pub(crate) errors: Option<ErrorTable>,
    /// The covariance matrix in row-major order.
    pub(crate) covariance: Option<Vec<f64>>,
    pub(crate) weights: Option<BinWeights>,
    /// Other vectors of the file, by name. One that has a value for each curve labels the curves.
    pub(crate) label_vectors: Vec<(String, Vec<f64>)>,
    /// Whether the array of G was found, or chosen, as one of bins, or has weights.
    pub(crate) are_bins: bool,
}

impl Companions {
    /// Takes a table as the times, the errors, the covariance or the weights, in place of any
    /// earlier one.
    ///
    /// Errors also replace an earlier covariance, which would otherwise be used instead of them.
    pub(crate) fn add(
        &mut self,
        role: CompanionRole,
        table: CellTable,
        source: ValueSource,
    ) -> Result<(), ReadError> {
        table.refuse_stray_text()?;
        if !table.text_columns.is_empty() {
            return Err(ReadError::at(table.places[0], "this row holds text among its numbers"));
        }
        if role != CompanionRole::Errors && !table.shape.is_empty() {
            return Err(ReadError::new("only errors may have over two axes"));
        }
        match role {
            CompanionRole::Tau => self.tau = Some(read_times(&table)?),
            CompanionRole::Errors => {
                self.errors = Some(ErrorTable { table, source });
                self.covariance = None;
            }
            CompanionRole::Covariance => self.covariance = Some(read_covariance(&table)?),
            CompanionRole::Signs | CompanionRole::Weights => {
                if !is_vector(&table) || self.weights.is_some() {
                    return Err(ReadError::new(
                        "the signs or the weights must be one column or one row, given once",
                    ));
                }
                let new = if role == CompanionRole::Signs {
                    BinWeights::of_signs
                } else {
                    BinWeights::of_weights
                };
                self.weights = Some(new(table.columns.concat())?);
                self.are_bins = true;
            }
        }
        Ok(())
    }

    /// Gives curves that come from no table these errors or this covariance, in place of their own.
    ///
    /// The errors are one column, which serves every curve.
    pub(crate) fn give_errors_to(&self, curves: &mut [RawCurve]) -> Result<(), ReadError> {
        let covariance: Option<std::sync::Arc<[f64]>> = self.covariance.as_deref().map(Into::into);
        for curve in curves {
            if let Some(entries) = covariance.clone() {
                curve.errors = StatedErrors::Covariance { entries, bars: None };
            } else if let Some(errors) = &self.errors {
                let rows: Vec<usize> = (0..curve.places.len()).collect();
                let has_both_parts = curve.form.imaginary.is_some();
                let location = CurveLocation {
                    index: 0,
                    curve_count: 1,
                    rows: &rows,
                    table_height: rows.len(),
                    has_both_parts,
                };
                let values = errors.bars_of(&location, curve.tau.as_deref())?;
                curve.errors =
                    StatedErrors::Bars { values, source: errors.source, is_guess: false };
                if let Some(parts) = &mut curve.form.imaginary {
                    parts.bars = errors.imaginary_bars_of(&location)?;
                }
            }
            if let Some(MatrixPlace::OffDiagonal(diagonals)) = &mut curve.form.matrix_place {
                self.give_errors_to(&mut diagonals[..])?;
            }
        }
        Ok(())
    }
}

fn is_vector(table: &CellTable) -> bool {
    table.width() == 1 || table.height() == 1
}

fn read_times(table: &CellTable) -> Result<Vec<f64>, ReadError> {
    if !is_vector(table) {
        return Err(ReadError::new("the times must be one column or one row"));
    }
    // Matsubara frequencies may be stored as iωₙ.
    let is_imaginary = table.imaginary_share() > 1.0;
    Ok(if is_imaginary { &table.imaginary } else { &table.columns }.concat())
}

/// Reads a matrix from a square, from its entries in one column, or from rows of i, j and entry.
fn read_covariance(table: &CellTable) -> Result<Vec<f64>, ReadError> {
    if table.imaginary_share() > MAX_IMAGINARY_SHARE {
        return Err(ReadError::new(
            "a covariance must be real: that of all real and then all imaginary parts",
        ));
    }
    if table.width() == 3 {
        return read_indexed_entries(table);
    }
    if table.width() != table.height() && !is_vector(table) {
        return Err(ReadError::new("a covariance must be a square, one column, or i, j, value"));
    }
    Ok(table.columns.concat())
}

/// Reads a symmetric matrix from rows of i, j and entry. Entries that are not given are 0.
fn read_indexed_entries(table: &CellTable) -> Result<Vec<f64>, ReadError> {
    // Indices count from 1, unless the first column has a lower one.
    let base = table.columns[0].iter().copied().fold(1.0, f64::min);
    let index_at = |column: usize, row: usize| {
        let value = table.columns[column][row];
        let index = value - base;
        if value.fract() != 0.0 || !(0.0..MAX_COVARIANCE_POINTS as f64).contains(&index) {
            let cause =
                format!("{value} is not the index of one of {MAX_COVARIANCE_POINTS} points");
            return Err(ReadError::at(table.places[row], cause));
        }
        Ok(index as usize)
    };
    let mut indices = Vec::new();
    for row in 0..table.height() {
        indices.push([index_at(0, row)?, index_at(1, row)?]);
    }

    let size = indices.iter().flatten().max().map_or(0, |last| last + 1);
    let entries = &table.columns[2];
    let mut matrix = vec![0.0; size * size];
    // The mirror images are written first, so that one triangle is enough and two are both kept.
    for ([i, j], &entry) in indices.iter().zip(entries) {
        matrix[j * size + i] = entry;
    }
    for ([i, j], &entry) in indices.iter().zip(entries) {
        matrix[i * size + j] = entry;
    }
    Ok(matrix)
}

/// Error bars that came apart from the table of G.
///
/// There is one column for all curves or one for each, perhaps after a column of times. There is a
/// row for each row of G's table, or for each row of one block.
pub(crate) struct ErrorTable {
    pub(super) table: CellTable,
    pub(super) source: ValueSource,
}

/// Where one curve lies in the table of G.
pub(super) struct CurveLocation<'a> {
    /// The curve's index among those that lie side by side.
    pub(super) index: usize,
    /// The number of curves that lie side by side.
    pub(super) curve_count: usize,
    /// The rows of the curve's block.
    pub(super) rows: &'a [usize],
    /// The number of rows in the whole table.
    pub(super) table_height: usize,
    /// Whether the curve has real and imaginary parts.
    pub(super) has_both_parts: bool,
}

impl ErrorTable {
    /// Returns the error bars of one curve. If they have times, those must agree with its `tau`.
    pub(super) fn bars_of(
        &self,
        curve: &CurveLocation,
        tau: Option<&[f64]>,
    ) -> Result<Vec<f64>, ReadError> {
        if !self.table.shape.is_empty() {
            return Err(ReadError::new("the errors have over two axes, but G has not"));
        }
        let width = self.table.width();
        let has_times = width > 1
            && !self.table.has_only_values
            && (width != curve.curve_count || is_like_times(&self.table.columns[0]));
        if has_times {
            check_same_times(&self.column_at(0, curve)?, tau.unwrap_or_default())?;
        }

        let first_of_errors = if has_times { 1 } else { 0 };
        let error_columns = width - first_of_errors;
        if error_columns == 1 || self.has_column_for_each_part(curve) {
            self.column_at(first_of_errors, curve)
        } else if error_columns == curve.curve_count {
            self.column_at(first_of_errors + curve.index, curve)
        } else {
            Err(self.wrong_shape(curve))
        }
    }

    /// Returns whether the columns are the frequencies and the errors of the two parts of one
    /// curve.
    fn has_column_for_each_part(&self, curve: &CurveLocation) -> bool {
        curve.has_both_parts && curve.curve_count == 1 && self.table.width() == 3
    }

    /// Returns the error bars of a curve's imaginary parts, if they have their own: in a column, or
    /// as the imaginary parts of complex errors.
    pub(super) fn imaginary_bars_of(
        &self,
        curve: &CurveLocation,
    ) -> Result<Option<Vec<f64>>, ReadError> {
        if self.has_column_for_each_part(curve) {
            return self.column_at(2, curve).map(Some);
        }
        if self.table.imaginary.is_empty() {
            return Ok(None);
        }
        let CellTable { imaginary, places, .. } = &self.table;
        let column = imaginary[curve.index.min(imaginary.len() - 1)].clone();
        let table =
            CellTable { columns: vec![column], places: places.clone(), ..CellTable::default() };
        Self { table, source: self.source }.column_at(0, curve).map(Some)
    }

    /// Returns the values of a column that belong to the curve's rows.
    fn column_at(&self, column: usize, curve: &CurveLocation) -> Result<Vec<f64>, ReadError> {
        if self.table.height() == curve.table_height {
            Ok(self.table.values_at(column, curve.rows))
        } else if self.table.height() == curve.rows.len() {
            Ok(self.table.columns[column].clone())
        } else {
            Err(self.wrong_shape(curve))
        }
    }

    fn wrong_shape(&self, curve: &CurveLocation) -> ReadError {
        ReadError::new(format!(
            "the errors are {} × {} values, which does not fit {} × {} of G",
            self.table.height(),
            self.table.width(),
            curve.table_height,
            curve.curve_count
        ))
    }
}

fn check_same_times(times_of_errors: &[f64], times_of_g: &[f64]) -> Result<(), ReadError> {
    let tolerance = TIME_TOLERANCE * peak(times_of_g);
    for (error_time, g_time) in times_of_errors.iter().zip(times_of_g) {
        if (error_time - g_time).abs() > tolerance {
            let cause = format!("the errors are at τ = {error_time} where G is at {g_time}");
            return Err(ReadError::new(cause));
        }
    }
    Ok(())
}
