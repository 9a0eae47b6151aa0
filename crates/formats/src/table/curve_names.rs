//! Makes the names that tell a file's curves apart. They go into the names of directories.

use std::collections::HashSet;

use crate::{Label, Labels, RawCurve};

const MAX_NAME_BYTES: usize = 48;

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
    let is_safe = |c: char| c.is_alphanumeric() || ".+-".contains(c);
    let words: Vec<&str> = text.split(|c| !is_safe(c)).filter(|word| !word.is_empty()).collect();
    let suffix = if words.is_empty() { number.to_string() } else { words.join("_") };

    if !curve.name.is_empty() {
        curve.name.push('_');
    }
    curve.name.push_str(&suffix);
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
pub(super) fn finish_names(curves: &mut [RawCurve]) {
    if let [only] = curves {
        only.name.clear();
        only.labels.clear();
        return;
    }

    let distinct: HashSet<String> = curves.iter().map(|curve| curve.name.to_lowercase()).collect();
    let are_names_usable = distinct.len() == curves.len()
        && curves.iter().all(|curve| curve.name.len() <= MAX_NAME_BYTES);
    for (number, curve) in (1_u32..).zip(curves) {
        if !are_names_usable {
            curve.name = number.to_string();
        }
        if !curve.labels.values().any(|value| matches!(value, Label::Number(_))) {
            curve.labels.insert("curve".into(), Label::Number(number.into()));
        }
    }
}
