//! Finds whether τ runs down a table or across it, and turns the table so that it runs down.

use acctl_physics::numeric::{deviation, mean};

use super::heuristics::{is_like_label, is_like_times};
use super::roles::role_of_heading;
use crate::container::cell_table::CellTable;
use crate::{ColumnRole, ReadError, ReadOptions, TableOrientation};

/// A table needs this many rows, or columns, for τ to run along them.
const MIN_CURVE_LENGTH: usize = 4;
/// Up to this many columns may be unlike things, such as τ, G and errors.
const FEW_COLUMNS: usize = 8;
/// The means must vary this many times more one way than the other to show which way τ runs.
const CLEAR_RATIO: f64 = 3.0;

/// Returns the table with a point in each row, and whether it had to be transposed for that.
///
/// `points` is the number of times, if they came apart from the table.
pub(super) fn orient(
    table: CellTable,
    points: Option<usize>,
    options: &ReadOptions,
) -> Result<(CellTable, bool), ReadError> {
    let orientation = options
        .layout
        .or_else(|| orientation_by_size(&table, points, &options.columns))
        .or_else(|| orientation_by_content(&table));

    match orientation {
        Some(TableOrientation::Columns) => Ok((table, false)),
        Some(TableOrientation::Rows) => {
            let mut table = table.transposed()?;
            table.notes.push("the points lie along the rows, which are taken as columns".into());
            Ok((table, true))
        }
        None => Err(ReadError::new(format!(
            "it is not evident which way τ runs in these {} × {} values; give --layout rows if \
             each row is a curve or a bin, and --layout columns if each column is",
            table.height(),
            table.width()
        ))),
    }
}

/// Decides by the table's shape, by the number of times, or by the number of roles that were given.
fn orientation_by_size(
    table: &CellTable,
    points: Option<usize>,
    given_roles: &[ColumnRole],
) -> Option<TableOrientation> {
    let height = table.height();
    let width = table.numeric_columns().len();

    let can_run_down = height >= MIN_CURVE_LENGTH || width <= height;
    let can_run_across = width >= MIN_CURVE_LENGTH || width > height;
    if let Some(orientation) = only_one_of(can_run_down, can_run_across) {
        return Some(orientation);
    }
    if let Some(points) = points
        && let Some(orientation) = only_one_of(height == points, width == points)
    {
        return Some(orientation);
    }
    if given_roles.contains(&ColumnRole::Repeat) {
        return None;
    }
    only_one_of(given_roles.len() == table.width(), given_roles.len() == height)
}

/// Decides by the headings, by where the times are, or by the way in which the values vary.
fn orientation_by_content(table: &CellTable) -> Option<TableOrientation> {
    let columns: Vec<&[f64]> =
        table.numeric_columns().iter().map(|&column| table.columns[column].as_slice()).collect();
    let row = |index: usize| -> Vec<f64> { columns.iter().map(|column| column[index]).collect() };

    let has_known_heading = table.headings.iter().any(|name| role_of_heading(name).is_some());
    let first_after_labels = columns.iter().find(|column| !is_like_label(column));
    if has_known_heading || first_after_labels.is_some_and(|column| is_like_times(column)) {
        return Some(TableOrientation::Columns);
    }
    if is_like_times(&row(0)) {
        return Some(TableOrientation::Rows);
    }

    // G changes far more along τ than from one bin or curve to the next.
    let row_means: Vec<f64> = (0..table.height()).map(|index| mean(&row(index))).collect();
    let column_means: Vec<f64> = columns.iter().map(|column| mean(column)).collect();
    let change_down = deviation(&row_means);
    let change_across = deviation(&column_means);

    // A few columns of unlike things also differ more than rows do, so that shows nothing.
    let is_narrow = columns.len() <= FEW_COLUMNS;
    let is_tall = table.height() > columns.len();
    let runs_down = (is_narrow && is_tall) || change_down > CLEAR_RATIO * change_across;
    let runs_across = !is_narrow && change_across > CLEAR_RATIO * change_down;
    only_one_of(runs_down, runs_across)
}

/// Returns the orientation that the evidence allows, unless it allows both or neither.
fn only_one_of(tau_runs_down: bool, tau_runs_across: bool) -> Option<TableOrientation> {
    match (tau_runs_down, tau_runs_across) {
        (true, false) => Some(TableOrientation::Columns),
        (false, true) => Some(TableOrientation::Rows),
        _ => None,
    }
}
