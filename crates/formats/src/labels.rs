//! Defines the labels of a curve, such as q or T, and finds them in titles and headings.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::number::{is_number, parse_number};

/// A label's name, and its text, have at most this many bytes.
pub(crate) const MAX_LABEL_BYTES: usize = 100;
/// At most this many labels are taken from one source, such as a line or a set of columns.
pub const MAX_LABELS: usize = 16;

/// The labels of a curve, by name.
pub type Labels = BTreeMap<String, Label>;

/// The value of a label, which tells a curve from the others of its file or campaign.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Label {
    /// A finite number, such as a momentum or a temperature.
    Number(f64),
    /// Anything else, such as the name of an orbital.
    Text(String),
}

impl Label {
    /// Makes a number of the text if it spells a finite one, and otherwise keeps it as text.
    pub(crate) fn from_text(text: &str) -> Self {
        match parse_number(text) {
            Some(value) if value.is_finite() => Self::Number(value),
            _ => Self::Text(clipped(text)),
        }
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(value) if (1e-6..1e15).contains(&value.abs()) || *value == 0.0 => {
                write!(f, "{value}")
            }
            Self::Number(value) => write!(f, "{value:e}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

/// Cuts text to at most [`MAX_LABEL_BYTES`].
pub(crate) fn clipped(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_LABEL_BYTES)].into()
}

/// Yields each `name = value` or `name: value` in a line. A value in brackets is kept whole.
pub(crate) fn labels_in_line(line: &str) -> impl Iterator<Item = (String, Label)> {
    let separators = line.match_indices(['=', ':']).take(MAX_LABELS);
    separators.filter_map(|(at, _)| label_around(line, at))
}

/// Returns the name before the `=` or `:` at the byte offset `separator`, and the value after it.
fn label_around(line: &str, separator: usize) -> Option<(String, Label)> {
    let is_in_name = |c: char| c.is_alphanumeric() || c == '_';
    let name = line[..separator].trim_end().rsplit(|c| !is_in_name(c)).next()?;

    let rest = line[separator + 1..].trim_start();
    let value = if rest.starts_with(['(', '[']) {
        rest.split_inclusive([')', ']']).next()?
    } else {
        let word = rest.split([' ', '\t', ';', ')', ']']).next()?.trim_end_matches(',');
        // In `q=1,5` the comma is a decimal mark; in `q=1,T=2` it separates two labels.
        if is_number(word) { word } else { word.split(',').next()? }
    };

    if !name.starts_with(char::is_alphabetic) || value.is_empty() {
        return None;
    }
    Some((clipped(name), Label::from_text(value)))
}

/// Returns the labels in a column's heading. These are its `name=value` pairs, or else its number,
/// as in `q0.5` or `0.5`.
pub(crate) fn labels_in_heading(heading: &str) -> Vec<(String, Label)> {
    let pairs: Vec<_> = labels_in_line(heading).collect();
    if !pairs.is_empty() {
        return pairs;
    }

    let name_length = heading.find(|c: char| !c.is_alphabetic()).unwrap_or(0);
    let (name, rest) = heading.split_at(name_length);
    let name = if name.is_empty() { "heading" } else { name };
    match Label::from_text(rest.trim_start_matches(['_', ' '])) {
        value @ Label::Number(_) => vec![(name.into(), value)],
        Label::Text(_) => Vec::new(),
    }
}

/// Returns whether a name is a spelling of β.
pub(crate) fn is_beta(name: &str) -> bool {
    name.eq_ignore_ascii_case("beta") || name == "β"
}

/// Returns the β of the last line of a title that states a positive one.
pub(crate) fn beta_in_title(title: &[String]) -> Option<f64> {
    title.iter().rev().find_map(|line| beta_in_line(line))
}

fn beta_in_line(line: &str) -> Option<f64> {
    // A whole line may also be a name and a value with only a space between, as in `beta 2.5`.
    let two_words = line.trim().split_once(char::is_whitespace);
    let spaced = two_words.map(|(name, value)| (name.to_owned(), Label::from_text(value.trim())));

    for (name, value) in spaced.into_iter().chain(labels_in_line(line)) {
        if let Label::Number(beta) = value
            && is_beta(&name)
            && beta > 0.0
        {
            return Some(beta);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pairs_are_found_in_the_usual_spellings() {
        let line = "G(q=0,5) flvr:   3, k = (0, 1) T=2,orbital=dxy at 12:30";
        let found: Vec<String> =
            labels_in_line(line).map(|(name, value)| format!("{name} {value}")).collect();
        assert_eq!(found, ["q 0.5", "flvr 3", "k (0, 1)", "T 2", "orbital dxy"]);
        for line in ["beta 2.5", "Beta=2.5D0 U=4", "run 7, β: 2,5"] {
            assert_eq!(beta_in_title(&[line.into()]), Some(2.5), "{line}");
        }
    }
}
