//! Cuts a table into raw curves: one for each block of rows and each curve's columns.

use std::sync::Arc;

use super::bins::{CurveColumns, group_series_into_curves, merge_blocks_that_are_bins};
use super::blocks::{RowBlock, check_curve_count, find_blocks};
use super::companions::{Companions, CurveLocation, ErrorTable};
use super::curve_names::extend_name_and_labels;
use super::orientation::orient;
use super::raw_curve::{CodeStatements, CurveForm, ImaginaryParts, StatedErrors};
use super::roles::{AssignedColumns, SeriesColumns, assign_columns};
use crate::container::cell_table::CellTable;
use crate::labels::{MAX_LABELS, clipped, labels_in_heading};
use crate::{ColumnRole, Label, Labels, RawCurve, ReadError, ReadOptions, ValueSource};

/// Returns the curves of a table in its order: block by block, and from left to right in a block.
pub(crate) fn cut_table(
    table: CellTable,
    mut companions: Companions,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    let points = companions.tau.as_ref().map(Vec::len);
    let has_times = points.is_some();
    let (mut table, was_transposed) = orient(table, points, options)?;

    // A table of errors is transposed if it is one row, or if it lies the way that G's table did.
    if let Some(errors) = &mut companions.errors
        && errors.table.shape.is_empty()
        && (errors.table.height() == 1
            || (was_transposed && errors.table.width() == table.height()))
    {
        errors.table = std::mem::take(&mut errors.table).transposed()?;
    }

    let stated_bins = options.bins.or(companions.are_bins.then_some(true));
    let are_bins = stated_bins == Some(true);
    let columns = assign_columns(&mut table, companions.tau.as_deref(), are_bins, options)?;
    if columns.tau.is_some() && has_times {
        return Err(ReadError::new("the times are given twice: apart, and as a column beside G"));
    }
    let blocks = find_blocks(&table, &columns, points)?;
    let curve_columns = group_series_into_curves(&table, &columns, &blocks[0], stated_bins)?;
    check_curve_count(blocks.len() * curve_columns.len())?;

    let builder = RawCurveBuilder {
        table: &table,
        columns: &columns,
        curve_columns: &curve_columns,
        has_several_blocks: blocks.len() > 1,
        error_table: companions.errors,
        label_vectors: companions.label_vectors,
        roles: columns.roles.as_slice().into(),
        notes: table.notes.as_slice().into(),
        separate_times: companions.tau.map(Arc::from),
        covariance: companions.covariance.map(Arc::from),
    };
    let mut curves = Vec::new();
    for (number, block) in (1..).zip(&blocks) {
        curves.extend(builder.curves_of_block(block, number)?);
    }

    if columns.series.len() == 1 {
        curves = merge_blocks_that_are_bins(curves, &blocks, stated_bins)?;
    }
    Ok(curves)
}

/// What all the curves of one table are made from. The curves share what is in an `Arc`.
struct RawCurveBuilder<'a> {
    table: &'a CellTable,
    columns: &'a AssignedColumns,
    /// The columns of each of the curves that lie side by side in a block.
    curve_columns: &'a [CurveColumns],
    has_several_blocks: bool,
    error_table: Option<ErrorTable>,
    label_vectors: Vec<(String, Vec<f64>)>,
    roles: Arc<[ColumnRole]>,
    notes: Arc<[String]>,
    /// The times, if they came apart from the table.
    separate_times: Option<Arc<[f64]>>,
    covariance: Option<Arc<[f64]>>,
}

