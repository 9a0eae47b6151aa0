//! Labels such as q or T, and finding them in titles and headings.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::container::text::fields::number;

/// Of a label's name or text.
pub(crate) const MAX_BYTES: usize = 100;
pub(crate) const MAX_LABELS: usize = 16;

pub type Labels = BTreeMap<String, Label>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Label {
    Number(f64),
    Text(String),
}

pub(crate) fn clipped(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_BYTES)].into()
}

impl Label {
    pub(crate) fn of(text: &str) -> Self {
        let value = number(text).filter(|value| value.is_finite());
        value.map_or_else(|| Self::Text(clipped(text)), Self::Number)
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

/// Each `name = value` or `name: value` in a line. A value in brackets is kept whole.
pub(crate) fn pairs(line: &str) -> impl Iterator<Item = (String, Label)> {
    let pair = |(at, _): (usize, &str)| {
        let is_name = |c: char| c.is_alphanumeric() || c == '_';
        let name = line[..at].trim_end().rsplit(|c| !is_name(c)).next()?;
        let rest = line[at + 1..].trim_start();
        let value = match rest.starts_with(['(', '[']) {
            true => rest.split_inclusive([')', ']']).next()?,
            false => rest.split([' ', '\t', ';', ')', ']']).next()?.trim_end_matches(','),
        };
        // In `q=1,T=2` the comma separates; in `q=1,5` it does not.
        let is_whole = number(value).is_some() || rest.starts_with(['(', '[']);
        let value = if is_whole { value } else { value.split(',').next()? };
        let is_pair = name.starts_with(char::is_alphabetic) && !value.is_empty();
        is_pair.then(|| (clipped(name), Label::of(value)))
    };
    line.match_indices(['=', ':']).take(MAX_LABELS).filter_map(pair)
}

/// The labels in a column's heading: its pairs, or its number, as in `q0.5` or `0.5`.
pub(crate) fn of_heading(heading: &str) -> Vec<(String, Label)> {
    let found: Vec<_> = pairs(heading).collect();
    let (name, rest) = heading.split_at(heading.find(|c: char| !c.is_alphabetic()).unwrap_or(0));
    match Label::of(rest.trim_start_matches(['_', ' '])) {
        value @ Label::Number(_) if found.is_empty() => {
            vec![(if name.is_empty() { "heading" } else { name }.into(), value)]
        }
        _ => found,
    }
}

pub(crate) fn is_beta(name: &str) -> bool {
    name.eq_ignore_ascii_case("beta") || name == "β"
}

/// The last β that a title states.
pub(crate) fn beta(title: &[String]) -> Option<f64> {
    let stated = |line: &String| {
        let spaced = line.trim().split_once(char::is_whitespace);
        let spaced = spaced.map(|(name, value)| (name.to_owned(), Label::of(value.trim())));
        spaced.into_iter().chain(pairs(line)).find_map(|pair| match pair {
            (name, Label::Number(beta)) if is_beta(&name) && beta > 0.0 => Some(beta),
            _ => None,
        })
    };
    title.iter().rev().find_map(stated)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pairs_are_found_in_the_usual_spellings() {
        let line = "G(q=0,5) flvr:   3, k = (0, 1) T=2,orbital=dxy at 12:30";
        let found: Vec<String> =
            pairs(line).map(|(name, value)| format!("{name} {value}")).collect();
        assert_eq!(found, ["q 0.5", "flvr 3", "k (0, 1)", "T 2", "orbital dxy"]);
        for line in ["beta 2.5", "Beta=2.5D0 U=4", "run 7, β: 2,5"] {
            assert_eq!(beta(&[line.into()]), Some(2.5), "{line}");
        }
    }
}
