//! Splits the rows of a table into blocks. A block's rows have the same labels, and it ends where τ
//! starts again.

use std::collections::{HashMap, HashSet};

use acctl_physics::Curve;

use super::roles::AssignedColumns;
use crate::container::cell_table::CellTable;
use crate::labels::{MAX_LABELS, beta_in_title, clipped, labels_in_line};
use crate::{Label, Labels, ReadError};

const MAX_CURVES: usize = 100_000;

/// The rows of a table over which τ runs once.
pub(super) struct RowBlock {
    pub(super) rows: Vec<usize>,
    /// Blocks with the same values in the label columns have the same group. Groups are numbered
    /// from 0, in the order in which they first appear.
    pub(super) group: usize,
    /// The labels that tell this block from the others.
    pub(super) labels: Labels,
    /// The β that the block's title states.
    pub(super) beta: Option<f64>,
}

/// Refuses a file with too many curves.
pub(crate) fn check_curve_count(count: usize) -> Result<(), ReadError> {
    if count > MAX_CURVES {
        return Err(ReadError::new(format!("a file may hold at most {MAX_CURVES} curves")));
    }
    Ok(())
}

/// Returns the blocks of a table, group by group. There is at least one.
///
/// `points` is the number of times, if they came apart from the table.
pub(super) fn find_blocks(
    table: &CellTable,
    columns: &AssignedColumns,
    points: Option<usize>,
) -> Result<Vec<RowBlock>, ReadError> {
    let g = &table.columns[columns.series[0].g];
    let mut blocks = Vec::new();
    for (group, rows) in group_rows_by_label(table, &columns.labels).into_iter().enumerate() {
        let runs = match (columns.tau, points) {
            (Some(tau), _) => split_by_times(table, &rows, &table.columns[tau]),
            (None, Some(points)) => split_by_length(&rows, points, g)?,
            (None, None) => split_at_gaps(table, &rows, g),
        };
        blocks.extend(runs.into_iter().map(|run| labelled_block(table, columns, group, run)));
        check_curve_count(blocks.len())?;
    }

    refuse_text_inside_blocks(table, &blocks)?;
    keep_labels_that_vary(&mut blocks);
    Ok(blocks)
}

/// Refuses text between two rows, unless a block starts below it and so has it as a title.
fn refuse_text_inside_blocks(table: &CellTable, blocks: &[RowBlock]) -> Result<(), ReadError> {
    let first_rows: HashSet<usize> = blocks.iter().map(|block| block.rows[0]).collect();
    for (row_below, gap) in &table.gaps {
        if let Some(error) = &gap.stray_text
            && !first_rows.contains(row_below)
        {
            return Err(error.clone());
        }
    }
    Ok(())
}

/// Drops the labels that do not tell the blocks apart.
fn keep_labels_that_vary(blocks: &mut [RowBlock]) {
    // The first title is also the file's and says much that is no label, so the names are taken
    // from the last.
    let first = &blocks[0].labels;
    let last = &blocks[blocks.len() - 1].labels;
    let varies =
        |name: &&String| blocks.iter().any(|block| block.labels.get(*name) != first.get(*name));
    let kept: Vec<String> = last.keys().filter(varies).take(MAX_LABELS).cloned().collect();

    for block in blocks {
        block.labels.retain(|name, _| kept.contains(name));
    }
}

/// Returns the rows for each combination of values in the label columns.
fn group_rows_by_label(table: &CellTable, label_columns: &[usize]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let mut group_of_key = HashMap::new();
    for row in 0..table.height() {
        let key_of_cell = |column: &usize| {
            let text = table.text_columns.get(column).map(|cells| &cells[row]);
            (table.columns[*column][row].to_bits(), text)
        };
        let key: Vec<_> = label_columns.iter().map(key_of_cell).collect();

        let group = *group_of_key.entry(key).or_insert(groups.len());
        if group == groups.len() {
            groups.push(Vec::new());
        }
        groups[group].push(row);
    }
    groups
}

/// Makes a block of these rows, with the labels of its title and of the label columns.
fn labelled_block(
    table: &CellTable,
    columns: &AssignedColumns,
    group: usize,
    rows: &[usize],
) -> RowBlock {
    let first_row = rows[0];
    let title = table.title_above(first_row);
    let mut labels: Labels = title.iter().flat_map(|line| labels_in_line(line)).collect();
    for &column in columns.labels.iter().take(MAX_LABELS) {
        let name = match table.headings.get(column) {
            Some(heading) => clipped(heading),
            None => format!("column{}", column + 1),
        };
        labels.insert(name, label_in_cell(table, column, first_row));
    }
    RowBlock { rows: rows.into(), group, labels, beta: beta_in_title(title) }
}

fn label_in_cell(table: &CellTable, column: usize, row: usize) -> Label {
    if let Some(cells) = table.text_columns.get(&column) {
        return Label::Text(clipped(&cells[row]));
    }
    let value = table.columns[column][row];
    if value.is_finite() { Label::Number(value) } else { Label::Text(value.to_string()) }
}

/// Splits the rows where τ comes back to its first value, or turns back across a gap.
fn split_by_times<'a>(table: &CellTable, rows: &'a [usize], tau: &[f64]) -> Vec<&'a [usize]> {
    // In a file with a blank line after every row, gaps say nothing.
    let gaps_matter = 2 * table.gaps.len() < table.height();

    let mut runs = Vec::new();
    let mut start = 0;
    for i in 1..rows.len() {
        let first = tau[rows[start]];
        let previous = tau[rows[i - 1]];
        let current = tau[rows[i]];
        let follows_gap = gaps_matter && table.gaps.contains_key(&rows[i]);
        let turns_back = follows_gap && (current - previous) * (previous - first) < 0.0;
        let leaves_no_lone_row = i - start > 1 && rows.len() - i > 1;
        if (current == first || turns_back) && leaves_no_lone_row {
            runs.push(&rows[start..i]);
            start = i;
        }
    }
    runs.push(&rows[start..]);
    runs
}

/// Splits the rows into runs of `points`. Each run may follow a row with a whole number that marks
/// it, such as the number of the bin.
fn split_by_length<'a>(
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

/// Splits rows without times at their gaps, if that leaves runs of one length that all start by
/// falling. Otherwise they stay one run.
fn split_at_gaps<'a>(table: &CellTable, rows: &'a [usize], g: &[f64]) -> Vec<&'a [usize]> {
    let runs: Vec<&[usize]> = rows.chunk_by(|_, next| !table.gaps.contains_key(next)).collect();
    let at_start = |run: &[usize]| g[run[0]].abs();
    let at_middle = |run: &[usize]| g[run[run.len() / 2]].abs();

    let are_curves = runs.iter().all(|run| {
        run.len() == runs[0].len()
            && run.len() >= Curve::MIN_POINTS
            && at_start(run) > at_middle(run)
    });
    // The pieces of one falling curve also fall, but each starts below the one before.
    let is_one_fall = runs.array_windows().all(|[run, next]| at_start(next) < at_middle(run));
    if are_curves && !is_one_fall { runs } else { vec![rows] }
}
