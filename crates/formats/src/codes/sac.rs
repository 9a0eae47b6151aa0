//! Reads the input files of Sandvik's stochastic analytic continuation (SAC).
//!
//! `cor.dat` holds bins in one column, each below a line with a 1. Its times are in `tgrid.dat`.
//!
//! `t.in` starts with a line `β n bootstraps norm`. Then come n rows of τ, G/norm, its error, and
//! the root of one eigenvalue of its covariance. Each eigenvector follows in one column, below its
//! number.

use acctl_physics::numeric::{add_scaled, short};
use acctl_physics::{Curve, Kernel};

use super::grid::{CodeGrid, CodeResult, as_count, check_beta};
use crate::container::cell_table::CellTable;
use crate::container::text::fields::{numbered_lines, parse_row};
use crate::table::raw_curve::{MAX_COVARIANCE_POINTS, PointKind, StatedErrors};
use crate::{FilePosition, RawCurve, ReadError};

/// SAC marks zero temperature by a β of at least this.
const INFINITE_BETA: f64 = 1e10;
/// Without the times, this many marks at equal distances show that a column is a `cor.dat`.
const EVIDENT_MARKS: usize = 8;

/// Reads the table if it is a `cor.dat`, and then takes the `times` out for its curve.
pub(super) fn read_cor_dat(
    table: &CellTable,
    times: &mut Option<Vec<f64>>,
) -> Result<Option<RawCurve>, ReadError> {
    let [column] = &table.columns[..] else { return Ok(None) };
    let is_marked_every = |rows: usize| column.chunks(rows).all(|bin| bin[0] == 1.0);
    let Some(points) = times.as_ref().map(Vec::len) else {
        let rows =
            column.iter().skip(1).position(|&value| value == 1.0).map_or(0, |index| index + 1);
        if rows > Curve::MIN_POINTS && column.len() >= EVIDENT_MARKS * rows && is_marked_every(rows)
        {
            let cause =
                "it holds bins like SAC's cor.dat, so give their times, as in --tau tgrid.dat";
            return Err(ReadError::new(cause));
        }
        return Ok(None);
    };
    if points < Curve::MIN_POINTS || column.len() < 2 * (points + 1) || !is_marked_every(points + 1)
    {
        return Ok(None);
    }
    table.refuse_stray_text()?;
    let rest = column.len() % (points + 1);
    if rest > 0 {
        let cause = format!("this last bin has only {} of its {points} values", rest - 1);
        return Err(ReadError::at(table.places[column.len() - rest], cause));
    }

    let note = "this is a cor.dat of SAC, with a 1 before each bin";
    let mut grid = CodeGrid::new(PointKind::Times, times.take().unwrap_or_default(), None, note);
    grid.places = table.places[1..=points].into();
    Ok(Some(grid.curve(column.chunks(points + 1).map(|bin| bin[1..].into()).collect())))
}

pub(super) fn read_t_in(text: &str) -> CodeResult {
    let mut lines = numbered_lines(text).map(|(number, line)| (FilePosition::Line(number), line));
    let Some([beta, points, _, norm]) = lines.next().and_then(|(_, line)| parse_row(line)) else {
        return Ok(None);
    };
    let Some(points) = as_count(points).filter(|&points| points >= Curve::MIN_POINTS) else {
        return Ok(None);
    };
    let mut places = Vec::new();
    let mut rows: Vec<[f64; 4]> = Vec::new();
    for (place, line) in lines.by_ref().take(points) {
        let Some(row) = parse_row(line) else { return Ok(None) };
        places.push(place);
        rows.push(row);
    }
    let mut lines = lines.peekable();
    if lines.peek().and_then(|(_, line)| parse_row(line)) != Some([1.0]) {
        return Ok(None);
    }
    if points > MAX_COVARIANCE_POINTS {
        return Err(ReadError::new(format!(
            "a curve with a covariance may have at most {MAX_COVARIANCE_POINTS} points"
        )));
    }

    let column = |index: usize, scale: f64| -> Vec<f64> {
        rows.iter().map(|row| scale * row[index]).collect()
    };
    let entries = read_covariance(lines, &column(3, norm))?;
    let times = column(0, 1.0);
    let note = format!("this is a t.in of SAC, whose G is multiplied by its norm {}", short(norm));
    let mut grid = if beta >= INFINITE_BETA {
        CodeGrid::new(PointKind::Times, times, None, &note)
            .with_kernel(Some(Kernel::ZeroTemperature))
    } else {
        // SAC takes bosons only up to β/2, but a fermion's points may stop early as well.
        let passes_middle = times[points - 1] > 0.501 * beta;
        let mut grid = CodeGrid::new(PointKind::Times, times, Some(check_beta(beta)?), &note);
        grid.statements.is_kernel_in_doubt = true;
        grid.with_kernel(passes_middle.then_some(Kernel::Fermionic))
    };
    grid.places = places.into();

    let mut curve = grid.curve(vec![column(1, norm)]);
    curve.errors =
        StatedErrors::Covariance { entries: entries.into(), bars: Some(column(2, norm)) };
    Ok(Some(vec![curve]))
}

/// Reads the eigenvectors, and returns the covariance that has these `deviations` along them.
fn read_covariance<'a>(
    mut lines: impl Iterator<Item = (FilePosition, &'a str)>,
    deviations: &[f64],
) -> Result<Vec<f64>, ReadError> {
    let points = deviations.len();
    let mut covariance = vec![0.0; points * points];
    for (number, deviation) in (1..).zip(deviations) {
        let mut column = Vec::new();
        for (place, line) in lines.by_ref().take(points + 1) {
            let [value] = parse_row(line)
                .ok_or_else(|| ReadError::at(place, "this line must hold one number"))?;
            if column.is_empty() && value != f64::from(number) {
                return Err(ReadError::at(
                    place,
                    format!("the eigenvector {number} should start here"),
                ));
            }
            column.push(value);
        }
        if column.len() <= points {
            return Err(ReadError::new(format!(
                "the file ends before the eigenvector {number} does"
            )));
        }
        let vector = &column[1..];
        for (row, component) in covariance.chunks_mut(points).zip(vector) {
            add_scaled(row, deviation * deviation * component, vector);
        }
    }
    match lines.next() {
        Some((place, _)) => Err(ReadError::at(place, "this line follows the last eigenvector")),
        None => Ok(covariance),
    }
}
