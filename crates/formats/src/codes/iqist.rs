//! Reads the Green's functions, self-energies and susceptibilities of iQIST.
//!
//! Each has a block of rows for each flavour. Its times run from 0 to β.
//!
//! - `solver.green.dat` has rows of flavour, index from 1, τ, G and error. Older versions have the
//!   other spin in place of the error.
//! - `solver.grn.dat` and `solver.sgm.dat` have rows of flavour, frequency, Re, Im, and the errors
//!   of the two parts or the other spin.
//! - `solver.sp_t.dat`, `solver.ch_t.dat` and the older `solver.schi.dat` have rows of τ, χ and
//!   error, below a title `# flvr: i` or `# flvr: i flvr: j`.

use std::ops::Range;

use acctl_physics::numeric::peak;
use acctl_physics::{Curve, Kernel, linspace};

use super::grid::{CodeGrid, CodeResult, as_count, check_beta};
use crate::axis::FrequencyLadder;
use crate::container::cell_table::CellTable;
use crate::labels::labels_in_line;
use crate::table::blocks::check_curve_count;
use crate::table::raw_curve::PointKind;
use crate::{Label, RawCurve, ReadError};

/// Times are printed with six decimals, so they miss an even grid by less than this.
const TIME_ROUNDING: f64 = 2e-6;
/// The two ends of a susceptibility in time agree within this share of its largest value.
const END_TOLERANCE: f64 = 0.1;
/// A Green's function has G(0) + G(β) within this of −1.
const SUM_RULE_TOLERANCE: f64 = 0.2;
const NOTE: &str = "this is a function of iQIST, with a block for each flavour";

pub(super) fn read(table: &CellTable) -> CodeResult {
    let curves = match table.width() {
        3 => read_susceptibilities(table),
        5 => read_in_time(table),
        6 => read_in_frequency(table),
        _ => Ok(None),
    }?;
    if curves.is_some() {
        table.refuse_stray_text()?;
    }
    Ok(curves)
}

/// Returns the rows of each block that starts where `is_start` says. They must be equally many.
fn find_blocks(
    table: &CellTable,
    is_start: impl Fn(usize) -> bool,
) -> Result<Vec<Range<usize>>, ReadError> {
    let starts: Vec<usize> = (0..table.height()).filter(|&row| row == 0 || is_start(row)).collect();
    check_curve_count(starts.len())?;
    let ends = starts.iter().copied().skip(1).chain([table.height()]);
    let blocks: Vec<Range<usize>> =
        starts.iter().zip(ends).map(|(&start, end)| start..end).collect();
    match blocks.iter().find(|block| block.len() != blocks[0].len()) {
        Some(block) => {
            let cause = format!(
                "this block has {} rows, but the first has {}",
                block.len(),
                blocks[0].len()
            );
            Err(ReadError::at(table.places[block.start], cause))
        }
        None => Ok(blocks),
    }
}

/// Returns the number of rows of the first flavour, if the first column counts flavours from 1.
fn rows_of_first_flavour(table: &CellTable) -> Option<usize> {
    let flavours = &table.columns[0];
    let counts_up = flavours.array_windows().all(|&[a, b]| b == a || b == a + 1.0);
    let rows = flavours.iter().take_while(|&&flavour| flavour == 1.0).count();
    (counts_up && rows >= Curve::MIN_POINTS).then_some(rows)
}

/// Returns whether times run evenly from 0, but for their rounding.
fn are_even_from_zero(times: &[f64]) -> bool {
    let even = linspace(0.0, times[times.len() - 1], times.len());
    times[1] > 0.0
        && times.iter().zip(even).all(|(time, exact)| (time - exact).abs() < TIME_ROUNDING)
}

/// Makes the grid of a `block`, whose times are in this `column` and must be those of the first
/// block.
fn grid_of_times(
    table: &CellTable,
    column: usize,
    block: &Range<usize>,
) -> Result<CodeGrid, ReadError> {
    let times = &table.columns[column][block.clone()];
    if times != &table.columns[column][..times.len()] {
        return Err(ReadError::at(
            table.places[block.start],
            "this block has other times than the first",
        ));
    }
    let beta = check_beta(times[times.len() - 1])?;
    let mut grid = CodeGrid::even_times(times.len(), times.len() - 1, Some(beta), NOTE);
    grid.places = table.places[block.clone()].into();
    Ok(grid)
}

fn with_spin(curve: RawCurve, spin: &str) -> RawCurve {
    curve.with_label("spin", Label::from_text(spin), spin)
}