impl RawCurveBuilder<'_> {
    /// Makes the curves that lie side by side in a block. `block_number` counts from 1.
    fn curves_of_block(
        &self,
        block: &RowBlock,
        block_number: usize,
    ) -> Result<Vec<RawCurve>, ReadError> {
        let values_of = |column: usize| self.table.values_at(column, &block.rows);
        let tau = match self.columns.tau {
            Some(column) => Some(values_of(column).into()),
            None => self.separate_times.clone(),
        };
        let places: Arc<[_]> = block.rows.iter().map(|&row| self.table.places[row]).collect();
        let mut header = self.table.header;
        if !header.is_certain {
            header.beta = block.beta.or(header.beta);
        }

        let mut curves = Vec::new();
        for (index, columns) in self.curve_columns.iter().enumerate() {
            let mut curve = RawCurve {
                name: String::new(),
                labels: Labels::new(),
                columns: self.roles.clone(),
                places: places.clone(),
                tau: tau.clone(),
                values: columns.series.iter().map(|series| values_of(series.g)).collect(),
                errors: self.errors_of_curve(index, block, tau.as_deref())?,
                header,
                notes: self.notes.clone(),
                form: CurveForm {
                    point_kind: self.columns.point_kind,
                    is_imaginary: self.columns.are_imaginary,
                    imaginary: self.imaginary_parts(index, block)?,
                    matrix_place: None,
                    statements: CodeStatements {
                        warnings: self.table.warnings.clone(),
                        ..CodeStatements::default()
                    },
                },
            };
            if self.has_several_blocks {
                extend_name_and_labels(&mut curve, block.labels.clone(), None, block_number);
            }
            if self.curve_columns.len() > 1 {
                let labels = self.labels_of_curve(index);
                extend_name_and_labels(&mut curve, labels, columns.heading.as_deref(), index + 1);
            }
            curves.push(curve);
        }
        Ok(curves)
    }

    /// Returns the imaginary parts of the curve with this index in a block, if it has both parts.
    fn imaginary_parts(
        &self,
        index: usize,
        block: &RowBlock,
    ) -> Result<Option<ImaginaryParts>, ReadError> {
        let at_rows =
            |column: &Vec<f64>| -> Vec<f64> { block.rows.iter().map(|&row| column[row]).collect() };
        let all_series = &self.curve_columns[index].series;
        let values_of = |series: &SeriesColumns| {
            let own_column = series.imaginary.map(|column| &self.table.columns[column]);
            own_column.or(self.table.imaginary.get(series.g)).map(at_rows)
        };
        let Some(values) = all_series.iter().map(values_of).collect() else { return Ok(None) };
        let bars = match (&self.error_table, &all_series[..]) {
            (Some(errors), _) => errors.imaginary_bars_of(&self.location_of(index, block))?,
            (None, [only]) => {
                only.imaginary_error.map(|column| at_rows(&self.table.columns[column]))
            }
            (None, _) => None,
        };
        Ok(Some(ImaginaryParts { values, bars }))
    }

    fn location_of<'b>(&self, index: usize, block: &'b RowBlock) -> CurveLocation<'b> {
        CurveLocation {
            index,
            curve_count: self.curve_columns.len(),
            rows: &block.rows,
            table_height: self.table.height(),
            has_both_parts: self.columns.series[0].imaginary.is_some()
                || !self.table.imaginary.is_empty(),
        }
    }

    /// Returns the errors of the curve with this index in a block.
    fn errors_of_curve(
        &self,
        index: usize,
        block: &RowBlock,
        tau: Option<&[f64]>,
    ) -> Result<StatedErrors, ReadError> {
        let bars = if let Some(error_table) = &self.error_table {
            Some(error_table.bars_of(&self.location_of(index, block), tau)?)
        } else if let [only_series] = self.curve_columns[index].series[..] {
            only_series.error.map(|column| self.table.values_at(column, &block.rows))
        } else {
            // The errors of single bins are not those of their mean.
            None
        };

        if let Some(entries) = self.covariance.clone() {
            return Ok(StatedErrors::Covariance { entries, bars });
        }
        let Some(values) = bars else { return Ok(StatedErrors::Missing) };
        Ok(match &self.error_table {
            Some(table) => StatedErrors::Bars { values, source: table.source, is_guess: false },
            None => {
                let is_guess = self.columns.are_guessed;
                StatedErrors::Bars { values, source: ValueSource::Column, is_guess }
            }
        })
    }

    /// Returns the labels that the file's other vectors and its heading give to the curve with this
    /// index in a block.
    fn labels_of_curve(&self, index: usize) -> Labels {
        let mut labels = Vec::new();
        for (name, values) in &self.label_vectors {
            if values.len() == self.curve_columns.len() {
                labels.push((clipped(name), Label::from_text(&values[index].to_string())));
            }
        }
        if let Some(heading) = &self.curve_columns[index].heading {
            labels.extend(labels_in_heading(heading));
        }
        labels.into_iter().take(MAX_LABELS).collect()
    }
}
