//! Gives the roles of columns the meaning that they have on the table's axis.

use acctl_physics::numeric::{mean, peak};
use acctl_physics::{Axis, Kernel, Warning};

use super::axis::FoundAxis;
use crate::container::cell_table::{CellTable, MAX_IMAGINARY_SHARE};
use crate::table::raw_curve::PointKind;
use crate::{ColumnRole, ReadError, ReadOptions};

/// Says which part each plain column of real Matsubara data is, and records the statistic.
///
/// A lone part is the imaginary one for fermions, and the real one for bosons. Where nothing else
/// tells those apart, a large imaginary part or a lone negative one marks fermions.
pub(super) fn settle_parts(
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
    let mut is_guess_in_doubt = false;
    let is_like_fermion = match (real, imaginary) {
        (Some(real), Some(imaginary)) => {
            options.self_energy || peak(imaginary) > MAX_IMAGINARY_SHARE * peak(real)
        }
        (Some(values), None) => {
            let is_negative = values[values.len() - 1] + values[values.len() / 2] < 0.0;
            is_guess_in_doubt = plain.is_some() && is_negative;
            is_guess_in_doubt && !falls_as_boson(values)
        }
        (None, _) => true,
    };
    let stated = options.stated_kernel().map(|kernel| kernel == Kernel::Fermionic);
    let is_fermionic = found.is_fermionic.or(stated).unwrap_or(is_like_fermion);
    if is_guess_in_doubt && found.is_fermionic.or(stated).is_none() {
        let taken = if is_fermionic { "a fermion's Im G" } else { "a boson's −χ" };
        let message = format!(
            "the values are negative and have no frequencies, and were taken for {taken}; state \
             that with --kernel fermionic or --kernel symmetric"
        );
        table.warnings.push(Warning::new("ambiguous_kernel", message));
    }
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

/// Returns whether the values fall too fast for a fermion's Im G. The mean of their last quarter is
/// 0.41 of that of their second quarter if they fall as 1/n, and 0.17 if they fall as a boson's
/// 1/n².
fn falls_as_boson(values: &[f64]) -> bool {
    let quarter = values.len() / 4;
    let ratio = mean(&values[3 * quarter..4 * quarter]) / mean(&values[quarter..2 * quarter]);
    (0.0..0.3).contains(&ratio)
}

/// Gives the roles the names that they have on the axis, and returns what the positions are.
pub(super) fn settle_positions(
    roles: &mut [ColumnRole],
    found: &FoundAxis,
) -> Result<PointKind, ReadError> {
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
