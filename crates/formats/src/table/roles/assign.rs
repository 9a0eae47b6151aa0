//! Settles which column of a table says where the points lie, which hold G, and which hold errors
//! or labels.

use acctl_physics::Axis;

use super::axis::find_axis;
use super::headings::roles_from_headings;
use super::on_axis::{settle_parts, settle_positions};
use super::{frequency_columns, guess};
use crate::container::cell_table::CellTable;
use crate::error::quoted;
use crate::table::raw_curve::PointKind;
use crate::{ColumnRole, ReadError, ReadOptions};

/// The indices of a table's columns, by their roles.
pub(crate) struct AssignedColumns {
    /// The roles, as `--columns` would give them.
    pub(crate) roles: Vec<ColumnRole>,
    /// The column of the times, frequencies or indices.
    pub(crate) tau: Option<usize>,
    pub(crate) labels: Vec<usize>,
    /// The series from left to right. There is at least one.
    pub(crate) series: Vec<SeriesColumns>,
    /// Whether the roles were guessed, rather than given by the user or the headings.
    pub(crate) are_guessed: bool,
    pub(crate) point_kind: PointKind,
    /// Whether the series hold imaginary parts alone.
    pub(crate) are_imaginary: bool,
}

/// The columns of one series, which is a curve or one bin of a curve.
#[derive(Clone, Copy)]
pub(crate) struct SeriesColumns {
    pub(crate) g: usize,
    pub(crate) error: Option<usize>,
    /// If `g` holds real parts, this holds any imaginary parts that go with them.
    pub(crate) imaginary: Option<usize>,
    pub(crate) imaginary_error: Option<usize>,
}

/// Takes the roles that the user has given, or else those of the headings, or else a guess.
///
/// `separate` holds the positions if they came apart from the table, and `are_bins` says that its
/// series are known to be bins.
pub(crate) fn assign_columns(
    table: &mut CellTable,
    separate: Option<&[f64]>,
    are_bins: bool,
    options: &ReadOptions,
) -> Result<AssignedColumns, ReadError> {
    let mut given = Vec::new();
    if !options.columns.is_empty() {
        given = expand_repeat(&options.columns, table.width())?;
    } else if table.has_only_values {
        given = vec![ColumnRole::G; table.width()];
    }
    take_imaginary_frequencies(table);
    let found = find_axis(table, separate, &given, options)?;
    if found.axis != Axis::Matsubara {
        table.make_real()?;
    }

    let mut are_guessed = false;
    let mut roles = if !given.is_empty() {
        given
    } else if found.axis != Axis::Time {
        are_guessed = true;
        frequency_columns::guess_roles(table, &found, are_bins, options)?
    } else if let Some(roles) = roles_from_headings(table) {
        roles
    } else {
        are_guessed = true;
        guess::guess_roles(table, separate.is_some(), are_bins)?
    };
    if found.axis == Axis::Matsubara {
        if !table.imaginary.is_empty() && roles.contains(&ColumnRole::Im) {
            return Err(ReadError::new(
                "the values are complex, so name their column g, and not im",
            ));
        }
        settle_parts(&mut roles, table, &found, options);
    }
    let point_kind = settle_positions(&mut roles, &found)?;

    let (tau, series) = group_columns(&roles, found.axis)?;
    for (column, cells) in &table.text_columns {
        if !matches!(roles[*column], ColumnRole::Skip | ColumnRole::Label) {
            let cause = format!("{} is not a number", quoted(&cells[0]));
            return Err(ReadError::at(table.places[0], cause));
        }
    }
    Ok(AssignedColumns {
        tau,
        labels: columns_with_role(&roles, ColumnRole::Label),
        series,
        are_guessed,
        point_kind,
        are_imaginary: roles.iter().all(|role| !matches!(role, ColumnRole::G | ColumnRole::Re)),
        roles: abbreviate_with_repeat(roles),
    })
}

