//! Settles which column of a table says where the points lie, which hold G, and which hold errors or labels.

use acctl_physics::numeric::peak;
use acctl_physics::{Axis, Kernel};

use super::axis::{FoundAxis, find_axis};
use super::headings::roles_from_headings;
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
    } else if table.matrix_size.is_some() {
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
        settle_parts(&mut roles, table, &found, options);
    }
    let point_kind = settle_positions(&mut roles, &found)?;

    let with_role = |wanted: &[ColumnRole]| -> Vec<usize> {
        (0..roles.len()).filter(|&column| wanted.contains(&roles[column])).collect()
    };
    let positions = with_role(&[ColumnRole::Tau, ColumnRole::Omega, ColumnRole::Index]);
    let real = with_role(&[ColumnRole::G, ColumnRole::Re]);
    let imaginary = with_role(&[ColumnRole::Im]);
    let errors_of = |own: ColumnRole, values: &[usize]| {
        if values.is_empty() { with_role(&[own]) } else { with_role(&[ColumnRole::Error, own]) }
    };
    let real_errors = errors_of(ColumnRole::ErrorRe, &real);
    let imaginary_errors = errors_of(ColumnRole::ErrorIm, &imaginary);
    let (real_errors, imaginary_errors) =
        if real_errors.len() == 2 * real.len() && real_errors == imaginary_errors {
            // Each part has a column of plain errors, and they come in the order of the parts.
            real_errors.as_chunks().0.iter().map(|&[first, second]| (first, second)).unzip()
        } else {
            (real_errors, imaginary_errors)
        };

    let are_imaginary = real.is_empty();
    let count = real.len().max(imaginary.len());
    let fits = |columns: &Vec<usize>, count: usize| columns.is_empty() || columns.len() == count;
    let has_both = !real.is_empty() && !imaginary.is_empty();
    let all_fit = fits(&real, count)
        && fits(&imaginary, count)
        && fits(&real_errors, real.len())
        && fits(&imaginary_errors, imaginary.len())
        && (!has_both || real_errors.len() == imaginary_errors.len());
    if positions.len() > 1 || count == 0 || !all_fit {
        return Err(ReadError::new(if found.axis == Axis::Matsubara {
            "--columns must name re, im or as many of each, omega or index at most once, and errors \
             for all or for none"
        } else {
            "--columns must name g, tau at most once, and an error for each g or for none"
        }));
    }
    for column in
        [&positions, &real, &imaginary, &real_errors, &imaginary_errors].into_iter().flatten()
    {
        if let Some(cells) = table.text_columns.get(column) {
            let cause = format!("{} is not a number", quoted(&cells[0]));
            return Err(ReadError::at(table.places[0], cause));
        }
    }

    let series = (0..count).map(|i| {
        let [imaginary, imaginary_error] =
            [&imaginary, &imaginary_errors].map(|all| all.get(i).copied());
        match (real.get(i), imaginary) {
            (None, Some(g)) => {
                SeriesColumns { g, error: imaginary_error, imaginary: None, imaginary_error: None }
            }
            _ => SeriesColumns {
                g: real[i],
                error: real_errors.get(i).copied(),
                imaginary,
                imaginary_error,
            },
        }
    });
    Ok(AssignedColumns {
        tau: positions.first().copied(),
        labels: columns_with_role(&roles, ColumnRole::Label),
        series: series.collect(),
        are_guessed,
        point_kind,
        are_imaginary,
        roles: abbreviate_with_repeat(roles),
    })
}

/// Turns a first column of iωₙ in a complex array into one of ωₙ.
fn take_imaginary_frequencies(table: &mut CellTable) {
    let is_imaginary = table.width() > 1 && table.columns[0].iter().all(|&value| value == 0.0);
    if is_imaginary && table.matrix_size.is_none() && !table.imaginary.is_empty() {
        std::mem::swap(&mut table.columns[0], &mut table.imaginary[0]);
    }
}

/// Says which part each plain column of real Matsubara data is, and records the statistic.
///
/// A lone part is the imaginary one for fermions, and the real one for bosons. Where nothing else
/// tells those apart, the first value does: it has a negative imaginary part only for fermions.
fn settle_parts(
    roles: &mut [ColumnRole],
    table: &mut CellTable,
    found: &FoundAxis,
    options: &ReadOptions,
) {
    let first_with = |role: ColumnRole| roles.iter().position(|&other| other == role);
    let plain = first_with(ColumnRole::G);
    let real = plain.or(first_with(ColumnRole::Re)).map(|column| &table.columns[column][..]);
    let imaginary = match first_with(ColumnRole::Im) {
        Some(column) => Some(&table.columns[column][..]),
        None => plain.and_then(|column| table.imaginary.get(column)).map(|values| &values[..]),
    };
    let is_like_fermion = match (real, imaginary) {
        (Some(real), Some(imaginary)) => options.self_energy || peak(imaginary) > 0.05 * peak(real),
        (Some(values), None) => {
            plain.is_some() && values[values.len() - 1] + values[values.len() / 2] < 0.0
        }
        (None, _) => true,
    };
    let stated = options.stated_kernel().map(|kernel| kernel == Kernel::Fermionic);
    let is_fermionic = found.is_fermionic.or(stated).unwrap_or(is_like_fermion);
    if is_fermionic {
        table.header.kernel = Some(Kernel::Fermionic);
    }
    if table.imaginary.is_empty() {
        let part = if is_fermionic && first_with(ColumnRole::Im).is_none() {
            ColumnRole::Im
        } else {
            ColumnRole::Re
        };
        roles.iter_mut().filter(|role| **role == ColumnRole::G).for_each(|role| *role = part);
    }
}

/// Gives the roles the names that they have on the axis, and returns what the positions are.
fn settle_positions(roles: &mut [ColumnRole], found: &FoundAxis) -> Result<PointKind, ReadError> {
    let (kind, position) = match found.axis {
        Axis::Time => (PointKind::Times, ColumnRole::Tau),
        Axis::Legendre => (PointKind::Orders, ColumnRole::Index),
        _ if found.is_counted || roles.contains(&ColumnRole::Index) => {
            (PointKind::Indices, ColumnRole::Index)
        }
        _ => (PointKind::Frequencies, ColumnRole::Omega),
    };
    let is_real = found.axis != Axis::Matsubara;
    if is_real && roles.contains(&ColumnRole::Omega) {
        return Err(ReadError::new("the column omega contradicts --axis"));
    }
    for role in roles {
        *role = match *role {
            other if other.is_position() => position,
            ColumnRole::Re if is_real => ColumnRole::G,
            ColumnRole::ErrorRe if is_real => ColumnRole::Error,
            ColumnRole::Im | ColumnRole::ErrorIm if is_real => ColumnRole::Skip,
            other => other,
        };
    }
    Ok(kind)
}

fn columns_with_role(roles: &[ColumnRole], role: ColumnRole) -> Vec<usize> {
    (0..roles.len()).filter(|&column| roles[column] == role).collect()
}

/// Returns a role for each of `width` columns. A final `...` repeats those from the last `g` or `re` on.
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
