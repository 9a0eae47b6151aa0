//! Reads the intermediate scattering function, `isf`, of the Del Maestro group's pimc.
//!
//! Each row is a bin, with the time slices of one wave vector after those of another. The CPU
//! estimator has all slices before β, and the GPU estimator those up to β/2. The headings are the
//! times, below a line with each |q|, or else they only count the columns.

use acctl_physics::numeric::{deviation, mean};
use acctl_physics::{Curve, Kernel};

use super::grid::{CodeGrid, CodeResult, check_beta};
use crate::container::cell_table::CellTable;
use crate::number::parse_number;
use crate::table::raw_curve::PointKind;
use crate::{FilePosition, PeriodSpan, ReadError, ReadOptions};

/// A sum of columns differs from zero if it is beyond this many standard errors, when there are
/// many bins.
const SIGNIFICANT_SIGMAS: f64 = 5.0;
/// The sum must also exceed this share of its first column, which rounding in the file cannot.
const ROUNDING: f64 = 1e-7;
/// A curve ends flat if its last step is at most this share of the one before. At β/2 the exact
/// share is at most a third.
const FLAT_END: f64 = 0.45;
/// Rows whose first values scatter by over this share of their mean are no bins.
const LARGEST_SPREAD: f64 = 0.3;
const NOTE: &str = "this is an isf of pimc, with a row for each bin";

/// Reads the table if it is an `isf`. If its headings only count the columns, any `times` from a
/// second file are taken out and used.
pub(super) fn read(
    table: &CellTable,
    times: &mut Option<Vec<f64>>,
    options: &ReadOptions,
) -> CodeResult {
    let headings: Option<Vec<f64>> =
        table.headings.iter().map(|heading| parse_number(heading)).collect();
    let Some(headings) = headings.filter(|headings| headings.first() == Some(&0.0)) else {
        return Ok(None);
    };
    let width = headings.len();
    let is_marked = table.title_above(0).iter().any(|line| line.starts_with("PIMCID"));
    let first_column = &table.columns[0];
    if !is_marked && deviation(first_column) > LARGEST_SPREAD * mean(first_column).abs() {
        return Ok(None);
    }
    let are_counted = headings.iter().zip(0..).all(|(&heading, count)| heading == f64::from(count));

    let points = if are_counted {
        times.as_ref().map(Vec::len).or_else(|| longest_convex_run(table))
    } else {
        let points =
            headings[1..].iter().position(|&time| time == 0.0).map_or(width, |index| index + 1);
        Some(points)
            .filter(|&points| headings.chunks(points).all(|times| times == &headings[..points]))
    };
    let is_valid = |&points: &usize| points >= Curve::MIN_POINTS && width.is_multiple_of(points);
    // One curve below such headings could be from any program, so it needs pimc's mark.
    let points = match points.filter(is_valid) {
        Some(points) if is_marked || points < width => points,
        None if is_marked => return Err(unknown_times()),
        _ => return Ok(None),
    };
    table.refuse_stray_text()?;

    let mut grid = if !are_counted {
        if !is_whole_period(table, points) {
            return if is_marked {
                Err(ReadError::new("this file of pimc is no isf"))
            } else {
                Ok(None)
            };
        }
        let beta = headings[points - 1] * points as f64 / (points - 1) as f64;
        CodeGrid::even_times(points, points, Some(check_beta(beta)?), NOTE)
    } else if let Some(times) = times.take() {
        CodeGrid::new(PointKind::Times, times, None, NOTE)
    } else {
        let Some(span) = options.span.or_else(|| evident_span(table, points)) else {
            return Err(unknown_times());
        };
        let end = if span == PeriodSpan::Half { "up to β/2" } else { "over the period" };
        let grid = CodeGrid::even_times(points, span.steps_in_period(points), None, NOTE);
        grid.with_note(format!("each wave vector has {points} time slices {end}"))
    };
    grid.header.kernel = Some(Kernel::Symmetric);

    let count = width / points;
    let magnitudes = table.title_above(0).iter().rev().nth(1).and_then(|line| {
        line.split_whitespace()
            .map(parse_number)
            .collect::<Option<Vec<f64>>>()
            .filter(|all| all.len() == count)
    });
    let mut curves = Vec::new();
    for (index, columns) in table.columns.chunks(points).enumerate() {
        let bins =
            (0..table.height()).map(|row| columns.iter().map(|column| column[row]).collect());
        let mut curve = grid.curve(bins.collect());
        curve.places =
            (1..=points).map(|point| FilePosition::Column(index * points + point)).collect();
        curves.push(match &magnitudes {
            Some(magnitudes) => curve.with_number("q", magnitudes[index]),
            None => curve.with_number("q_index", index as f64),
        });
    }
    Ok(Some(curves))
}

