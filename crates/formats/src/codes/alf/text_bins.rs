//! Reads the raw bins that ALF writes as text, in a file such as `SpinZ_tau`.
//!
//! A bin starts with a line `sign orbitals cells times Δτ`, and a complex background `(re,im)` for
//! each orbital. Then each momentum has a line `kx ky`, and a complex value for each time, row and
//! column.

use super::bins::AlfBins;
use crate::codes::grid::{CodeGrid, CodeResult, as_count, check_beta, check_point_count};
use crate::container::cell_table::MAX_FILE_VALUES;
use crate::container::text::fields::{numbered_lines, parse_row};
use crate::number::parse_number;
use crate::table::matrix::MAX_MATRIX_SIZE;
use crate::{FilePosition, ReadError};

pub(crate) fn read(text: &str) -> CodeResult {
    let mut first_lines = numbered_lines(text).map(|(_, line)| line);
    let Some(first_line) = first_lines.next() else { return Ok(None) };
    if first_lines.next().and_then(real_part).is_none() {
        return Ok(None);
    }
    if parse_row::<3>(first_line).is_some() {
        return Err(ReadError::new(
            "these bins of ALF are at equal times; give a file whose name ends in _tau",
        ));
    }
    let Some([_, shape @ ..]) = parse_row::<5>(first_line) else { return Ok(None) };
    let [orbitals, cells, times, step] = shape;
    let [Some(orbitals @ 1..=MAX_MATRIX_SIZE), Some(cells @ 1..), Some(times)] =
        [orbitals, cells, times].map(as_count)
    else {
        let cause = format!(
            "ALF's header must count 1 to {MAX_MATRIX_SIZE} orbitals, its cells and its times"
        );
        return Err(ReadError::new(cause));
    };
    check_point_count(times)?;
    // Δτ was rounded for printing, so β is rounded to 12 digits to recover the value that was
    // meant.
    let beta =
        check_beta(format!("{:.11e}", step * (times - 1) as f64).parse().unwrap_or(f64::NAN))?;

    let mut bins = AlfBins {
        orbitals,
        cells,
        momenta: Vec::new(),
        signs: Vec::new(),
        backgrounds: Vec::new(),
        values: Vec::new(),
    };
    let mut lines = numbered_lines(text);
    while let Some((line_number, header)) = lines.next() {
        let start = FilePosition::Line(line_number);
        match parse_row::<5>(header) {
            Some([sign, own_shape @ ..]) if own_shape == shape => bins.signs.push(sign),
            _ => {
                return Err(ReadError::at(
                    start,
                    "a bin with the sizes of the first should start here",
                ));
            }
        }
        read_bin(&mut BinLines { lines: &mut lines, start }, times, &mut bins)?;
    }

    let note = "these are raw bins of ALF, whose header gives Δτ";
    let curves =
        bins.into_curves(&CodeGrid::even_times(times, times - 1, Some(beta), note), None)?;
    if curves.is_empty() {
        return Err(ReadError::new("these bins of ALF are all zero"));
    }
    Ok(Some(curves))
}

/// The lines below the header of a bin, which is at `start`.
struct BinLines<'a, 't> {
    lines: &'a mut dyn Iterator<Item = (usize, &'t str)>,
    start: FilePosition,
}

impl BinLines<'_, '_> {
    /// Parses the next line, which must hold what `expected` describes.
    fn next<T>(
        &mut self,
        parse: impl Fn(&str) -> Option<T>,
        expected: &str,
    ) -> Result<T, ReadError> {
        let Some((number, line)) = self.lines.next() else {
            return Err(ReadError::at(
                self.start,
                "the file ends within the bin that starts here; remove that bin",
            ));
        };
        parse(line).ok_or_else(|| {
            ReadError::at(FilePosition::Line(number), format!("this line should hold {expected}"))
        })
    }
}

fn read_bin(lines: &mut BinLines, times: usize, bins: &mut AlfBins) -> Result<(), ReadError> {
    let complex = "a complex number, as (re,im)";
    for _ in 0..bins.orbitals {
        bins.backgrounds.push(lines.next(real_part, complex)?);
    }
    for cell in 0..bins.cells {
        let known = bins.momenta.get(cell).copied();
        let same_momentum =
            |line: &str| parse_row(line).filter(|&k| known.is_none_or(|known| known == k));
        let momentum = lines.next(same_momentum, "a momentum, in the order of the first bin")?;
        bins.momenta.extend(known.is_none().then_some(momentum));
        for _ in 0..times * bins.orbitals * bins.orbitals {
            bins.values.push(lines.next(real_part, complex)?);
        }
        if bins.values.len() > MAX_FILE_VALUES {
            return Err(ReadError::new(format!(
                "a file may hold at most {MAX_FILE_VALUES} values"
            )));
        }
    }
    Ok(())
}

/// Returns the real part of a line that is `(re,im)`.
fn real_part(line: &str) -> Option<f64> {
    let (real, imaginary) = line.trim().strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
    parse_number(imaginary.trim()).and(parse_number(real.trim()))
}
