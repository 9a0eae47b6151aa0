//! What the numbers themselves show of a table: which way its curves run, and whether they are
//! different curves or bins of one.

use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{add_scaled, deviation, dot, mean, median, norm};

use crate::container::cell_table::Table;
use crate::{ColumnRole, ReadError, ReadOptions, TableOrientation};

/// Whether the values start as a grid of times does: evenly, or rising from 0.
pub(crate) fn is_like_times(values: &[f64]) -> bool {
    let [first, second, ..] = *values else { return false };
    let step = second - first;
    let run = values.array_windows().take_while(|[a, b]| (b - a) * step > 0.0);
    let steps: Vec<f64> = run.map(|[a, b]| b - a).collect();
    let is_even = steps.iter().all(|other| (other / step - 1.0).abs() < 0.05);
    let lowest = first.min(values[steps.len()]);
    steps.len() >= 3 && (lowest == 0.0 || is_even && (0.0..1.5 * step.abs()).contains(&lowest))
}

/// Whether a column holds each value for several rows, as q does beside τ and G.
pub(crate) fn is_like_label(values: &[f64]) -> bool {
    values.len() >= 4 && values.chunk_by(|a, b| a == b).all(|run| run.len() >= 4)
}

/// The table with a point in each row, and whether it had to be turned. `points` is their number, if the times came apart.
pub(crate) fn orient(
    table: Table,
    points: Option<usize>,
    options: &ReadOptions,
) -> Result<(Table, bool), ReadError> {
    let layout = options.layout.or_else(|| evident(&table, points, options)).ok_or_else(|| {
        ReadError::new(format!(
            "it is not evident which way τ runs in these {} × {} values; give --layout rows if \
             each row is a curve or a bin, and --layout columns if each column is",
            table.rows(),
            table.columns.len()
        ))
    })?;
    if layout == TableOrientation::Columns {
        return Ok((table, false));
    }
    let mut table = table.transposed()?;
    table.notes.push("the points lie along the rows, which are taken as columns".into());
    Ok((table, true))
}

fn evident(
    table: &Table,
    points: Option<usize>,
    options: &ReadOptions,
) -> Option<TableOrientation> {
    let columns: Vec<&[f64]> = table.numeric().iter().map(|&k| &table.columns[k][..]).collect();
    let (height, width) = (table.rows(), columns.len());
    let row = |i: usize| columns.iter().map(|column| column[i]).collect::<Vec<f64>>();
    let one_of = |down: bool, across: bool| {
        (down != across).then_some(if down {
            TableOrientation::Columns
        } else {
            TableOrientation::Rows
        })
    };
    let named = options.columns.len();
    let by_size = one_of(height >= 4 || width <= height, width >= 4 || width > height)
        .or(points.and_then(|points| one_of(height == points, width == points)))
        .or(one_of(named == table.columns.len(), named == height)
            .filter(|_| !options.columns.contains(&ColumnRole::Repeat)));
    by_size.or_else(|| {
        let first = columns.iter().find(|column| !is_like_label(column));
        let is_headed =
            table.heading.iter().any(|name| crate::table::columns::named(name).is_some());
        if is_headed || first.is_some_and(|column| is_like_times(column)) {
            return Some(TableOrientation::Columns);
        } else if is_like_times(&row(0)) {
            return Some(TableOrientation::Rows);
        }
        // G changes far more along τ than from one bin or curve to the next.
        let down = deviation(&(0..height).map(|i| mean(&row(i))).collect::<Vec<_>>());
        let across = deviation(&columns.iter().map(|column| mean(column)).collect::<Vec<_>>());
        // A few columns of unlike things, such as τ, G and errors, also differ more than rows do.
        one_of(
            width <= 8 && height > width || down > 3.0 * across,
            width > 8 && across > 3.0 * down,
        )
    })
}

/// Whether series of one length are bins of one curve, if that is evident. Bins differ a little, in
/// no order, and by something rough; curves differ by something smooth.
pub(crate) fn are_bins(series: &[Vec<f64>]) -> Option<bool> {
    let (centre, count) = (mean_of(series), series.len());
    let mut apart = series.to_vec();
    apart.iter_mut().for_each(|one| add_scaled(one, -1.0, &centre));
    let squares: f64 = apart.iter().map(|one| dot(one, one)).sum();
    let size = (squares / count as f64).sqrt() / norm(&centre);
    let order = apart.array_windows().map(|[a, b]| dot(a, b)).sum::<f64>() / squares;
    // Fourth differences, which white noise leaves at √70 times its size.
    let rough = |i: usize| {
        let bends = apart.iter().map(|one| dot(&one[i..i + 5], &[1.0, -4.0, 6.0, -4.0, 1.0]));
        let own: f64 = apart.iter().map(|one| one[i + 2] * one[i + 2]).sum();
        (bends.map(|bend| bend * bend).sum::<f64>() / (70.0 * own + 1e-300)).sqrt()
    };
    let rough = (centre.len() >= 5).then(|| median((0..=centre.len() - 5).map(rough)))?;
    if count >= 8 && size < 0.5 && (rough > 0.5 || rough > 0.1 && order < 0.4) {
        Some(true)
    } else {
        (size > 0.05 && rough < if count < 8 { 0.2 } else { 0.05 }).then_some(false)
    }
}