fn unknown_times() -> ReadError {
    ReadError::new(
        "it is not evident which time slices each wave vector has in this isf; give the times of \
         one with --tau FILE, or read it as a plain table with --columns",
    )
}

/// Returns whether a sum of columns is clearly positive over the bins. Each term is a column's
/// index and its factor.
fn is_positive(table: &CellTable, terms: &[(usize, f64)]) -> bool {
    let bins = table.height();
    let in_bin = |row: usize| {
        terms.iter().map(|&(column, factor)| factor * table.columns[column][row]).sum()
    };
    let sums: Vec<f64> = (0..bins).map(in_bin).collect();
    let rounding = ROUNDING * table.columns[terms[0].0][0].abs();
    // The error from a few bins may be far too small by chance.
    let margin = SIGNIFICANT_SIGMAS * (1.0 + 8.0 / bins as f64);
    bins > 1 && mean(&sums) > rounding + margin * deviation(&sums) / (bins as f64).sqrt()
}

/// Returns the largest number of points that divides the columns into runs which are all convex.
///
/// A curve of a positive spectrum is convex, and the joint between two curves never is.
fn longest_convex_run(table: &CellTable) -> Option<usize> {
    let width = table.width();
    let is_concave = |&column: &usize| {
        is_positive(table, &[(column, 2.0), (column - 1, -1.0), (column + 1, -1.0)])
    };
    let concave: Vec<usize> = (1..width - 1).filter(is_concave).collect();
    let is_at_joint = |column: usize, points: usize| {
        column.is_multiple_of(points) || (column + 1).is_multiple_of(points)
    };
    let mut lengths =
        (Curve::MIN_POINTS..=width).rev().filter(|&points| width.is_multiple_of(points));
    lengths.find(|&points| concave.iter().all(|&column| is_at_joint(column, points)))
}

/// Returns the span that every run of this many `points` has, if that is evident.
fn evident_span(table: &CellTable, points: usize) -> Option<PeriodSpan> {
    match (is_whole_period(table, points), is_half_period(table, points)) {
        (true, false) => Some(PeriodSpan::Open),
        (false, true) => Some(PeriodSpan::Half),
        _ => None,
    }
}

/// Returns whether each run is its own mirror image, given that it stops a step short of β.
fn is_whole_period(table: &CellTable, points: usize) -> bool {
    let mut columns = (0..table.width()).filter(|column| !column.is_multiple_of(points));
    columns.all(|column| {
        let mirror = column + points - 2 * (column % points);
        !is_positive(table, &[(column, 1.0), (mirror, -1.0)])
    })
}

/// Returns whether each run never rises above its middle again, and ends flat.
fn is_half_period(table: &CellTable, points: usize) -> bool {
    (points - 1..table.width()).step_by(points).all(|last| {
        let has_steep_end =
            is_positive(table, &[(last, -1.0), (last - 1, 1.0 + FLAT_END), (last - 2, -FLAT_END)]);
        !has_steep_end && !is_positive(table, &[(last, 1.0), (last - points / 2, -1.0)])
    })
}
