//! Cuts an array of three or more axes into curves.
//!
//! One axis holds the points, one may hold bins, and two may be the rows and columns of a matrix.
//! Each other axis labels the curves.

use acctl_physics::numeric::peak;

use super::companions::Companions;
use super::cut::cut_table;
use super::heuristics::{MIN_EVIDENT_BINS, are_like_bins, is_like_times};
use super::matrix::{MAX_MATRIX_SIZE, tie_if_matrix};
use super::raw_curve::{PointKind, StatedErrors};
use crate::axis::FrequencyLadder;
use crate::container::array::interleaved_columns;
use crate::container::cell_table::{CellTable, MAX_IMAGINARY_SHARE};
use crate::labels::clipped;
use crate::{FilePosition, Label, RawCurve, ReadError, ReadOptions, TableOrientation};

/// A last axis up to this long may be the columns of a table. A longer one may hold points.
const FEW_ENTRIES: usize = 7;

/// One axis of the array.
#[derive(Clone, Copy)]
struct ArrayAxis {
    /// Its number among the axes that have more than one entry.
    number: usize,
    length: usize,
}

/// Returns the curves of a table that holds all the values of an array in its one column.
pub(crate) fn cut_array(
    mut array: CellTable,
    mut companions: Companions,
    options: &ReadOptions,
) -> Result<Vec<RawCurve>, ReadError> {
    if companions.tau.is_none() && is_stack_of_tables(&array) {
        return cut_table(into_long_table(array)?, companions, options);
    }
    if !array.headings.is_empty() {
        return Err(ReadError::new(
            "records with over one axis must have the times in their first field",
        ));
    }
    if !options.columns.is_empty() {
        return Err(ReadError::new("--columns is for a table, and this array has over two axes"));
    }
    let shape = array.shape.clone();
    let point_axis = find_point_axis(&shape, companions.tau.as_ref().map(Vec::len), options)?;
    let may_have_parts = array.imaginary.is_empty() && shape[point_axis + 1..].last() == Some(&2);
    if may_have_parts && companions.errors.is_none() {
        drop_small_imaginary_parts(&mut array);
    }
    let mut others: Vec<ArrayAxis> = array
        .shape
        .iter()
        .enumerate()
        .map(|(number, &length)| ArrayAxis { number, length })
        .collect();
    others.remove(point_axis);

    if let Some(errors) = companions.errors.as_mut().filter(|errors| !errors.table.shape.is_empty())
    {
        if errors.table.shape != shape {
            return Err(ReadError::new(format!(
                "the errors have shape {:?}, but G has {shape:?}",
                errors.table.shape
            )));
        }
        errors.table = with_points_in_rows(std::mem::take(&mut errors.table), point_axis)?;
    }
    let error_columns = companions.errors.as_ref().map_or(0, |errors| errors.table.width());
    let stated_bins = options.bins.or(companions.are_bins.then_some(true));
    let label_vectors = std::mem::take(&mut companions.label_vectors);
    let as_columns = ReadOptions {
        bins: Some(false),
        layout: Some(TableOrientation::Columns),
        ..options.clone()
    };
    let mut curves = cut_table(with_points_in_rows(array, point_axis)?, companions, &as_columns)?;

    if let Some(position) = find_bin_axis(&curves, &others, stated_bins)? {
        if error_columns >= curves.len() {
            curves.iter_mut().for_each(drop_error_bars);
        }
        curves = merge_bins(curves, &others, position);
        others.remove(position);
    }
    if let [outer @ .., rows, columns] = &others[..]
        && rows.length == columns.length
        && rows.length <= MAX_MATRIX_SIZE
    {
        let size = rows.length;
        name_by_axes(&mut curves, outer, &label_vectors);
        let matrices: Result<Option<Vec<_>>, _> =
            curves.chunks(size * size).map(|matrix| tie_if_matrix(matrix, size)).collect();
        if let Some(matrices) = matrices? {
            if matrices.iter().all(Vec::is_empty) {
                return Err(ReadError::new("the diagonal of this matrix is zero at every point"));
            }
            return Ok(matrices.concat());
        }
    }
    if may_have_parts
        && matches!(curves[0].form.point_kind, PointKind::Frequencies | PointKind::Indices)
    {
        return Err(ReadError::new(
            "its last axis may hold real and imaginary parts; save the array as complex, or as a \
             table",
        ));
    }
    name_by_axes(&mut curves, &others, &label_vectors);
    Ok(curves)
}

