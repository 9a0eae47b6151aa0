//! Guesses the roles of a table's columns from their order and their values, where neither the user
//! nor the headings give them.

use acctl_physics::numeric::{mean, median, norm, peak};

use super::headings::role_of_heading;
use crate::container::cell_table::{CellTable, MAX_IMAGINARY_SHARE};
use crate::error::quoted;
use crate::table::heuristics::{has_few_values, is_like_label, is_like_times};
use crate::{ColumnRole, ReadError};

/// This ends each error that a wrong guess at the columns may have caused.
pub(crate) const COLUMNS_ADVICE: &str =
    "name the columns with --columns, as in --columns tau,g,skip, or tau,g,... for many curves";

/// The roles that repeat over the columns after τ.
struct RolePattern {
    roles: &'static [ColumnRole],
    /// This tells the user why any columns are skipped.
    note: Option<&'static str>,
}

impl RolePattern {
    const ONLY_G: Self = Self { roles: &[ColumnRole::G], note: None };
    const G_AND_ERROR: Self = Self { roles: &[ColumnRole::G, ColumnRole::Error], note: None };
    const WITH_RELATIVE_ERROR: Self = Self {
        roles: &[ColumnRole::G, ColumnRole::Error, ColumnRole::Skip],
        note: Some("the last column is the relative error, and is skipped"),
    };
    const WITH_IMAGINARY_PART: Self = Self {
        roles: &[ColumnRole::G, ColumnRole::Error, ColumnRole::Skip, ColumnRole::Skip],
        note: Some("the last two columns are zero within errors, like Im G, and are skipped"),
    };
    const REAL_AND_IMAGINARY: Self = Self {
        roles: &[ColumnRole::G, ColumnRole::Skip],
        note: Some("the column after G scatters about zero, like Im G, and is skipped"),
    };
    const REAL_IMAGINARY_AND_ERROR: Self = Self {
        roles: &[ColumnRole::G, ColumnRole::Skip, ColumnRole::Error],
        ..Self::REAL_AND_IMAGINARY
    };
    const TWO_CURVES: Self = Self {
        roles: &[ColumnRole::G],
        note: Some("the last column is like a second G, and unlike errors"),
    };
}

/// Guesses the roles, taking the order to be any labels, then τ, and then the values.
///
/// `has_times` says that the times came apart from the table, and `are_bins` that its series are
/// known to be bins. A note in `table` explains each column that is skipped.
pub(super) fn guess_roles(
    table: &mut CellTable,
    has_times: bool,
    are_bins: bool,
) -> Result<Vec<ColumnRole>, ReadError> {
    let mut roles = roles_of_text_columns(table)?;
    let values = |column: usize| table.columns[column].as_slice();

    let numeric = table.numeric_columns();
    let (label_columns, mut rest) = numeric.split_at(count_leading_labels(table, &numeric));
    for &column in label_columns {
        roles[column] = ColumnRole::Label;
    }

    // Most files hold just τ, G and perhaps errors, so that order needs no further evidence.
    let is_usual = rest.len() <= 3 && !has_times && !are_bins;
    if rest.len() > 1 && (is_usual || is_like_times(values(rest[0]))) {
        roles[rest[0]] = ColumnRole::Tau;
        rest = &rest[1..];

        let after_tau = values(rest[0]);
        if after_tau[0] == 0.0 && after_tau.is_sorted_by(|a, b| a < b) {
            return Err(ReadError::new(format!(
                "column {} rises from 0, like τ and unlike G; {COLUMNS_ADVICE}",
                rest[0] + 1
            )));
        }
    }

    let names: Vec<&String> =
        rest.iter().filter_map(|&column| table.headings.get(column)).collect();
    let columns: Vec<&[f64]> = rest.iter().map(|&column| values(column)).collect();
    let pattern = if differ_only_in_numbers(&names) || (are_bins && columns.len() > 2) {
        RolePattern::ONLY_G
    } else if let Some(pattern) = find_pattern(&columns, is_usual) {
        pattern
    } else {
        let count = roles.len();
        let cause = format!(
            "it is not evident what the {count} columns hold; {COLUMNS_ADVICE}; give --axis if the \
             points are no times"
        );
        return Err(ReadError::at(table.places[0], cause));
    };
    for (&column, &role) in rest.iter().zip(pattern.roles.iter().cycle()) {
        roles[column] = role;
    }

    check_against_headings(&table.headings, &roles)?;
    table.notes.extend(pattern.note.map(String::from));
    Ok(roles)
}

/// Returns a role for every column: `Label` for text with few values, and `Skip` for all others.
pub(super) fn roles_of_text_columns(table: &mut CellTable) -> Result<Vec<ColumnRole>, ReadError> {
    let mut roles = vec![ColumnRole::Skip; table.width()];
    for (&column, cells) in &table.text_columns {
        if has_few_values(cells) {
            roles[column] = ColumnRole::Label;
        } else if column > 0 && cells[0].contains(|c: char| c.is_ascii_digit()) {
            // These may be numbers in an unknown spelling, which must not vanish in silence.
            let cell = quoted(&cells[0]);
            let cause = format!("{cell} is not a number; to skip it, {COLUMNS_ADVICE}");
            return Err(ReadError::at(table.places[0], cause));
        } else {
            table.notes.push(format!("column {} is text, and is skipped", column + 1));
        }
    }
    Ok(roles)
}

/// Counts the labels with which the `numeric` columns start. They count only if τ and at least one
/// more column follow.
fn count_leading_labels(table: &CellTable, numeric: &[usize]) -> usize {
    let count = numeric.iter().take_while(|&&column| is_like_label(&table.columns[column])).count();
    match numeric[count..] {
        [tau, _, ..] if is_like_times(&table.columns[tau]) => count,
        _ => 0,
    }
}

