//! Makes the names that tell a file's curves apart. They go into the names of directories.

use std::collections::HashSet;

use crate::{Label, Labels, RawCurve};

/// The curves of a table are numbered if a name would be longer than this.
pub(crate) const MAX_TABLE_NAME_BYTES: usize = 48;

impl RawCurve {
    /// Adds to the name what is fit for a directory's name in `text`, and returns whether anything
    /// was.
    pub(crate) fn extend_name(&mut self, text: &str) -> bool {
        let is_safe = |c: char| c.is_alphanumeric() || ".+-".contains(c);
        let length_before = self.name.len();
        for word in text.split(|c| !is_safe(c)).filter(|word| !word.is_empty()) {
            if !self.name.is_empty() {
                self.name.push('_');
            }
            self.name.push_str(word);
        }
        self.name.len() > length_before
    }
}

/// Adds `labels` to a curve, and adds to its name the `heading`, or else those labels.
///
/// If that leaves nothing fit for a directory's name, it adds `number` instead.
pub(super) fn extend_name_and_labels(
    curve: &mut RawCurve,
    labels: Labels,
    heading: Option<&str>,
    number: usize,
) {
    let text = match heading {
        Some(heading) => heading.replace('=', ""),
        None => spell_labels(&labels),
    };
    if !curve.extend_name(&text) {
        curve.extend_name(&number.to_string());
    }
    curve.labels.extend(labels);
}

/// Spells labels as in `orbital_dxy_q0.5`.
fn spell_labels(labels: &Labels) -> String {
    let mut words = Vec::new();
    for (name, value) in labels {
        // A label column without a heading is called `columnN`, which tells the user nothing.
        if name.starts_with("column") {
            words.push(value.to_string());
        } else if matches!(value, Label::Number(_)) {
            words.push(format!("{name}{value}"));
        } else {
            words.push(format!("{name}_{value}"));
        }
    }
    words.join("_")
}

/// Gives the curves of a file their final names.
///
/// A lone curve has no name and no labels. Several are numbered from 1 if any name is too long, or
/// if two differ at most in case. A curve with no numeric label gets its number as one.
pub(crate) fn finish_names(curves: &mut [RawCurve], max_name_bytes: usize) {
    if let [only] = curves {
        only.name.clear();
        only.labels.clear();
        return;
    }

    let distinct: HashSet<String> = curves.iter().map(|curve| curve.name.to_lowercase()).collect();
    let are_names_usable = distinct.len() == curves.len()
        && curves.iter().all(|curve| curve.name.len() <= max_name_bytes);
    for (number, curve) in (1_u32..).zip(curves) {
        if !are_names_usable {
            curve.name = number.to_string();
        }
        if !curve.labels.values().any(|value| matches!(value, Label::Number(_))) {
            curve.labels.insert("curve".into(), Label::Number(number.into()));
        }
    }
}