/// Returns whether the last axis is like the columns of a table, of which the first holds the same
/// times or frequencies in every table.
fn is_stack_of_tables(array: &CellTable) -> bool {
    let [.., points, width] = array.shape[..] else { return false };
    let first_column: Vec<f64> = array.columns[0].iter().step_by(width).copied().collect();
    let positions = &first_column[..points];
    let are_positions = positions.is_sorted_by(|a, b| a < b)
        && (is_like_times(positions)
            || (points > FEW_ENTRIES && FrequencyLadder::of(positions, None).is_some()));
    width <= FEW_ENTRIES && are_positions && first_column.chunks(points).all(|own| own == positions)
}

/// Puts the tables of a stack below each other.
fn into_long_table(array: CellTable) -> Result<CellTable, ReadError> {
    let width = array.shape[array.shape.len() - 1];
    let height = array.columns[0].len() / width;
    CellTable::check_size(height, width).map_err(ReadError::new)?;
    let columns_of = |all: &[Vec<f64>]| {
        all.iter().flat_map(|values| interleaved_columns(values, width)).collect()
    };
    Ok(CellTable {
        columns: columns_of(&array.columns),
        imaginary: columns_of(&array.imaginary),
        shape: Vec::new(),
        places: (0..height).map(FilePosition::Index).collect(),
        ..array
    })
}

/// Returns the axis that holds the points. `points` is their number, if their positions came apart.
fn find_point_axis(
    shape: &[usize],
    points: Option<usize>,
    options: &ReadOptions,
) -> Result<usize, ReadError> {
    let last = shape.len() - 1;
    let mut candidates: Vec<usize> = match options.layout {
        Some(TableOrientation::Columns) => vec![0],
        Some(TableOrientation::Rows) => vec![last],
        None => (0..=last).collect(),
    };
    if let Some(points) = points {
        candidates.retain(|&axis| shape[axis] == points);
        if candidates.is_empty() {
            return Err(ReadError::new(format!(
                "there are {points} times, which does not fit the shape {shape:?}"
            )));
        }
    }
    let is_matrix = |rows: usize, columns: usize, points: usize| {
        rows == columns && rows <= MAX_MATRIX_SIZE && points > rows
    };
    let long_axes: Vec<usize> =
        candidates.iter().copied().filter(|&axis| shape[axis] > FEW_ENTRIES).collect();
    match (&candidates[..], &long_axes[..], shape) {
        (&[only], ..) | (_, &[only], _) => Ok(only),
        (&[0, 1, 2], _, &[points, rows, columns]) if is_matrix(rows, columns, points) => Ok(0),
        (&[0, 1, 2], _, &[rows, columns, points]) if is_matrix(rows, columns, points) => Ok(2),
        _ => Err(ReadError::new(format!(
            "it is not evident which axis of the shape {shape:?} holds the points; give --layout \
             rows if the last does, --layout columns if the first does, or else the times with \
             --tau"
        ))),
    }
}

/// Removes a last axis of two entries if the second is like the imaginary part of a real curve.
fn drop_small_imaginary_parts(array: &mut CellTable) {
    let (pairs, _) = array.columns[0].as_chunks();
    let (real, imaginary): (Vec<f64>, Vec<f64>) =
        pairs.iter().map(|&[real, imaginary]| (real, imaginary)).unzip();
    let is_noise =
        imaginary.iter().any(|&part| part < 0.0) == imaginary.iter().any(|&part| part > 0.0);
    if is_noise && peak(&imaginary) < MAX_IMAGINARY_SHARE * peak(&real) {
        array.columns[0] = real;
        array.shape.pop();
        array.notes.push(
            "the second entry of the last axis is near zero, like Im G, and is left out".into(),
        );
    }
}

/// Makes a table with a row for each point, and a column for each entry of the other axes in their
/// order.
fn with_points_in_rows(array: CellTable, point_axis: usize) -> Result<CellTable, ReadError> {
    let points = array.shape[point_axis];
    let stride: usize = array.shape[point_axis + 1..].iter().product();
    let width = array.columns[0].len() / points;
    CellTable::check_size(points, width).map_err(ReadError::new)?;
    let columns_of = |all: &[Vec<f64>]| {
        let slabs = all.iter().flat_map(|values| values.chunks(points * stride));
        slabs.flat_map(|slab| interleaved_columns(slab, stride)).collect()
    };
    Ok(CellTable {
        columns: columns_of(&array.columns),
        imaginary: columns_of(&array.imaginary),
        shape: Vec::new(),
        has_only_values: true,
        places: (0..points).map(FilePosition::Index).collect(),
        ..array
    })
}