/// Refuses guessed roles that a heading contradicts.
fn check_against_headings(headings: &[String], roles: &[ColumnRole]) -> Result<(), ReadError> {
    for (heading, &role) in headings.iter().zip(roles) {
        if role != ColumnRole::Skip && role_of_heading(heading).is_some_and(|named| named != role) {
            return Err(ReadError::new(format!(
                "the heading {} does not fit the order τ, G, error; {COLUMNS_ADVICE}",
                quoted(heading)
            )));
        }
    }
    Ok(())
}

/// Returns whether several headings differ only in their numbers, as `q=0.1` and `q=0.2` do.
fn differ_only_in_numbers(names: &[&String]) -> bool {
    let letters = |name: &str| name.replace(|c: char| c.is_ascii_digit() || ".,-".contains(c), "");
    names.len() > 1 && names.iter().all(|name| letters(name) == letters(names[0]))
}

/// Finds the pattern of the columns after τ from their values, if it is evident.
fn find_pattern(columns: &[&[f64]], is_usual: bool) -> Option<RolePattern> {
    let (pairs, unpaired) = columns.as_chunks::<2>();
    if unpaired.is_empty()
        && !pairs.is_empty()
        && pairs.iter().all(|[g, next]| scatters_about_zero(g, next))
    {
        return Some(RolePattern::REAL_AND_IMAGINARY);
    }
    match *columns {
        [g, second] if is_usual && is_second_curve(g, second) => {
            return Some(RolePattern::TWO_CURVES);
        }
        [g, imaginary, error] if scatters_about_zero(g, imaginary) && can_be_error_of(g, error) => {
            return Some(RolePattern::REAL_IMAGINARY_AND_ERROR);
        }
        [g, error] if is_usual || can_be_error_of(g, error) => {
            return Some(RolePattern::G_AND_ERROR);
        }
        [g, error, third] if is_relative_error(g, error, third) => {
            return Some(RolePattern::WITH_RELATIVE_ERROR);
        }
        // One column is like errors, but nothing tells what the other is.
        [g, second, third] if can_be_error_of(g, second) || can_be_error_of(g, third) => {
            return None;
        }
        [g, error, third, fourth] if is_imaginary_part(g, error, third, fourth) => {
            return Some(RolePattern::WITH_IMAGINARY_PART);
        }
        _ => {}
    }

    if are_pairs_of_g_and_error(columns) {
        return Some(RolePattern::G_AND_ERROR);
    }
    let none_is_much_smaller = columns.array_windows().all(|[a, b]| peak(b) > 0.1 * peak(a));
    none_is_much_smaller.then_some(RolePattern::ONLY_G)
}

/// Returns whether `values` are far smaller than `g`, and have each sign at a fifth of the points
/// or more.
fn scatters_about_zero(g: &[f64], values: &[f64]) -> bool {
    let has_sign =
        |sign: f64| 5 * values.iter().filter(|&&value| sign * value > 0.0).count() >= values.len();
    has_sign(1.0) && has_sign(-1.0) && peak(values) < MAX_IMAGINARY_SHARE * peak(g)
}

/// Returns whether `second` is a curve like `g`, as that of the other spin is.
///
/// Its ends must add up to about the same, and both must dip between their ends. Errors so large
/// would also make `g` scatter.
fn is_second_curve(g: &[f64], second: &[f64]) -> bool {
    let ends = |values: &[f64]| values[0] + values[values.len() - 1];
    let dips = |values: &[f64]| {
        let middle = &values[values.len() / 4..values.len() - values.len() / 4];
        mean(middle).abs() < 0.45 * ends(values).abs()
    };
    let third_differences = g.array_windows().map(|[a, b, c, d]| (d - 3.0 * c + 3.0 * b - a).abs());
    let is_smooth = g.len() >= 8
        && median(third_differences) < 0.5 * median(second.iter().map(|value| value.abs()));
    let is_alike = (0.6..1.7).contains(&(ends(second) / ends(g))) && dips(g) && dips(second);
    is_alike && (is_smooth || ends(second) < 0.0 || (ends(second) / ends(g) - 1.0).abs() < 0.05)
}

/// Returns whether `error` is nowhere negative, and at most half as large as `g`.
fn can_be_error_of(g: &[f64], error: &[f64]) -> bool {
    !error.iter().any(|&value| value < 0.0) && peak(error) <= 0.5 * peak(g)
}

/// Returns whether |`relative` × `g`| is within 2 % of `error` at over 80 % of the points.
fn is_relative_error(g: &[f64], error: &[f64], relative: &[f64]) -> bool {
    let agrees = |&i: &usize| ((relative[i] * g[i]).abs() / error[i] - 1.0).abs() < 0.02;
    10 * (0..g.len()).filter(agrees).count() > 8 * g.len()
}

/// Returns whether the last two columns are like Im G and its errors: far smaller than G, zero
/// within those errors, and with errors not much larger than those of G.
fn is_imaginary_part(g: &[f64], error: &[f64], imaginary: &[f64], its_error: &[f64]) -> bool {
    can_be_error_of(g, error)
        && norm(imaginary) <= 3.0 * norm(its_error)
        && can_be_error_of(g, its_error)
        && peak(imaginary) < 0.1 * peak(g)
        && peak(its_error) <= 3.0 * peak(error)
}

/// Returns whether the columns alternate between a large G and its small errors.
fn are_pairs_of_g_and_error(columns: &[&[f64]]) -> bool {
    let (pairs, unpaired) = columns.as_chunks::<2>();
    unpaired.is_empty()
        && pairs.iter().all(|[g, error]| can_be_error_of(g, error))
        && pairs.array_windows().all(|[[_, error], [next_g, _]]| peak(next_g) > 2.0 * peak(error))
}
