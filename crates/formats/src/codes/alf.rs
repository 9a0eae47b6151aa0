//! Reads the `g_dat` file of ALF.
//!
//! It has a line `ntau nbins beta [norb] [channel]`, then ntau rows of τ, G and error, and perhaps
//! the ntau² entries of the covariance of the mean.

use acctl_physics::Kernel;

use crate::ReadError;
use crate::container::cell_table::{CellTable, FileHeader};
use crate::container::text::scan::{ScannedLine, ScannedText};
use crate::error::quoted;

/// The numbers on the first line of a `g_dat` file.
struct AlfHeader {
    points: usize,
    bins: usize,
    beta: f64,
}

/// If the text is a `g_dat` file, moves its first line and its covariance from `text` to `table`.
pub(super) fn take_header_and_covariance(
    text: &mut ScannedText,
    table: &mut CellTable,
) -> Result<(), ReadError> {
    let mut content = text.lines.iter().enumerate().filter(|(_, line)| line.has_cells());
    let Some((header_index, header_line)) = content.next() else { return Ok(()) };
    let Some((_, first_row)) = content.next() else { return Ok(()) };
    let Some(AlfHeader { points, bins, beta }) = parse_header(text.cells(header_line)) else {
        return Ok(());
    };
    if !is_row(first_row) || text.cells(first_row)[0] != 0.0 {
        return Ok(());
    }

    let below_header = &text.lines[header_index + 1..];
    let rows = below_header.iter().take(points).take_while(|line| line.width > 1).count();
    let trailing: Vec<&ScannedLine> =
        below_header[rows..].iter().filter(|line| line.has_cells()).collect();
    // If the rows go on, the first line only happened to look like a header.
    if trailing.first().is_some_and(|line| is_row(line)) {
        return Ok(());
    }
    if rows < points {
        let cause = format!("this header promises {points} rows, but {rows} follow");
        return Err(header_line.error(cause));
    }

    let covariance: Vec<f64> = trailing.iter().flat_map(|line| text.cells(line)).copied().collect();
    let wanted = points * points;
    let found = covariance.len();
    if let Some(line) = trailing.first()
        && found != wanted
    {
        return Err(line.error(format!("a covariance of {wanted} entries has only {found}")));
    }
    let kernel = kernel_of_channel(header_line)?;

    text.lines.truncate(header_index + 1 + rows);
    text.lines.remove(header_index);
    table.header = FileHeader { beta: Some(beta), is_certain: true, kernel, bins: Some(bins) };
    table.covariance = if covariance.is_empty() { None } else { Some(covariance) };
    table.notes.push("the first line is ALF's header: ntau, nbins, β".into());
    Ok(())
}

/// Reads the cells of a line as `ntau nbins beta [norb] [channel]`, if they can be that.
fn parse_header(cells: &[f64]) -> Option<AlfHeader> {
    let &[points, bins, beta, ref optional @ ..] = cells else { return None };
    let is_count = |value: f64| value.fract() == 0.0 && value >= 1.0;
    let is_header =
        is_count(points) && points >= 4.0 && is_count(bins) && beta > 0.0 && optional.len() <= 2;
    is_header.then_some(AlfHeader { points: points as usize, bins: bins as usize, beta })
}

/// Returns whether a line can be τ, G and error.
fn is_row(line: &ScannedLine) -> bool {
    line.width == 3 && line.is_numeric()
}

/// Returns the kernel for the channel that ends the header, or `None` if it names no channel.
fn kernel_of_channel(header_line: &ScannedLine) -> Result<Option<Kernel>, ReadError> {
    if header_line.is_numeric() {
        return Ok(None);
    }
    match header_line.fields().pop().as_deref() {
        None => Ok(None),
        // The particle-particle channel is continued as χ″(ω)·coth(βω/2), which has this kernel too.
        Some("P" | "P_PH" | "PP") => Ok(Some(Kernel::Fermionic)),
        Some("PH" | "PH_C") => Ok(Some(Kernel::Symmetric)),
        Some("T0") => Ok(Some(Kernel::ZeroTemperature)),
        Some(other) => Err(header_line.error(format!(
            "ALF's channel {} has a kernel that acctl lacks; it knows P, P_PH, PH, PH_C, PP and T0",
            quoted(other)
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FilePosition;

    #[test]
    fn a_header_with_too_few_rows_names_its_line() {
        let mut text = ScannedText::new("6 3 2.0 1\n0 1 1\n1 1 1\n").unwrap();
        let error = take_header_and_covariance(&mut text, &mut CellTable::default()).unwrap_err();
        assert_eq!(error.place(), Some(FilePosition::Line(1)), "{error}");
        assert!(error.to_string().contains("promises 6 rows"), "{error}");
    }
}
