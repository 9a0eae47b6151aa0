//! The names that tell a file's curves apart. They go into the names of directories.

use std::collections::HashSet;

use crate::{Label, Labels, RawCurve};

const MAX_BYTES: usize = 48;

/// Adds labels to a part, and to its name its title, or else those labels, or else its number.
pub(crate) fn extend(part: &mut RawCurve, labels: Labels, title: Option<&str>, number: usize) {
    let spelt = labels.iter().map(|(name, value)| match value {
        _ if name.starts_with("column") => value.to_string(),
        Label::Number(_) => format!("{name}{value}"),
        Label::Text(_) => format!("{name}_{value}"),
    });
    let text = title.map_or_else(|| spelt.collect::<Vec<_>>().join("_"), |t| t.replace('=', ""));
    let words = text.split(|c: char| !c.is_alphanumeric() && !".+-".contains(c));
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    let text = if words.is_empty() { number.to_string() } else { words.join("_") };
    part.name = if part.name.is_empty() { text } else { format!("{}_{text}", part.name) };
    part.labels.extend(labels);
}

/// A lone curve has no name. Others are numbered if their names are long or alike, and get their
/// number as a label if they have no other.
pub(crate) fn settle(parts: &mut [RawCurve]) {
    if let [only] = parts {
        return (only.name, only.labels) = Default::default();
    }
    let mut seen = HashSet::new();
    let is_fit =
        |part: &RawCurve| part.name.len() <= MAX_BYTES && seen.insert(part.name.to_lowercase());
    let are_fit = parts.iter().all(is_fit);
    for (number, part) in (1_u32..).zip(parts) {
        if !are_fit {
            part.name = number.to_string();
        }
        if !part.labels.values().any(|value| matches!(value, Label::Number(_))) {
            part.labels.insert("curve".into(), Label::Number(number.into()));
        }
    }
}
