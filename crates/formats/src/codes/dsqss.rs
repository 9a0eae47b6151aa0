//! Reads the correlation functions that DSQSS writes.
//!
//! A line `P NAME = value` gives a parameter, and `R C<k>t<i> = mean error` gives the curve k at
//! the time slice i. The directed-loop solver has `NTAU` slices in the period `BETA`, and the
//! multi-worm solver states only their step `dtau`.

use super::grid::{CodeGrid, CodeResult, check_beta, check_point_count, settle_boson_kernel};
use crate::container::text::fields::numbered_lines;
use crate::number::parse_number;
use crate::table::blocks::check_curve_count;
use crate::table::raw_curve::PointKind;
use crate::{FilePosition, ReadError};

/// The first result must be among this many lines.
const MAX_HEADER_LINES: usize = 200;
const NOTE: &str = "these are correlation functions of DSQSS";

/// The lines of one curve.
#[derive(Default)]
struct CurveLines {
    number: u32,
    places: Vec<FilePosition>,
    means: Vec<f64>,
    errors: Vec<f64>,
}

pub(super) fn read(text: &str) -> CodeResult {
    let is_result =
        |line: &str| split_line(line, "R").is_some_and(|(name, _)| parse_name(name).is_some());
    if !numbered_lines(text).take(MAX_HEADER_LINES).any(|(_, line)| is_result(line)) {
        return Ok(None);
    }
    let parameter = |wanted: &str| {
        let mut parameters = numbered_lines(text).filter_map(|(_, line)| split_line(line, "P"));
        parameters
            .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
            .and_then(|(_, value)| parse_number(value))
    };

    let all_lines = read_results(text)?;
    let points = all_lines[0].means.len();
    check_point_count(points)?;
    let grid = if let Some(beta) = parameter("BETA") {
        let slices = parameter("NTAU").unwrap_or(points as f64);
        if slices != points as f64 {
            return Err(ReadError::new(format!(
                "NTAU is {slices}, but the first curve has {points} times"
            )));
        }
        CodeGrid::even_times(points, points, Some(check_beta(beta)?), NOTE)
    } else {
        let step = parameter("dtau")
            .ok_or_else(|| ReadError::new("this file of DSQSS states neither BETA nor dtau"))?;
        CodeGrid::new(
            PointKind::Times,
            (0..points).map(|slice| slice as f64 * step).collect(),
            None,
            NOTE,
        )
    };

    let mut curves = Vec::new();
    for CurveLines { number, places, means, errors } in all_lines {
        if means.len() != points {
            let cause = format!(
                "the curve C{number} has {} times, but the first has {points}",
                means.len()
            );
            return Err(ReadError::at(places[0], cause));
        }
        let mut curve = grid.curve(vec![means]).with_bars(errors).with_number("C", number.into());
        curve.places = places.into();
        curves.push(curve);
    }
    settle_boson_kernel(&mut curves, |_| true);
    Ok(Some(curves))
}

/// Splits a line that starts with `mark` into the name and what follows its `=`.
fn split_line<'a>(line: &'a str, mark: &str) -> Option<(&'a str, &'a str)> {
    let (name, value) =
        line.trim_start().strip_prefix(mark)?.strip_prefix([' ', '\t'])?.split_once('=')?;
    Some((name.trim(), value.trim()))
}

/// Returns the curve and the slice of a name such as `C3t12`.
fn parse_name(name: &str) -> Option<(u32, usize)> {
    let (curve, slice) = name.strip_prefix('C')?.split_once('t')?;
    Some((curve.parse().ok()?, slice.parse().ok()?))
}

/// Reads the results, and refuses any that is damaged or out of order.
fn read_results(text: &str) -> Result<Vec<CurveLines>, ReadError> {
    let mut curves: Vec<CurveLines> = Vec::new();
    for (line_number, line) in numbered_lines(text) {
        let place = FilePosition::Line(line_number);
        let Some((name, values)) = split_line(line, "R") else { continue };
        let Some((number, slice)) = parse_name(name) else { continue };
        let numbers: Option<Vec<f64>> =
            values.split_whitespace().take(3).map(parse_number).collect();
        let Some(&[mean, error]) = numbers.as_deref() else {
            return Err(ReadError::at(place, "a result must be a mean and its error"));
        };

        if slice == 0 && curves.last().is_none_or(|last| last.number < number) {
            curves.push(CurveLines { number, ..CurveLines::default() });
            check_curve_count(curves.len())?;
        }
        let Some(curve) =
            curves.last_mut().filter(|last| last.number == number && last.means.len() == slice)
        else {
            return Err(ReadError::at(
                place,
                format!("{name} does not follow the result before it"),
            ));
        };
        curve.places.push(place);
        curve.means.push(mean);
        curve.errors.push(error);
    }
    Ok(curves)
}
