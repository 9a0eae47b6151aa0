//! Reads the statistics of a time-displaced correlation function of SmoQyDQMC.
//!
//! The table has a row for each pair of orbitals or bonds, time slice, and momentum or
//! displacement. Its headings are like
//! `INDEX ORBITAL_ID_2 ORBITAL_ID_1 TAU K_2 K_1 MEAN_REAL MEAN_IMAG STD`. The slices run from τ = 0
//! to β, which the file does not state.

use std::collections::HashMap;

use super::grid::{CodeGrid, CodeResult, as_count, check_point_count};
use crate::container::cell_table::CellTable;
use crate::table::blocks::check_curve_count;
use crate::table::raw_curve::MatrixPlace;
use crate::{Label, RawCurve, ReadError};

/// A lattice has at most this many dimensions.
const MAX_DIMENSIONS: usize = 3;

/// Tells one curve of the table from the others.
#[derive(Clone, PartialEq, Eq, Hash)]
struct CurveKey {
    /// These are the two orbitals or bonds, or none for a composite function.
    pair: Vec<usize>,
    /// These are the indices of the momentum or the displacement.
    site: Vec<usize>,
}

/// The indices of the table's columns, by what they hold.
struct SmoqyColumns {
    pair: Vec<usize>,
    site: Vec<usize>,
    is_in_position: bool,
    slice: usize,
    mean: usize,
    error: usize,
}

pub(super) fn read(table: &CellTable) -> CodeResult {
    let Some(columns) = find_columns(table)? else { return Ok(None) };
    table.refuse_stray_text()?;
    let groups = group_rows(table, &columns)?;
    let (_, first_curve_rows) = &groups[0];
    let points = first_curve_rows.len();
    check_point_count(points)?;
    let note = "these are statistics of SmoQyDQMC, whose time slices run from 0 to β";
    let grid = CodeGrid::even_times(points, points - 1, None, note);

    let mut curves = Vec::new();
    for (key, rows) in &groups {
        let slices = table.values_at(columns.slice, rows);
        if rows.len() != points
            || slices.iter().zip(0..).any(|(&slice, count)| slice != f64::from(count))
        {
            let cause = format!(
                "the curve that starts here does not have each TAU from 0 to {} once",
                points - 1
            );
            return Err(ReadError::at(table.places[rows[0]], cause));
        }
        let mut curve = grid.curve(vec![table.values_at(columns.mean, rows)]);
        curve.places = rows.iter().map(|&row| table.places[row]).collect();
        curves.push(with_labels(
            curve.with_bars(table.values_at(columns.error, rows)),
            key,
            &columns,
        ));
    }
    let keys: Vec<&CurveKey> = groups.iter().map(|(key, _)| key).collect();
    mark_off_diagonals(&mut curves, &keys, columns.is_in_position);
    Ok(Some(curves))
}

fn find_columns(table: &CellTable) -> Result<Option<SmoqyColumns>, ReadError> {
    let headings: Vec<String> =
        table.headings.iter().map(|heading| heading.to_uppercase()).collect();
    let find =
        |names: &[&str]| headings.iter().position(|heading| names.contains(&heading.as_str()));
    if find(&["BIN"]).is_some()
        && find(&["INDEX"]).is_some()
        && find(&["SIGN_REAL", "SIGN_R"]).is_some()
    {
        return Err(ReadError::new(
            "these bins of SmoQyDQMC do not say which INDEX is which time; give its file of stats",
        ));
    }
    let (Some(mean), Some(error)) = (find(&["MEAN_REAL", "MEAN_R"]), find(&["STD"])) else {
        return Ok(None);
    };
    let slice = find(&["TAU"]).ok_or_else(|| {
        ReadError::new(
            "these statistics of SmoQyDQMC have no TAU; give those of a time-displaced function",
        )
    })?;

    let axes_of = |letter: char| -> Vec<usize> {
        (1..=MAX_DIMENSIONS)
            .filter_map(|axis| find(&[&format!("{letter}_{axis}"), &format!("{letter}{axis}")]))
            .collect()
    };
    let displacement = axes_of('R');
    let is_in_position = !displacement.is_empty();
    let site = if is_in_position { displacement } else { axes_of('K') };
    let ending_in = |end: &str| headings.iter().position(|heading| heading.ends_with(end));
    let pair =
        ["ID_1", "ID_2"].into_iter().map(ending_in).collect::<Option<_>>().unwrap_or_default();
    Ok(Some(SmoqyColumns { pair, site, is_in_position, slice, mean, error }))
}

/// Returns the rows of each curve, in the order in which the curves first appear.
fn group_rows(
    table: &CellTable,
    columns: &SmoqyColumns,
) -> Result<Vec<(CurveKey, Vec<usize>)>, ReadError> {
    let mut groups: Vec<(CurveKey, Vec<usize>)> = Vec::new();
    let mut group_of_key = HashMap::new();
    for row in 0..table.height() {
        let counts = |wanted: &[usize]| -> Result<Vec<usize>, ReadError> {
            let cells: Option<_> =
                wanted.iter().map(|&column| as_count(table.columns[column][row])).collect();
            cells.ok_or_else(|| {
                ReadError::at(table.places[row], "an ID or a lattice index is no whole number")
            })
        };
        let key = CurveKey { pair: counts(&columns.pair)?, site: counts(&columns.site)? };
        let group = *group_of_key.entry(key.clone()).or_insert(groups.len());
        if group == groups.len() {
            groups.push((key, Vec::new()));
            check_curve_count(groups.len())?;
        }
        groups[group].1.push(row);
    }
    Ok(groups)
}

/// Labels a curve, and names it as in `id1_2_k0_3`.
fn with_labels(mut curve: RawCurve, key: &CurveKey, columns: &SmoqyColumns) -> RawCurve {
    let site_letter = if columns.is_in_position { "r" } else { "k" };
    for (stem, numbers) in [("id", &key.pair), (site_letter, &key.site)] {
        for (axis, &number) in (1..).zip(numbers) {
            let word = if axis == 1 { format!("{stem}{number}") } else { number.to_string() };
            curve =
                curve.with_label(&format!("{stem}_{axis}"), Label::Number(number as f64), &word);
        }
    }
    curve
}

/// Marks the curves between different orbitals or sites as signed, and gives each its diagonal
/// elements if the table has them.
fn mark_off_diagonals(curves: &mut [RawCurve], keys: &[&CurveKey], is_in_position: bool) {
    let index_of: HashMap<&CurveKey, usize> = keys.iter().copied().zip(0..).collect();
    for (index, &key) in keys.iter().enumerate() {
        let diagonals = [0, 1].map(|side| CurveKey {
            pair: key.pair.get(side).map_or(Vec::new(), |&id| vec![id, id]),
            site: if is_in_position { vec![0; key.site.len()] } else { key.site.clone() },
        });
        if diagonals[0] == *key {
            continue;
        }
        match diagonals.each_ref().map(|diagonal| index_of.get(diagonal)) {
            [Some(&first), Some(&second)] => {
                let diagonals = [first, second].map(|at| curves[at].as_diagonal());
                curves[index].form.matrix_place =
                    Some(MatrixPlace::OffDiagonal(Box::new(diagonals)));
            }
            _ => curves[index].form.statements.is_signed = true,
        }
    }
}
