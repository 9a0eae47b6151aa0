//! Settles which column of a table is τ, which hold G, and which hold errors or labels.

use super::column_guess::guess_roles;
use super::headings::roles_from_headings;
use crate::container::cell_table::CellTable;
use crate::error::quoted;
use crate::{ColumnRole, ReadError};

/// The indices of a table's columns, by their roles.
pub(super) struct AssignedColumns {
    /// The roles, as `--columns` would give them.
    pub(super) roles: Vec<ColumnRole>,
    pub(super) tau: Option<usize>,
    pub(super) labels: Vec<usize>,
    /// The series from left to right. There is at least one.
    pub(super) series: Vec<SeriesColumns>,
    /// Whether the roles were guessed, rather than given by the user or the headings.
    pub(super) are_guessed: bool,
}

/// The columns of one series, which is a curve or one bin of a curve.
#[derive(Clone, Copy)]
pub(super) struct SeriesColumns {
    pub(super) g: usize,
    pub(super) error: Option<usize>,
}

/// Takes the roles that the user has `given`, or else those of the headings, or else a guess.
///
/// `has_times` says that the times came apart from the table, and `are_bins` that its series are
/// known to be bins.
pub(super) fn assign_columns(
    table: &mut CellTable,
    has_times: bool,
    are_bins: bool,
    given: &[ColumnRole],
) -> Result<AssignedColumns, ReadError> {
    let mut are_guessed = false;
    let roles = if !given.is_empty() {
        expand_repeat(given, table.width())?
    } else if let Some(roles) = roles_from_headings(table) {
        roles
    } else {
        are_guessed = true;
        guess_roles(table, has_times, are_bins)?
    };

    let tau = columns_with_role(&roles, ColumnRole::Tau);
    let g = columns_with_role(&roles, ColumnRole::G);
    let errors = columns_with_role(&roles, ColumnRole::Error);
    let errors_fit = errors.is_empty() || errors.len() == g.len();
    if tau.len() > 1 || g.is_empty() || !errors_fit {
        return Err(ReadError::new(
            "--columns must name g, tau at most once, and an error for each g or for none",
        ));
    }
    for column in tau.iter().chain(&g).chain(&errors) {
        if let Some(cells) = table.text_columns.get(column) {
            let cause = format!("{} is not a number", quoted(&cells[0]));
            return Err(ReadError::at(table.places[0], cause));
        }
    }

    let series = (0..g.len()).map(|i| SeriesColumns { g: g[i], error: errors.get(i).copied() });
    Ok(AssignedColumns {
        tau: tau.first().copied(),
        labels: columns_with_role(&roles, ColumnRole::Label),
        series: series.collect(),
        are_guessed,
        roles: abbreviate_with_repeat(roles),
    })
}

fn columns_with_role(roles: &[ColumnRole], role: ColumnRole) -> Vec<usize> {
    (0..roles.len()).filter(|&column| roles[column] == role).collect()
}

/// Returns a role for each of `width` columns. A final `...` repeats those from the last `g` on.
fn expand_repeat(given: &[ColumnRole], width: usize) -> Result<Vec<ColumnRole>, ReadError> {
    let mut roles = given.to_vec();
    if roles.last() == Some(&ColumnRole::Repeat) {
        roles.pop();
        let last_g = roles.iter().rposition(|&role| role == ColumnRole::G).unwrap_or(0);
        let repeated = roles[last_g..].to_vec();
        while roles.len() < width && !repeated.is_empty() {
            roles.extend(&repeated);
        }
    }

    if roles.contains(&ColumnRole::Repeat) {
        return Err(ReadError::new("in --columns, ... comes last"));
    }
    if roles.len() != width {
        let cause = format!("--columns names {} columns, but the file has {width}", roles.len());
        return Err(ReadError::new(cause));
    }
    Ok(roles)
}

/// Writes `...` for a tail that repeats, so that the record of a wide table stays short.
fn abbreviate_with_repeat(mut roles: Vec<ColumnRole>) -> Vec<ColumnRole> {
    let [first_g, second_g, ..] = columns_with_role(&roles, ColumnRole::G)[..] else {
        return roles;
    };
    let repeated = &roles[first_g..second_g];
    if roles[first_g..].chunks(repeated.len()).all(|chunk| chunk == repeated) {
        roles.truncate(second_g);
        roles.push(ColumnRole::Repeat);
    }
    roles
}