/// Returns the step in a curve's index from one entry to the next of the axis at this `position`.
fn stride_of(axes: &[ArrayAxis], position: usize) -> usize {
    axes[position + 1..].iter().map(|axis| axis.length).product()
}

/// Returns the position among the `axes` of the one that holds bins, if any does.
fn find_bin_axis(
    curves: &[RawCurve],
    axes: &[ArrayAxis],
    stated: Option<bool>,
) -> Result<Option<usize>, ReadError> {
    let has_errors = !matches!(curves[0].errors, StatedErrors::Missing);
    if stated == Some(false) || (has_errors && stated.is_none()) {
        return Ok(None);
    }
    let judge = |position: usize| {
        let along = curves.iter().step_by(stride_of(axes, position)).take(axes[position].length);
        are_like_bins(&along.map(|curve| curve.values[0].clone()).collect::<Vec<_>>())
    };
    let is_long = |position: &usize| stated.is_some() || axes[*position].length >= MIN_EVIDENT_BINS;
    let judged = (0..axes.len()).filter(is_long).map(|position| (position, judge(position)));
    let possible: Vec<(usize, Option<bool>)> =
        judged.filter(|&(_, are_bins)| are_bins != Some(false)).collect();
    let evident: Vec<usize> = possible
        .iter()
        .filter(|(_, are_bins)| are_bins.is_some())
        .map(|&(position, _)| position)
        .collect();
    match (&evident[..], &possible[..], stated) {
        (&[only], ..) | (_, &[(only, _)], Some(true)) => Ok(Some(only)),
        (_, [], None) => Ok(None),
        ([], [_], None) => Err(ReadError::new(
            "it is not evident whether one of its axes holds bins; give --bins or --bins=false",
        )),
        _ => Err(ReadError::new(
            "it is not evident which of its axes holds bins; give --bins=false if none does, or \
             else save each curve's bins as an array of two axes",
        )),
    }
}

/// Drops the error bars of one bin, which are not those of the mean. A covariance is the mean's.
fn drop_error_bars(bin: &mut RawCurve) {
    match &mut bin.errors {
        StatedErrors::Covariance { bars, .. } => *bars = None,
        errors => *errors = StatedErrors::Missing,
    }
    bin.form.imaginary.iter_mut().for_each(|parts| parts.bars = None);
}

/// Merges the curves that differ only along the axis at this `position`.
fn merge_bins(curves: Vec<RawCurve>, axes: &[ArrayAxis], position: usize) -> Vec<RawCurve> {
    let stride = stride_of(axes, position);
    let ArrayAxis { number, length } = axes[position];
    let note = format!("the axis {number} holds bins");
    let notes: std::sync::Arc<[String]> = curves[0].notes.iter().cloned().chain([note]).collect();

    let mut merged: Vec<RawCurve> = Vec::new();
    for (index, mut bin) in curves.into_iter().enumerate() {
        match merged.get_mut(index / (stride * length) * stride + index % stride) {
            Some(curve) => curve.add_bins_of(bin),
            None => {
                bin.notes = notes.clone();
                merged.push(bin);
            }
        }
    }
    merged
}

/// Names and labels the curves by their entries of the leading `axes`. A vector that is as long as
/// exactly one axis labels that axis with its values, as in `q0.5`. Otherwise the index serves, as
/// in `0_3`.
fn name_by_axes(curves: &mut [RawCurve], axes: &[ArrayAxis], vectors: &[(String, Vec<f64>)]) {
    let curves_per_entry = curves.len() / axes.iter().map(|axis| axis.length).product::<usize>();
    for (index, curve) in curves.iter_mut().enumerate() {
        curve.name.clear();
        curve.labels.clear();
        for (position, axis) in axes.iter().enumerate() {
            let entry = index / curves_per_entry / stride_of(axes, position) % axis.length;
            let is_alone = axes.iter().filter(|other| other.length == axis.length).count() == 1;
            if let Some((name, values)) =
                vectors.iter().find(|(_, values)| is_alone && values.len() == axis.length)
            {
                let label = Label::from_text(&values[entry].to_string());
                curve.extend_name(&format!("{name}{label}"));
                curve.labels.insert(clipped(name), label);
            } else {
                curve.extend_name(&entry.to_string());
                curve.labels.insert(format!("axis{}", axis.number), Label::Number(entry as f64));
            }
        }
    }
}
