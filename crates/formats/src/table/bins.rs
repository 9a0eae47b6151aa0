//! Gathers the columns or blocks that are Monte Carlo bins of one curve.

use std::collections::{HashMap, HashSet};

use crate::container::cell_table::Table;
use crate::labels::clipped;
use crate::table::blocks::Block;
use crate::table::columns::Columns;
use crate::table::raw_curve::Errors;
use crate::{
    RawCurve, ReadError, ValueSource, table::curve_names as names, table::orientation as layout,
};

/// The columns that make one curve: a G, or its bins.
pub(crate) struct Strand {
    pub(crate) title: Option<String>,
    /// Places among the curves of [`Columns`].
    pub(crate) members: Vec<usize>,
}

/// Columns with the same tag are bins; so are all, if the user or the numbers say so.
pub(crate) fn strands(
    table: &Table,
    columns: &Columns,
    first: &Block,
    bins: Option<bool>,
) -> Result<Vec<Strand>, ReadError> {
    let count = columns.curves.len();
    let names: Vec<&str> =
        columns.curves.iter().filter_map(|c| Some(&**table.heading.get(c.0)?)).collect();
    let is_bin = |name: &&str| {
        ["bin", "sample", "cfg"].iter().any(|word| name.to_lowercase().starts_with(word))
    };
    let has_errors = columns.curves[0].1.is_some();
    let is_tagged = names.iter().collect::<HashSet<_>>().len() < names.len() && !has_errors;
    let are_bins = match bins {
        _ if count == 1 => false,
        Some(stated) => stated,
        None if has_errors || !columns.are_guessed => false,
        None if is_tagged || names.first().is_some_and(is_bin) => true,
        None if names.iter().any(|name| name.contains(char::is_alphabetic)) => false,
        None => {
            let series =
                |c: &(usize, _)| first.rows.iter().map(|&row| table.columns[c.0][row]).collect();
            layout::are_bins(&columns.curves.iter().map(series).collect::<Vec<_>>()).ok_or_else(
                || {
                    ReadError::new(format!(
                        "it is not evident whether the {count} series are bins of one curve or \
                     different curves; give --bins or --bins=false"
                    ))
                },
            )?
        }
    };
    let (mut strands, mut known) = (Vec::<Strand>::new(), HashMap::new());
    for member in 0..count {
        let title = names.get(member).copied().filter(|_| is_tagged || !are_bins);
        let key = (title, if are_bins { 0 } else { member });
        let place = *known.entry(key).or_insert(strands.len());
        if place == strands.len() {
            strands.push(Strand { title: title.map(clipped), members: Vec::new() });
        }
        strands[place].members.push(member);
    }
    Ok(strands)
}

/// Merges blocks that are bins: within each group of labels, or all if each group is one bin.
pub(crate) fn gather(
    parts: Vec<RawCurve>,
    blocks: &[Block],
    bins: Option<bool>,
) -> Result<Vec<RawCurve>, ReadError> {
    let is_alike =
        |part: &RawCurve| part.tau == parts[0].tau && part.places.len() == parts[0].places.len();
    let is_each_a_group = blocks[blocks.len() - 1].group + 1 == blocks.len();
    let are_evident = || {
        let is_one_set = is_each_a_group || blocks[blocks.len() - 1].group == 0;
        let is_bare = |part: &RawCurve| is_alike(part) && matches!(part.errors, Errors::Missing);
        let series = || parts.iter().map(|part| part.values[0].clone()).collect::<Vec<_>>();
        is_one_set
            && parts.len() > 1
            && parts.iter().all(is_bare)
            && layout::are_bins(&series()) == Some(true)
    };
    if !bins.unwrap_or_else(are_evident) {
        return Ok(parts);
    } else if parts.len() == 1 {
        return Err(ReadError::new(
            "--bins needs several columns, rows or blocks, and there is one",
        ));
    }
    let mut merged: Vec<RawCurve> = Vec::new();
    for (mut part, block) in parts.into_iter().zip(blocks) {
        match merged.get_mut(if is_each_a_group { 0 } else { block.group }) {
            Some(first) if first.tau != part.tau => {
                return Err(ReadError::at(
                    part.places[0],
                    "this bin has other times than the first",
                ));
            }
            Some(first) => {
                first.values.append(&mut part.values);
                first.labels.retain(|name, value| part.labels.get(name) == Some(value));
            }
            None => {
                if matches!(part.errors, Errors::Bars { source: ValueSource::Column, .. }) {
                    part.errors = Errors::Missing;
                }
                merged.push(part);
            }
        }
    }
    for (number, part) in (1..).zip(&mut merged) {
        part.name.clear();
        let labels = std::mem::take(&mut part.labels);
        names::extend(part, labels, None, number);
    }
    Ok(merged)
}
