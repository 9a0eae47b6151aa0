//! Tells the labels of a manifest that are quantities from those that only look like numbers.

use std::collections::HashMap;

use crate::Label;
use crate::number::is_number;

/// A whole number with more digits than this may not survive as an `f64`.
const MAX_EXACT_DIGITS: usize = 15;

/// Returns whether a cell is a code of digits, such as the run `007` or a long seed.
fn is_code(cell: &str) -> bool {
    let is_padded = cell.len() > 1 && cell.starts_with('0');
    cell.bytes().all(|byte| byte.is_ascii_digit()) && (is_padded || cell.len() > MAX_EXACT_DIGITS)
}

/// Returns whether the numbers among a column's `cells` are quantities. They are not if one is a
/// code, or if two with decimals differ only in their last zeros, as the versions `1.1` and `1.10`
/// do.
pub(crate) fn holds_quantities(cells: impl Iterator<Item = String>) -> bool {
    let mut spellings = HashMap::new();
    for cell in cells.filter(|cell| is_number(cell)) {
        let significant = cell.trim_end_matches('0');
        let has_decimals = significant.contains('.') && !significant.ends_with('.');
        if is_code(&cell)
            || has_decimals
                && *spellings.entry(significant.to_owned()).or_insert(cell.len()) != cell.len()
        {
            return false;
        }
    }
    true
}

/// Reads one cell. As in a spreadsheet, an apostrophe before a number makes it text.
pub(crate) fn read_label(cell: &str, is_quantity: bool) -> Label {
    match cell.strip_prefix('\'') {
        Some(text) if is_number(text) => Label::Text(text.into()),
        _ if is_quantity => Label::from_text(cell),
        _ => Label::Text(cell.into()),
    }
}
