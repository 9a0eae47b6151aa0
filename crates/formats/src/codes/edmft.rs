//! Reads the Green's functions and self-energies of eDMFT.
//!
//! A row has a Matsubara frequency, and then a real and an imaginary part for each orbital. The
//! solver's `Gf.out` and `Sig.out` start with `# nf=…`. The self-energies `sig.inp`, `sig.out` and
//! `Sig.average` start with `# s_oo= […]`, and the last may go on with the deviation of each
//! column.

use acctl_physics::Kernel;

use super::grid::{CodeGrid, CodeResult};
use crate::ReadError;
use crate::container::cell_table::CellTable;
use crate::table::matrix::tie_stated_elements;
use crate::table::raw_curve::PointKind;

/// At its last frequency, a Green's function has iωG within this of 1.
const TAIL_TOLERANCE: f64 = 0.2;

pub(super) fn read(table: &CellTable) -> CodeResult {
    let title = table.title_above(0);
    let constants = title.iter().find_map(|line| line.strip_prefix("s_oo="));
    let is_of_solver = title.first().is_some_and(|line| line.starts_with("nf="));
    let [frequencies, parts @ ..] = &table.columns[..] else { return Ok(None) };
    let has_pairs = !parts.is_empty() && parts.len().is_multiple_of(2);
    if !(constants.is_some() || is_of_solver) || !has_pairs || frequencies[0] == 0.0 {
        return Ok(None);
    }
    table.refuse_stray_text()?;
    if frequencies[0] < 0.0 {
        return Err(ReadError::new("this function of eDMFT is on the real axis already"));
    }

    let has_deviations = constants.is_some_and(|list| has_deviations(list, parts));
    let (parts, deviations) =
        parts.split_at(if has_deviations { parts.len() / 2 } else { parts.len() });
    let (pairs, _) = parts.as_chunks::<2>();

    let last = frequencies.len() - 1;
    let has_tail_of_g = |[real, imaginary]: &[Vec<f64>; 2]| {
        (frequencies[last] * imaginary[last] + 1.0).abs() < TAIL_TOLERANCE
            && real[last].abs() < -imaginary[last]
    };
    let mut grid = CodeGrid::new(
        PointKind::Frequencies,
        frequencies.clone(),
        None,
        "this is a function of eDMFT",
    );
    grid.header.kernel = Some(Kernel::Fermionic);
    grid.places = table.places.as_slice().into();
    grid.statements.is_self_energy = constants.is_some() || !pairs.iter().any(has_tail_of_g);

    let mut curves = Vec::new();
    for (index, [real, imaginary]) in pairs.iter().enumerate() {
        let mut curve = grid.curve(vec![real.clone()]).with_number("orbital", (index + 1) as f64);
        if has_deviations {
            curve = curve.with_bars(deviations[2 * index].clone());
        }
        let curve = curve.with_imaginary(imaginary.clone(), deviations.get(2 * index + 1).cloned());
        curves.extend(tie_stated_elements(&[curve], 1));
    }
    if curves.is_empty() {
        return Err(ReadError::new(
            "this function of eDMFT is zero, as before the first iteration",
        ));
    }
    Ok(Some(curves))
}

/// Returns whether the second half of the `parts` are the deviations of the first. The list of
/// `constants` has an entry for each orbital.
fn has_deviations(constants: &str, parts: &[Vec<f64>]) -> bool {
    if constants.contains(']') {
        return parts.len() == 4 * constants.split(',').count();
    }
    // A long list is cut short in the title. Im Σ is negative, though, and no deviation is.
    let second_half = || parts[parts.len() / 2..].iter().flatten();
    parts.len().is_multiple_of(4)
        && second_half().all(|&value| value >= 0.0)
        && second_half().any(|&value| value > 0.0)
}
