//! Puts a curve's rows in the order of τ, unless a row out of order looks like a mistake.

use acctl_physics::numeric::median;

use crate::table::orientation::is_like_times;
use crate::{FilePosition, ReadError};

/// A moved point may lie this many typical steps of G outside its new neighbours' values.
const LEEWAY: f64 = 8.0;
/// The same where only a row or two have moved, which gives noise few chances to stray.
const LEEWAY_OF_FEW: f64 = 3.0;

pub(crate) fn ascending(
    tau: &[f64],
    g: &[f64],
    places: &[FilePosition],
    notes: &mut Vec<String>,
) -> Result<Vec<usize>, ReadError> {
    let mut rows: Vec<usize> = (0..tau.len()).collect();
    let falls: Vec<usize> = (1..tau.len()).filter(|&row| tau[row] <= tau[row - 1]).collect();
    let Some(&first) = falls.first() else { return Ok(rows) };
    rows.sort_by(|&a, &b| tau[a].total_cmp(&tau[b]));
    let sorted: Vec<f64> = rows.iter().map(|&row| tau[row]).collect();
    let typical = median(rows.array_windows().map(|&[a, b]| (g[b] - g[a]).abs()));
    let is_moved = |row: usize| [row, row + 1].iter().any(|row| falls.binary_search(row).is_ok());
    let leeway = if falls.len() <= 2 { LEEWAY_OF_FEW } else { LEEWAY };
    let misfits = |&[before, row, after]: &[usize; 3]| {
        let (low, high) = (g[before].min(g[after]), g[before].max(g[after]));
        is_moved(row) && (low - g[row]).max(g[row] - high) > leeway * typical
    };
    let is_grid = 5 * falls.len() <= tau.len() || is_like_times(&sorted);
    let is_smooth = !rows.array_windows().any(misfits);
    let repeated = rows.array_windows().find(|&&[a, b]| tau[a] == tau[b]);
    let (row, before) = repeated.map_or((first, first - 1), |&[a, b]| (b, a));
    let is_sound = is_grid && is_smooth && repeated.is_none();
    // Sorted to the front, a last row has one neighbour, and must be the larger as G(0) is.
    let is_odd_start = rows[0] == first && g[first].abs() < g[0].abs() - LEEWAY * typical;
    if first + 1 == tau.len() && (!is_sound || is_odd_start) {
        notes.push(format!("the last row, with τ = {}, is a trailer", tau[first]));
        return Ok((0..first).collect());
    } else if is_sound {
        notes.push("the rows were sorted by τ".into());
        return Ok(rows);
    }
    let (now, before) = (tau[row], tau[before]);
    Err(ReadError::at(
        places[row],
        format!(
            "τ = {now} follows τ = {before}, and sorting the rows does not give one smooth curve; \
             mend the row, or name the columns with --columns if the first is not τ"
        ),
    ))
}
