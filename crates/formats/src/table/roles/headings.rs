//! Finds the roles of a table's columns from their headings.

use crate::ColumnRole;
use crate::container::cell_table::CellTable;
use crate::table::heuristics::has_few_values;

const ERROR_WORDS: [&str; 4] = ["error", "err", "stderr", "sem"];

/// Returns the role that a heading plainly names. A unit or an argument in brackets is ignored.
pub(crate) fn role_of_heading(heading: &str) -> Option<ColumnRole> {
    let lowercase = heading.to_lowercase();
    let name = lowercase.split(['(', '[']).next()?.trim();
    match name {
        "tau" | "τ" | "tau/beta" | "τ/β" => Some(ColumnRole::Tau),
        "g" | "gtau" | "g_tau" | "isf" | "itcf" | "re" | "reg" | "re_g" => Some(ColumnRole::G),
        "im" | "img" | "im_g" | "index" => Some(ColumnRole::Skip),
        "sigma" | "σ" | "dg" | "δg" => Some(ColumnRole::Error),
        _ => names_absolute_error(name).then_some(ColumnRole::Error),
    }
}

/// Returns whether a lowercase name has a word for an error, and none that makes it a relative one.
fn names_absolute_error(name: &str) -> bool {
    let words = || name.split(['_', ' ', '.']);
    words().any(|word| ERROR_WORDS.contains(&word)) && !words().any(|word| word.starts_with("rel"))
}

/// Returns the roles of all columns, if the headings name G and leave no column in doubt.
pub(super) fn roles_from_headings(table: &CellTable) -> Option<Vec<ColumnRole>> {
    let first_g =
        table.headings.iter().position(|name| role_of_heading(name) == Some(ColumnRole::G))?;

    let mut roles = Vec::new();
    for (column, name) in table.headings.iter().enumerate() {
        let role = role_of_heading(name).or_else(|| role_of_unknown(table, column, first_g))?;
        roles.push(role);
    }

    let count = |role| roles.iter().filter(|&&other| other == role).count();
    let errors = count(ColumnRole::Error);
    let errors_fit = errors == 0 || errors == count(ColumnRole::G);
    let times_fit = count(ColumnRole::Tau) == 1 || roles.len() == 1;
    (errors_fit && times_fit).then_some(roles)
}

/// Returns the role of a column whose heading names none, if it is plainly a label or of no use.
fn role_of_unknown(table: &CellTable, column: usize, first_g: usize) -> Option<ColumnRole> {
    if let Some(cells) = table.text_columns.get(&column) {
        return Some(if has_few_values(cells) { ColumnRole::Label } else { ColumnRole::Skip });
    }
    if table.headings[column].is_empty() {
        return Some(ColumnRole::Skip);
    }
    // After G, a column of few values may be rounded errors under a name that is not known here.
    let bits: Vec<u64> = table.columns[column].iter().map(|value| value.to_bits()).collect();
    (column < first_g && has_few_values(&bits)).then_some(ColumnRole::Label)
}

/// Returns the role that a heading names in a table of any axis.
pub(super) fn role_of_frequency_heading(heading: &str) -> Option<ColumnRole> {
    use ColumnRole::{Error, ErrorIm, ErrorRe, Im, Re};
    let lowercase = heading.to_lowercase();
    let name = lowercase.split(['(', '[']).next()?.trim().replace(['_', '\\', '$', '{', '}'], "");
    let is_frequency = |name: &str| {
        let stem = name.strip_suffix(['n', 'm', 'ₙ']).unwrap_or(name);
        ["omega", "w", "ω", "nu", "ν", "freq", "frequency", "matsubara"].contains(&stem)
    };
    if is_frequency(&name) || name.strip_prefix('i').is_some_and(is_frequency) {
        return Some(ColumnRole::Omega);
    }
    if ["n", "l", "index"].contains(&&*name) {
        return Some(ColumnRole::Index);
    }

    let plain = role_of_heading(heading);
    let is_error = plain == Some(Error) || name.contains("err") || name.starts_with('d');
    let part = name.replace("error", "").replace("err", "").replace("std", "");
    let part = part.strip_prefix('d').unwrap_or(&part);
    let is_real = part.starts_with("re") && !part.starts_with("rel") || lowercase.ends_with("_re");
    let is_imaginary = part.starts_with("im") || lowercase.ends_with("_im");
    match (is_real, is_imaginary, is_error) {
        (true, false, false) => Some(Re),
        (true, false, true) => Some(ErrorRe),
        (false, true, false) => Some(Im),
        (false, true, true) => Some(ErrorIm),
        _ => plain,
    }
}
