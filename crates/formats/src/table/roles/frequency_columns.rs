//! Finds the roles of the columns of Matsubara data and Legendre coefficients, where the user gives
//! none.

use acctl_physics::numeric::{add_scaled, norm, peak};
use acctl_physics::{Axis, Kernel};

use super::axis::FoundAxis;
use super::guess::roles_of_text_columns;
use super::headings::role_of_frequency_heading;
use crate::ColumnRole::{self, Error, ErrorIm, ErrorRe, G, Im, Re};
use crate::container::cell_table::CellTable;
use crate::error::quoted;
use crate::{ReadError, ReadOptions};

const ADVICE: &str = "name the columns with --columns, as in --columns omega,re,im,error or \
                      index,im,error";
/// Errors are at most this share of the range of their values.
const LARGEST_ERROR: f64 = 0.25;

/// Guesses the roles of all columns. Headings decide if they name every column of values.
pub(super) fn guess_roles(
    table: &mut CellTable,
    found: &FoundAxis,
    are_bins: bool,
    options: &ReadOptions,
) -> Result<Vec<ColumnRole>, ReadError> {
    let mut roles = roles_of_text_columns(table)?;
    let mut rest = table.numeric_columns();
    if let Some(position) = found.position_column {
        roles[position] = if found.is_counted { ColumnRole::Index } else { ColumnRole::Omega };
        let heading_of = |column: usize| {
            table.headings.get(column).and_then(|name| role_of_frequency_heading(name))
        };
        for &column in rest.iter().filter(|&&column| column < position) {
            let is_position = heading_of(column).is_some_and(ColumnRole::is_position);
            roles[column] = if is_position { ColumnRole::Skip } else { ColumnRole::Label };
        }
        // A table may have both the index and the frequency.
        rest.retain(|&column| {
            column > position && !heading_of(column).is_some_and(ColumnRole::is_position)
        });
    }

    let named: Vec<Option<ColumnRole>> = rest
        .iter()
        .map(|&column| table.headings.get(column).and_then(|name| role_of_frequency_heading(name)))
        .collect();
    let pattern = match named.iter().copied().collect::<Option<Vec<_>>>() {
        Some(all) if all.iter().any(|role| role.is_value()) => all,
        _ => {
            let columns: Vec<&[f64]> =
                rest.iter().map(|&column| &table.columns[column][..]).collect();
            let is_complex = !table.imaginary.is_empty();
            let has_one_part = found.axis == Axis::Legendre || is_complex;
            let is_bosonic =
                found.is_fermionic == Some(false) && options.kernel != Some(Kernel::Bose);
            let pattern = if has_one_part || are_bins && is_bosonic {
                pattern_of_one_part(&columns, are_bins)
            } else {
                let has_free_sign = options.signed || options.kernel == Some(Kernel::Bose);
                pattern_of_parts(&columns, are_bins, is_bosonic, has_free_sign)
            };
            let cause =
                format!("it is not evident what the {} columns hold; {ADVICE}", roles.len());
            pattern.ok_or_else(|| ReadError::at(table.places[0], cause))?.to_vec()
        }
    };

    for ((&column, &role), name) in rest.iter().zip(pattern.iter().cycle()).zip(named) {
        roles[column] = match name {
            Some(part @ (Re | Im)) if role == G => part,
            Some(named)
                if named.is_value() != role.is_value()
                    || [named, role] == [Re, Im]
                    || [named, role] == [Im, Re] =>
            {
                let heading = quoted(&table.headings[column]);
                return Err(ReadError::new(format!(
                    "the heading {heading} does not fit its place; {ADVICE}"
                )));
            }
            _ => role,
        };
    }
    Ok(roles)
}

/// Returns whether `error` is nowhere negative, somewhere positive, and small beside the `values`
/// where the last of those is largest. Elsewhere a self-energy's errors may be far larger.
fn is_like_error(error: &[f64], values: &[&[f64]]) -> bool {
    let range = |values: &&[f64]| {
        let highest = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        values.iter().map(|value| highest - value).fold(0.0, f64::max)
    };
    let largest = LARGEST_ERROR * values.iter().map(range).fold(0.0, f64::max);
    let last = values[values.len() - 1];
    let top = (0..last.len()).max_by(|&a, &b| last[a].abs().total_cmp(&last[b].abs())).unwrap_or(0);
    !has_negative(error) && peak(error) > 0.0 && error[top] <= largest
}

fn has_negative(values: &[f64]) -> bool {
    values.iter().any(|&value| value < 0.0)
}

/// Finds the roles that repeat over columns which do not come in real and imaginary parts.
fn pattern_of_one_part(columns: &[&[f64]], are_bins: bool) -> Option<&'static [ColumnRole]> {
    let (pairs, unpaired) = columns.as_chunks::<2>();
    let is_error = |[g, error]: &[&[f64]; 2]| is_like_error(error, &[g]) || peak(error) == 0.0;
    if !are_bins && unpaired.is_empty() && !pairs.is_empty() && pairs.iter().all(is_error) {
        return Some(&[G, Error]);
    }
    let none_is_much_smaller = columns.array_windows().all(|[a, b]| peak(b) > 0.1 * peak(a));
    (none_is_much_smaller && !columns.is_empty()).then_some(&[G])
}

/// Finds the roles that repeat over the columns of Matsubara data.
///
/// If `has_free_sign` is set, an imaginary part may be small and positive, and so look like errors.
fn pattern_of_parts(
    columns: &[&[f64]],
    are_bins: bool,
    is_bosonic: bool,
    has_free_sign: bool,
) -> Option<&'static [ColumnRole]> {
    match *columns {
        [_] => return Some(&[G]),
        [g, error] if is_like_error(error, &[g]) || peak(error) == 0.0 => {
            let is_constant = error.iter().all(|&value| value == error[0]);
            return (is_constant || !has_free_sign).then_some(&[G, Error]);
        }
        [re, im, error]
            if is_like_error(error, &[re, im]) && (has_free_sign || !is_like_error(im, &[re])) =>
        {
            return Some(&[Re, Im, Error]);
        }
        // Beside a negative imaginary part, nothing but errors can follow, however large they are.
        [_, im, error] if !is_bosonic && !are_bins && has_negative(im) && !has_negative(error) => {
            return Some(&[Re, Im, Error]);
        }
        [re, first, im, second]
            if is_like_error(first, &[re, im])
                && is_like_error(second, &[re, im])
                && (peak(im) <= 100.0 * peak(second).max(peak(first))
                    || !is_like_error(im, &[re]))
                && (!is_bosonic || peak(im) < 0.1 * peak(re)) =>
        {
            return Some(&[Re, ErrorRe, Im, ErrorIm]);
        }
        [re, im, first, second]
            if is_like_error(first, &[re, im]) && is_like_error(second, &[re, im]) =>
        {
            return Some(&[Re, Im, ErrorRe, ErrorIm]);
        }
        _ => {}
    }

    // Real and imaginary parts differ from each other far more than bins do.
    let (pairs, unpaired) = columns.as_chunks::<2>();
    let are_parts = |[re, im]: &[&[f64]; 2]| {
        let mut difference = re.to_vec();
        add_scaled(&mut difference, -1.0, im);
        let is_imaginary = !is_bosonic || peak(im) < 0.1 * peak(re);
        norm(&difference) > 0.3 * norm(im) && is_imaginary && !is_like_error(im, &[re])
    };
    if unpaired.is_empty() && !pairs.is_empty() && pairs.iter().all(are_parts) {
        return Some(&[Re, Im]);
    }
    if is_bosonic || are_bins { pattern_of_one_part(columns, are_bins) } else { None }
}