/// Returns the column of the positions and the columns of each series, if the roles fit together.
fn group_columns(
    roles: &[ColumnRole],
    axis: Axis,
) -> Result<(Option<usize>, Vec<SeriesColumns>), ReadError> {
    use ColumnRole::{Error, ErrorIm, ErrorRe, G, Im, Index, Omega, Re, Tau};
    let with_role = |wanted: &[ColumnRole]| -> Vec<usize> {
        (0..roles.len()).filter(|&column| wanted.contains(&roles[column])).collect()
    };
    let positions = with_role(&[Tau, Omega, Index]);
    let real = with_role(&[G, Re]);
    let imaginary = with_role(&[Im]);
    let has_both = !real.is_empty() && !imaginary.is_empty();

    // A plain error serves both parts, unless there is one for each, in the order of the parts.
    let plain = with_role(&[Error]);
    let mut real_errors = with_role(if real.is_empty() { &[ErrorRe] } else { &[Error, ErrorRe] });
    let mut imaginary_errors =
        with_role(if imaginary.is_empty() { &[ErrorIm] } else { &[Error, ErrorIm] });
    if has_both && plain.len() == 2 * real.len() {
        let is_real_first = real[0] < imaginary[0];
        let in_order = |&[first, second]: &[usize; 2]| {
            if is_real_first { (first, second) } else { (second, first) }
        };
        (real_errors, imaginary_errors) = plain.as_chunks().0.iter().map(in_order).unzip();
    }

    let count = real.len().max(imaginary.len());
    let fits = |columns: &[usize], count: usize| columns.is_empty() || columns.len() == count;
    let all_fit = fits(&real, count)
        && fits(&imaginary, count)
        && fits(&real_errors, real.len())
        && fits(&imaginary_errors, imaginary.len())
        && (!has_both || real_errors.len() == imaginary_errors.len());
    if positions.len() > 1 || count == 0 || !all_fit {
        return Err(ReadError::new(if axis == Axis::Matsubara {
            "--columns must name re, im or as many of each, omega or index at most once, and \
             errors for all or for none"
        } else {
            "--columns must name g, tau at most once, and an error for each g or for none"
        }));
    }

    let series_at = |i: usize| {
        let [imaginary, imaginary_error] =
            [&imaginary, &imaginary_errors].map(|all| all.get(i).copied());
        match imaginary.filter(|_| real.is_empty()) {
            Some(g) => {
                SeriesColumns { g, error: imaginary_error, imaginary: None, imaginary_error: None }
            }
            None => SeriesColumns {
                g: real[i],
                error: real_errors.get(i).copied(),
                imaginary,
                imaginary_error,
            },
        }
    };
    Ok((positions.first().copied(), (0..count).map(series_at).collect()))
}

/// Turns a first column of iωₙ in a complex array into one of ωₙ.
fn take_imaginary_frequencies(table: &mut CellTable) {
    let is_imaginary = table.width() > 1 && table.columns[0].iter().all(|&value| value == 0.0);
    if is_imaginary && !table.has_only_values && !table.imaginary.is_empty() {
        std::mem::swap(&mut table.columns[0], &mut table.imaginary[0]);
    }
}

fn columns_with_role(roles: &[ColumnRole], role: ColumnRole) -> Vec<usize> {
    (0..roles.len()).filter(|&column| roles[column] == role).collect()
}

/// Returns a role for each of `width` columns. A final `...` repeats those from the last `g` or
/// `re` on.
fn expand_repeat(given: &[ColumnRole], width: usize) -> Result<Vec<ColumnRole>, ReadError> {
    let mut roles = given.to_vec();
    if roles.last() == Some(&ColumnRole::Repeat) {
        roles.pop();
        let last_of = |wanted: ColumnRole| roles.iter().rposition(|&role| role == wanted);
        let last_g = [ColumnRole::G, ColumnRole::Re, ColumnRole::Im]
            .into_iter()
            .find_map(last_of)
            .unwrap_or(0);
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
    let leading = roles.iter().copied().find(|role| role.is_value()).unwrap_or(ColumnRole::G);
    let [first_g, second_g, ..] = columns_with_role(&roles, leading)[..] else {
        return roles;
    };
    let repeated = &roles[first_g..second_g];
    if roles[first_g..].chunks(repeated.len()).all(|chunk| chunk == repeated) {
        roles.truncate(second_g);
        roles.push(ColumnRole::Repeat);
    }
    roles
}
