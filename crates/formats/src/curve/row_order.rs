//! Puts a curve's rows in the order of τ, unless a row out of order looks like a mistake.

use acctl_physics::numeric::median;

use super::remarks::ReadingRemarks;
use crate::table::heuristics::is_like_times;
use crate::{FilePosition, ReadError};

/// A moved point may lie this many typical steps of G outside its new neighbours' values.
const LEEWAY: f64 = 8.0;
/// This tighter leeway holds if τ falls at most twice, since noise then has few chances to put a
/// point so far out.
const LEEWAY_OF_FEW: f64 = 3.0;

/// Returns the values at these indices, in their order.
pub(super) fn pick<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&index| values[index]).collect()
}

/// Returns the indices of the rows in ascending order of τ.
///
/// Rows are sorted only if that gives one smooth curve. If the last row alone is out of order and
/// does not fit, it is left out as a trailer. Any other row that does not fit is an error.
pub(super) fn ascending_rows(
    tau: &[f64],
    g: &[f64],
    places: &[FilePosition],
    remarks: &mut ReadingRemarks,
) -> Result<Vec<usize>, ReadError> {
    // A fall is a row whose τ is not above that of the row before.
    let falls: Vec<usize> = (1..tau.len()).filter(|&row| tau[row] <= tau[row - 1]).collect();
    let mut rows: Vec<usize> = (0..tau.len()).collect();
    let Some(&first_fall) = falls.first() else { return Ok(rows) };
    rows.sort_by(|&a, &b| tau[a].total_cmp(&tau[b]));

    let typical_step = median(rows.array_windows().map(|&[a, b]| (g[b] - g[a]).abs()));
    let is_mostly_in_order = 5 * falls.len() <= tau.len();
    let is_grid = is_mostly_in_order || is_like_times(&pick(tau, &rows));
    let is_smooth = moved_rows_fit(&rows, &falls, g, typical_step);
    let repeated_time = rows.array_windows().find(|&&[a, b]| tau[a] == tau[b]);
    let is_one_curve = is_grid && is_smooth && repeated_time.is_none();

    // A last row that is sorted to the front has only one neighbour. It must then be about as large
    // as that or larger, as G(0) is.
    let is_too_small_for_start =
        rows[0] == first_fall && g[first_fall].abs() < g[0].abs() - LEEWAY * typical_step;
    let only_last_row_falls = first_fall + 1 == tau.len();
    if only_last_row_falls && (!is_one_curve || is_too_small_for_start) {
        remarks.note(format!("the last row, with τ = {}, is a trailer", tau[first_fall]));
        return Ok((0..first_fall).collect());
    }
    if is_one_curve {
        remarks.note("the rows were sorted by τ");
        return Ok(rows);
    }

    let [earlier_row, faulty_row] = repeated_time.copied().unwrap_or([first_fall - 1, first_fall]);
    let cause = format!(
        "τ = {} follows τ = {}, and sorting the rows does not give one smooth curve; mend the row, \
         or name the columns with --columns if the first is not τ",
        tau[faulty_row], tau[earlier_row]
    );
    Err(ReadError::at(places[faulty_row], cause))
}

/// Returns whether, after sorting, G at the rows on both sides of each fall lies near its values at
/// their new neighbours.
fn moved_rows_fit(sorted_rows: &[usize], falls: &[usize], g: &[f64], typical_step: f64) -> bool {
    let is_fall = |row: usize| falls.binary_search(&row).is_ok();
    let leeway = if falls.len() <= 2 { LEEWAY_OF_FEW } else { LEEWAY };

    for &[before, row, after] in sorted_rows.array_windows() {
        let low = g[before].min(g[after]);
        let high = g[before].max(g[after]);
        let distance_outside = (low - g[row]).max(g[row] - high);
        let has_moved = is_fall(row) || is_fall(row + 1);
        if has_moved && distance_outside > leeway * typical_step {
            return false;
        }
    }
    true
}
