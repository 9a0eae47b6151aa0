//! Gathers the columns, or the blocks of rows, that are Monte Carlo bins of one curve.
//!
//! Throughout, `stated_bins` is what the user or the file says about whether the series are bins.

use std::collections::{HashMap, HashSet};

use super::blocks::RowBlock;
use super::curve_names::extend_name_and_labels;
use super::heuristics::{MIN_EVIDENT_BINS, are_like_bins};
use super::raw_curve::{PointKind, StatedErrors};
use super::roles::{AssignedColumns, SeriesColumns};
use crate::container::cell_table::CellTable;
use crate::labels::clipped;
use crate::{RawCurve, ReadError, ValueSource};

/// A heading that starts with one of these words names a bin.
const BIN_WORDS: [&str; 3] = ["bin", "sample", "cfg"];

/// The columns that make one curve in each block.
pub(super) struct CurveColumns {
    /// The heading that tells this curve from the others.
    pub(super) heading: Option<String>,
    /// The one series of G, or one for each of its bins.
    pub(super) series: Vec<SeriesColumns>,
}

/// Groups the series of a table into curves.
///
/// If the series are bins and their headings repeat, those with the same heading make one curve.
/// Other bins all make one curve together. A series that is no bin is a curve by itself.
pub(super) fn group_series_into_curves(
    table: &CellTable,
    columns: &AssignedColumns,
    first_block: &RowBlock,
    stated_bins: Option<bool>,
) -> Result<Vec<CurveColumns>, ReadError> {
    let headings: Vec<&String> =
        columns.series.iter().filter_map(|series| table.headings.get(series.g)).collect();
    let has_errors = columns.series[0].error.is_some();
    let headings_repeat = headings.iter().collect::<HashSet<_>>().len() < headings.len();
    let headings_are_tags = headings_repeat && !has_errors;

    // A few such series are spins or orbitals, which may be equal up to noise.
    let fewest_bins = if columns.point_kind == PointKind::Times { 3 } else { MIN_EVIDENT_BINS };
    let are_few = columns.series.len() < fewest_bins;

    let are_bins = if columns.series.len() == 1 {
        false
    } else if let Some(stated) = stated_bins {
        stated
    } else if has_errors
        || !columns.are_guessed
        || (are_few && columns.point_kind != PointKind::Times)
    {
        false
    } else if headings_are_tags || headings.first().is_some_and(|name| names_a_bin(name)) {
        true
    } else if are_few || headings.iter().any(|name| name.contains(char::is_alphabetic)) {
        false
    } else {
        values_show_bins(table, columns, first_block)?
    };

    let mut curves: Vec<CurveColumns> = Vec::new();
    let mut curve_of_heading = HashMap::new();
    for (index, &series) in columns.series.iter().enumerate() {
        let heading = if headings_are_tags || !are_bins { headings.get(index) } else { None };
        let curve = if are_bins {
            *curve_of_heading.entry(heading).or_insert(curves.len())
        } else {
            curves.len()
        };
        if curve == curves.len() {
            let heading = heading.map(|heading| clipped(heading));
            curves.push(CurveColumns { heading, series: Vec::new() });
        }
        curves[curve].series.push(series);
    }
    Ok(curves)
}

impl RawCurve {
    pub(super) fn add_bins_of(&mut self, other: Self) {
        self.values.extend(other.values);
        if let Some((all, own)) = self.form.imaginary.as_mut().zip(other.form.imaginary) {
            all.values.extend(own.values);
        }
    }
}

fn names_a_bin(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    BIN_WORDS.iter().any(|word| heading.starts_with(word))
}

/// Decides from the values in one block whether the series are bins, or else asks the user.
fn values_show_bins(
    table: &CellTable,
    columns: &AssignedColumns,
    block: &RowBlock,
) -> Result<bool, ReadError> {
    let values: Vec<Vec<f64>> =
        columns.series.iter().map(|series| table.values_at(series.g, &block.rows)).collect();
    are_like_bins(&values).ok_or_else(|| {
        ReadError::new(format!(
            "it is not evident whether the {} series are bins of one curve or different curves; \
             give --bins or --bins=false",
            values.len()
        ))
    })
}

/// Merges the curves of blocks that are bins. `curves` has one curve for each of `blocks`.
///
/// The blocks of each group become one curve. If every group has only one block, the label just
/// counts the bins, and all become one curve.
pub(super) fn merge_blocks_that_are_bins(
    curves: Vec<RawCurve>,
    blocks: &[RowBlock],
    stated_bins: Option<bool>,
) -> Result<Vec<RawCurve>, ReadError> {
    let group_count = blocks[blocks.len() - 1].group + 1;
    let is_each_block_a_group = group_count == blocks.len();
    let would_be_one_curve = is_each_block_a_group || group_count == 1;

    let are_bins = stated_bins.unwrap_or_else(|| would_be_one_curve && are_evidently_bins(&curves));
    if !are_bins {
        return Ok(curves);
    }
    if curves.len() == 1 {
        let cause = "--bins needs several columns, rows or blocks, and there is one";
        return Err(ReadError::new(cause));
    }

    let mut merged: Vec<RawCurve> = Vec::new();
    for (mut bin, block) in curves.into_iter().zip(blocks) {
        let index = if is_each_block_a_group { 0 } else { block.group };
        if let Some(curve) = merged.get_mut(index) {
            if curve.tau != bin.tau {
                let cause = "this bin has other times than the first";
                return Err(ReadError::at(bin.places[0], cause));
            }
            curve.labels.retain(|name, value| bin.labels.get(name) == Some(value));
            curve.add_bins_of(bin);
        } else {
            // A column of errors belongs to this one bin, and not to the mean of all.
            if matches!(bin.errors, StatedErrors::Bars { source: ValueSource::Column, .. }) {
                bin.errors = StatedErrors::Missing;
                bin.form.imaginary.iter_mut().for_each(|parts| parts.bars = None);
            }
            merged.push(bin);
        }
    }

    // Each curve is named again, from the labels that all its bins share.
    for (number, curve) in (1..).zip(&mut merged) {
        curve.name.clear();
        let labels = std::mem::take(&mut curve.labels);
        extend_name_and_labels(curve, labels, None, number);
    }
    Ok(merged)
}

/// Returns whether there are several curves on the same times, without errors, that differ as bins
/// do.
fn are_evidently_bins(curves: &[RawCurve]) -> bool {
    let [first, _, ..] = curves else { return false };
    let can_be_bin = |curve: &RawCurve| {
        curve.tau == first.tau
            && curve.places.len() == first.places.len()
            && matches!(curve.errors, StatedErrors::Missing)
    };
    if !curves.iter().all(can_be_bin) {
        return false;
    }
    let values: Vec<Vec<f64>> = curves.iter().map(|curve| curve.values[0].clone()).collect();
    are_like_bins(&values) == Some(true)
}
