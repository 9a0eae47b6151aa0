//! The rows of a table that belong together: those with the same labels, up to where τ starts again.

use std::collections::{HashMap, HashSet};

use acctl_physics::Curve;

use crate::container::cell_table::Table;
use crate::labels::{self, clipped};
use crate::table::columns::Columns;
use crate::{Label, Labels, ReadError};

pub(crate) struct Block {
    pub(crate) rows: Vec<usize>,
    /// Blocks with the same values in the label columns have the same group.
    pub(crate) group: usize,
    /// Those that tell it from other blocks.
    pub(crate) labels: Labels,
    pub(crate) beta: Option<f64>,
}

/// `points` is the length of a curve, if the times came apart from the table.
pub(crate) fn find(
    table: &Table,
    columns: &Columns,
    points: Option<usize>,
) -> Result<Vec<Block>, ReadError> {
    let mut blocks = Vec::new();
    for (group, rows) in groups(table, &columns.labels).into_iter().enumerate() {
        let runs = match (columns.tau, points) {
            (Some(tau), _) => by_times(table, &rows, &table.columns[tau]),
            (None, Some(points)) => by_length(&rows, points, &table.columns[columns.curves[0].0])?,
            (None, None) => by_gaps(table, &rows, &table.columns[columns.curves[0].0]),
        };
        blocks.extend(runs.into_iter().map(|run| block(table, columns, group, run)));
        crate::table::cut::admit(blocks.len())?;
    }
    let starts: HashSet<usize> = blocks.iter().map(|block| block.rows[0]).collect();
    let mut inside = table.gaps.iter().filter(|(row, _)| !starts.contains(row));
    if let Some(stray) = inside.find_map(|(_, gap)| gap.stray.clone()) {
        return Err(stray);
    }
    // The first title is also the file's, and says much that is no label.
    let (first, last) = (blocks[0].labels.clone(), blocks[blocks.len() - 1].labels.clone());
    let varies = |name: &&String| blocks.iter().any(|b| b.labels.get(*name) != first.get(*name));
    let kept: Vec<&String> = last.keys().filter(varies).take(labels::MAX_LABELS).collect();
    blocks.iter_mut().for_each(|block| block.labels.retain(|name, _| kept.contains(&name)));
    Ok(blocks)
}

fn cell(table: &Table, column: usize, row: usize) -> Label {
    match (table.words.get(&column), table.columns[column][row]) {
        (Some(cells), _) => Label::Text(clipped(&cells[row])),
        (None, value) if value.is_finite() => Label::Number(value),
        (None, value) => Label::Text(value.to_string()),
    }
}

fn groups(table: &Table, labels: &[usize]) -> Vec<Vec<usize>> {
    let (mut groups, mut known) = (Vec::<Vec<usize>>::new(), HashMap::new());
    for row in 0..table.rows() {
        let key =
            |k: &usize| (table.columns[*k][row].to_bits(), table.words.get(k).map(|w| &w[row]));
        let group =
            *known.entry(labels.iter().map(key).collect::<Vec<_>>()).or_insert(groups.len());
        groups.resize(known.len(), Vec::new());
        groups[group].push(row);
    }
    groups
}

fn block(table: &Table, columns: &Columns, group: usize, rows: &[usize]) -> Block {
    let title = table.gaps.get(&rows[0]).map_or(&[][..], |gap| &gap.title);
    let mut labels: Labels = title.iter().flat_map(|line| labels::pairs(line)).collect();
    for &k in columns.labels.iter().take(labels::MAX_LABELS) {
        let name = table.heading.get(k).map_or(format!("column{}", k + 1), |name| clipped(name));
        labels.insert(name, cell(table, k, rows[0]));
    }
    Block { rows: rows.into(), group, labels, beta: labels::beta(title) }
}

/// A curve ends where τ comes back to its first value, or turns back across a gap.
fn by_times<'a>(table: &Table, rows: &'a [usize], tau: &[f64]) -> Vec<&'a [usize]> {
    // In a file with a blank line after every row, gaps say nothing.
    let is_gap = |row: usize| 2 * table.gaps.len() < table.rows() && table.gaps.contains_key(&row);
    let (mut runs, mut start) = (Vec::new(), 0);
    for k in 1..rows.len() {
        let [first, before, now] = [start, k - 1, k].map(|k| tau[rows[k]]);
        let turns = is_gap(rows[k]) && (now - before) * (before - first) < 0.0;
        if k - start > 1 && (now == first || turns) && rows.len() - k > 1 {
            runs.push(&rows[start..k]);
            start = k;
        }
    }
    runs.push(&rows[start..]);
    runs
}

/// Runs of a known length, each of which may follow a whole number that marks it.
fn by_length<'a>(
    rows: &'a [usize],
    points: usize,
    g: &[f64],
) -> Result<Vec<&'a [usize]>, ReadError> {
    let is_marked = |run: &[usize]| run.len() > points && g[run[0]].fract() == 0.0;
    if rows.len() > points + 1 && rows.chunks(points + 1).all(is_marked) {
        Ok(rows.chunks(points + 1).map(|run| &run[1..]).collect())
    } else if points > 0 && rows.len().is_multiple_of(points) {
        Ok(rows.chunks(points).collect())
    } else {
        Err(ReadError::new(format!("there are {points} times, but {} values", rows.len())))
    }
}

/// With no times, gaps part curves if they leave runs of one length that all start by falling.
fn by_gaps<'a>(table: &Table, rows: &'a [usize], g: &[f64]) -> Vec<&'a [usize]> {
    let runs: Vec<&[usize]> = rows.chunk_by(|_, next| !table.gaps.contains_key(next)).collect();
    let is_curve = |run: &&[usize]| {
        run.len() == runs[0].len()
            && run.len() >= Curve::MIN_POINTS
            && g[run[0]].abs() > g[run[run.len() / 2]].abs()
    };
    let is_one_fall = runs.array_windows().all(|[a, b]| g[b[0]].abs() < g[a[a.len() / 2]].abs());
    if runs.iter().all(is_curve) && !is_one_fall { runs } else { vec![rows] }
}
