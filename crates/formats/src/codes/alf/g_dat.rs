//! Reads the `g_dat` file of ALF.
//!
//! It has a line `ntau nbins beta [norb] [channel]`, then ntau rows of τ, G and error, and perhaps
//! the ntau² entries of the covariance of the mean.

use super::channel::kernel_of_channel;
use crate::ReadError;
use crate::container::cell_table::{CellTable, FileHeader};
use crate::container::text::find_table::find_table;
use crate::container::text::scan::{ScannedLine, ScannedText};

/// A time counts as β/2 within this share of β.
const HALF_ROUNDING: f64 = 1e-9;

/// The numbers on the first line of a `g_dat` file.
struct AlfHeader {
    points: usize,
    bins: usize,
    beta: f64,
}

/// Returns the table of a `g_dat` file. Any other text is left as it is.
pub(crate) fn read(text: &mut ScannedText) -> Result<Option<CellTable>, ReadError> {
    let mut content = text.lines.iter().enumerate().filter(|(_, line)| line.has_cells());
    let Some((header_index, header_line)) = content.next() else { return Ok(None) };
    let Some((_, first_row)) = content.clone().next() else { return Ok(None) };
    let Some(AlfHeader { points, bins, beta }) = parse_header(text.cells(header_line)) else {
        return Ok(None);
    };
    if !is_row(first_row) || text.cells(first_row)[0] != 0.0 {
        return Ok(None);
    }

    // Comments may stand among the rows, and do not count as such.
    let row_lines = content.clone().take(points).take_while(|(_, line)| line.width > 1);
    let rows = row_lines.clone().count();
    let last_row_index = row_lines.last().map_or(header_index, |(index, _)| index);
    let trailing: Vec<&ScannedLine> = content.skip(rows).map(|(_, line)| line).collect();
    // If the rows go on, the first line only happened to look like a header.
    if trailing.first().is_some_and(|line| is_row(line)) {
        return Ok(None);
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
        return Err(line.error(format!("the covariance needs {wanted} entries, and has {found}")));
    }
    let last_word = header_line.fields().pop().filter(|_| !header_line.is_numeric());
    let channel = last_word.unwrap_or_default().to_uppercase();
    let kernel = kernel_of_channel(&channel).map_err(|cause| header_line.error(cause))?;

    text.lines.truncate(last_row_index + 1);
    text.lines.remove(header_index);
    let stated = CellTable {
        header: FileHeader { beta: Some(beta), is_certain: true, kernel, bins: Some(bins) },
        covariance: if covariance.is_empty() { None } else { Some(covariance) },
        notes: vec!["the first line is ALF's header: ntau, nbins, β".into()],
        ..CellTable::default()
    };
    let mut table = find_table(text, stated)?;
    let is_first_half =
        table.columns[0].iter().all(|&time| time <= beta / 2.0 + HALF_ROUNDING * beta);
    if channel == "P_PH" && is_first_half && table.width() == 3 && table.height() == points {
        add_mirror_images(&mut table, beta);
    }
    Ok(Some(table))
}

/// Completes a curve of which ALF writes only the first half, because G(β − τ) = G(τ).
///
/// Without the second half, nothing would say that the spectrum is even. Each measurement then
/// stands twice, with half its weight. A covariance with correlations is doubled here, whereas
/// independent errors are scaled by √2 later, when the noise is worked out.
fn add_mirror_images(table: &mut CellTable, beta: f64) {
    let points = table.height();
    let has_image = |row: &usize| table.columns[0][*row] < beta / 2.0 - HALF_ROUNDING * beta;
    let rows: Vec<usize> = (0..points).chain((0..points).rev().filter(has_image)).collect();
    table.columns = (0..3).map(|column| table.values_at(column, &rows)).collect();
    table.columns[0][points..].iter_mut().for_each(|time| *time = beta - *time);
    table.places = rows.iter().map(|&row| table.places[row]).collect();
    table.notes.push("the channel P_PH has G(β − τ) = G(τ), which gives the second half".into());

    if let Some(covariance) = &mut table.covariance {
        let is_diagonal = covariance
            .iter()
            .enumerate()
            .all(|(index, &entry)| entry == 0.0 || index % (points + 1) == 0);
        let factor: f64 = if is_diagonal { 1.0 } else { 2.0 };
        let entry = |index: usize| {
            let [i, j] = [index / rows.len(), index % rows.len()];
            let is_in_one_half = (i < points) == (j < points);
            if is_in_one_half { factor * covariance[rows[i] * points + rows[j]] } else { 0.0 }
        };
        *covariance = (0..rows.len() * rows.len()).map(entry).collect();
        table.columns[2].iter_mut().for_each(|error| *error *= factor.sqrt());
    }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FilePosition;

    #[test]
    fn a_header_with_too_few_rows_names_its_line() {
        let mut text = ScannedText::new("6 3 2.0 1\n0 1 1\n1 1 1\n").unwrap();
        let error = read(&mut text).unwrap_err();
        assert_eq!(error.place(), Some(FilePosition::Line(1)), "{error}");
        assert!(error.to_string().contains("promises 6 rows"), "{error}");
    }
}