fn read_in_time(table: &CellTable) -> CodeResult {
    let [flavours, indices, times, g, last_column] = &table.columns[..] else { return Ok(None) };
    let Some(points) = rows_of_first_flavour(table) else { return Ok(None) };
    let is_counted =
        indices[..points].iter().zip(1..).all(|(&index, count)| index == f64::from(count));
    if !is_counted || !are_even_from_zero(&times[..points]) {
        return Ok(None);
    }
    // The hybridisation function has this layout too, and its ends may add up to anything.
    let is_green = (g[0] + g[points - 1] + 1.0).abs() < SUM_RULE_TOLERANCE;
    if !is_green && peak(last_column) > 0.0 {
        return Ok(None);
    }
    let has_two_spins = last_column.iter().sum::<f64>() < 0.0;

    let mut curves = Vec::new();
    for block in find_blocks(table, |row| flavours[row] != flavours[row - 1])? {
        let grid = grid_of_times(table, 2, &block)?.with_kernel(Some(Kernel::Fermionic));
        let curve_of = |column: &[f64]| {
            grid.curve(vec![column[block.clone()].into()])
                .with_number("flvr", flavours[block.start])
        };
        if has_two_spins {
            curves.extend([with_spin(curve_of(g), "up"), with_spin(curve_of(last_column), "down")]);
        } else {
            curves.push(curve_of(g).with_bars(last_column[block.clone()].into()));
        }
    }
    Ok(Some(curves))
}

fn read_in_frequency(table: &CellTable) -> CodeResult {
    let [flavours, frequencies, real, imaginary, fifth, sixth] = &table.columns[..] else {
        return Ok(None);
    };
    let Some(points) = rows_of_first_flavour(table) else { return Ok(None) };
    let is_ladder =
        FrequencyLadder::of(&frequencies[..points], None).is_some_and(|ladder| ladder.is_fermionic);
    // Other codes put each error after its part, or say what their columns are.
    if !is_ladder
        || frequencies[0] < 0.0
        || imaginary.iter().sum::<f64>() >= 0.0
        || !table.headings.is_empty()
    {
        return Ok(None);
    }
    let has_two_spins = sixth.iter().sum::<f64>() < 0.0;

    let mut curves = Vec::new();
    for block in find_blocks(table, |row| flavours[row] != flavours[row - 1])? {
        let rows = |column: &[f64]| column[block.clone()].to_vec();
        let mut grid = CodeGrid::new(PointKind::Frequencies, rows(frequencies), None, NOTE);
        grid.header.kernel = Some(Kernel::Fermionic);
        grid.places = table.places[block.clone()].into();
        let curve_of =
            |real: &[f64]| grid.curve(vec![rows(real)]).with_number("flvr", flavours[block.start]);
        if has_two_spins {
            curves.push(with_spin(curve_of(real).with_imaginary(rows(imaginary), None), "up"));
            curves.push(with_spin(curve_of(fifth).with_imaginary(rows(sixth), None), "down"));
        } else {
            curves.push(
                curve_of(real)
                    .with_bars(rows(fifth))
                    .with_imaginary(rows(imaginary), Some(rows(sixth))),
            );
        }
    }
    Ok(Some(curves))
}

/// Returns the one or two flavours that the title above a row names.
fn flavours_above(table: &CellTable, row: usize) -> Vec<usize> {
    let labels = table.title_above(row).last().into_iter().flat_map(|line| labels_in_line(line));
    let flavour = |(name, value): (String, Label)| match value {
        Label::Number(number) if name == "flvr" => as_count(number),
        _ => None,
    };
    labels.filter_map(flavour).collect()
}

fn read_susceptibilities(table: &CellTable) -> CodeResult {
    if flavours_above(table, 0).is_empty() {
        return Ok(None);
    }
    let [times, chi, errors] = &table.columns[..] else { return Ok(None) };
    let blocks = find_blocks(table, |row| !flavours_above(table, row).is_empty())?;
    let points = blocks[0].len();
    // The same layout holds a susceptibility in frequency, which does not come back at its end.
    let comes_back = (chi[0] - chi[points - 1]).abs() < END_TOLERANCE * peak(&chi[..points]);
    if points < Curve::MIN_POINTS || !comes_back || !are_even_from_zero(&times[..points]) {
        return Ok(None);
    }

    let mut curves = Vec::new();
    for block in blocks {
        let mut grid = grid_of_times(table, 0, &block)?.with_kernel(Some(Kernel::Symmetric));
        let flavours = flavours_above(table, block.start);
        grid.statements.is_signed = flavours.iter().any(|&flavour| flavour != flavours[0]);
        let mut curve = grid.curve(vec![chi[block.clone()].into()]).with_bars(errors[block].into());
        curve = curve.with_number("flvr", flavours[0] as f64);
        if let Some(&second) = flavours.get(1) {
            curve =
                curve.with_label("second_flvr", Label::Number(second as f64), &second.to_string());
        }
        curves.push(curve);
    }
    Ok(Some(curves))
}
