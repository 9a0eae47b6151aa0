//! Which column of a table is τ, which hold curves and which their errors.

use std::collections::HashSet;
use std::hash::Hash;

use acctl_physics::numeric::{norm, peak};

use crate::container::cell_table::Table;
use crate::error::quoted;
use crate::table::orientation::{is_like_label, is_like_times};
use crate::{ColumnRole, ReadError};

pub(crate) const HOW: &str = "name the columns with --columns, as in --columns tau,g,skip, or \
                              tau,g,... for many curves";

pub(crate) struct Columns {
    /// As `--columns` would give them.
    pub(crate) roles: Vec<ColumnRole>,
    pub(crate) tau: Option<usize>,
    pub(crate) labels: Vec<usize>,
    /// The column of each G, and that of its errors.
    pub(crate) curves: Vec<(usize, Option<usize>)>,
    /// The roles come from the order of the columns alone.
    pub(crate) are_guessed: bool,
}

/// `has_times` if those came apart from the table.
pub(crate) fn assign(
    table: &mut Table,
    has_times: bool,
    are_bins: bool,
    given: &[ColumnRole],
) -> Result<Columns, ReadError> {
    let (roles, are_guessed) = if !given.is_empty() {
        (stated(given, table.columns.len())?, false)
    } else if let Some(roles) = headed(table) {
        (roles, false)
    } else {
        (guessed(table, has_times, are_bins)?, true)
    };
    let all = |role| (0..roles.len()).filter(|&k| roles[k] == role).collect::<Vec<usize>>();
    let (tau, g, errors) = (all(ColumnRole::Tau), all(ColumnRole::G), all(ColumnRole::Error));
    if tau.len() > 1 || g.is_empty() || !(errors.is_empty() || errors.len() == g.len()) {
        return Err(ReadError::new(
            "--columns must name g, tau at most once, and an error for each g or for none",
        ));
    }
    if let Some(cells) = tau.iter().chain(&g).chain(&errors).find_map(|k| table.words.get(k)) {
        return Err(not_a_number(table, &cells[0], ""));
    }
    let curves = g.iter().enumerate().map(|(n, &k)| (k, errors.get(n).copied())).collect();
    let (tau, labels) = (tau.first().copied(), all(ColumnRole::Label));
    Ok(Columns { tau, labels, curves, are_guessed, roles: shortened(roles) })
}

fn not_a_number(table: &Table, cell: &str, advice: &str) -> ReadError {
    ReadError::at(table.places[0], format!("{} is not a number{advice}", quoted(cell)))
}

/// `...` repeats the roles from the last `g` on.
fn stated(roles: &[ColumnRole], count: usize) -> Result<Vec<ColumnRole>, ReadError> {
    let mut all = roles.to_vec();
    if all.pop_if(|role| *role == ColumnRole::Repeat).is_some() {
        let unit = all[all.iter().rposition(|&role| role == ColumnRole::G).unwrap_or(0)..].to_vec();
        while all.len() < count && !unit.is_empty() {
            all.extend(&unit);
        }
    }
    match all.len() {
        _ if all.contains(&ColumnRole::Repeat) => {
            Err(ReadError::new("in --columns, ... comes last"))
        }
        named if named == count => Ok(all),
        named => Err(ReadError::new(format!(
            "--columns names {named} columns, but the file has {count}"
        ))),
    }
}

/// With `...` for a tail that repeats, so that the record of a wide table stays short.
fn shortened(mut roles: Vec<ColumnRole>) -> Vec<ColumnRole> {
    let mut starts = (0..roles.len()).filter(|&k| roles[k] == ColumnRole::G);
    if let (Some(first), Some(second)) = (starts.next(), starts.next())
        && roles[first..].chunks(second - first).all(|unit| unit == &roles[first..second])
    {
        roles.truncate(second);
        roles.push(ColumnRole::Repeat);
    }
    roles
}

/// The role that a heading plainly names.
pub(crate) fn named(heading: &str) -> Option<ColumnRole> {
    let name = heading.to_lowercase();
    let name = name.split(['(', '[']).next()?.trim();
    let words = || name.split(['_', ' ', '.']);
    let is_error = |word: &str| ["error", "err", "stderr", "sem"].contains(&word);
    match name {
        "tau" | "τ" | "tau/beta" | "τ/β" => Some(ColumnRole::Tau),
        "g" | "gtau" | "g_tau" | "isf" | "itcf" | "re" | "reg" | "re_g" => Some(ColumnRole::G),
        "im" | "img" | "im_g" | "index" => Some(ColumnRole::Skip),
        _ if words().any(|word| word.starts_with("rel")) => None,
        "sigma" | "σ" | "dg" | "δg" => Some(ColumnRole::Error),
        _ => words().any(is_error).then_some(ColumnRole::Error),
    }
}

/// The roles, if the heading names G, and every other column by name or as a label.
fn headed(table: &Table) -> Option<Vec<ColumnRole>> {
    let first_g = table.heading.iter().position(|name| named(name) == Some(ColumnRole::G))?;
    let role = |(k, name): (usize, &String)| match (named(name), table.words.get(&k)) {
        (Some(role), _) => Some(role),
        (None, Some(cells)) if has_few_values(cells) => Some(ColumnRole::Label),
        (None, Some(_)) => Some(ColumnRole::Skip),
        (None, None) if name.is_empty() => Some(ColumnRole::Skip),
        // After G, a column of few values may be rounded errors under a name that is not known here.
        (None, None) => {
            let bits: Vec<u64> = table.columns[k].iter().map(|value| value.to_bits()).collect();
            (k < first_g && has_few_values(&bits)).then_some(ColumnRole::Label)
        }
    };
    let roles: Vec<ColumnRole> =
        table.heading.iter().enumerate().map(role).collect::<Option<_>>()?;
    let count = |role| roles.iter().filter(|&&other| other == role).count();
    let fits = [0, count(ColumnRole::G)].contains(&count(ColumnRole::Error));
    (fits && (count(ColumnRole::Tau) == 1 || roles.len() == 1)).then_some(roles)
}

fn has_few_values<T: Eq + Hash>(cells: &[T]) -> bool {
    4 * cells.iter().collect::<HashSet<_>>().len() <= cells.len()
}

/// Labels, τ, and then the values.
fn guessed(
    table: &mut Table,
    has_times: bool,
    are_bins: bool,
) -> Result<Vec<ColumnRole>, ReadError> {
    let mut roles = vec![ColumnRole::Skip; table.columns.len()];
    for (&k, cells) in &table.words {
        if has_few_values(cells) {
            roles[k] = ColumnRole::Label;
        } else if k > 0 && cells[0].contains(|c: char| c.is_ascii_digit()) {
            return Err(not_a_number(table, &cells[0], &format!("; to skip it, {HOW}")));
        } else {
            table.notes.push(format!("column {} is text, and is skipped", k + 1));
        }
    }
    let (numeric, values) = (table.numeric(), |k: &usize| &table.columns[*k][..]);
    let labels = numeric.iter().take_while(|k| is_like_label(values(k))).count();
    let is_long = numeric.len() >= labels + 2 && is_like_times(values(&numeric[labels]));
    let (labels, mut rest) = numeric.split_at(if is_long { labels } else { 0 });
    labels.iter().for_each(|&k| roles[k] = ColumnRole::Label);
    let is_usual = rest.len() <= 3 && !has_times && !are_bins;
    if rest.len() > 1 && (is_usual || is_like_times(values(&rest[0]))) {
        (roles[rest[0]], rest) = (ColumnRole::Tau, &rest[1..]);
        if values(&rest[0])[0] == 0.0 && values(&rest[0]).is_sorted_by(|a, b| a < b) {
            let cause = format!("column {} rises from 0, like τ and unlike G; {HOW}", rest[0] + 1);
            return Err(ReadError::new(cause));
        }
    }
    let names: Vec<&str> = rest.iter().filter_map(|&k| Some(&**table.heading.get(k)?)).collect();
    let columns: Vec<&[f64]> = rest.iter().map(values).collect();
    let (unit, note) = match is_series(&names) || are_bins && columns.len() > 2 {
        true => (&[ColumnRole::G][..], None),
        false => pattern(&columns, is_usual).ok_or_else(|| {
            let cause = format!("it is not evident what the {} columns hold; {HOW}", roles.len());
            ReadError::at(table.places[0], cause)
        })?,
    };
    rest.iter().zip(unit.iter().cycle()).for_each(|(&k, &role)| roles[k] = role);
    let contradicts = |(name, role): &(&String, &ColumnRole)| {
        **role != ColumnRole::Skip && named(name).is_some_and(|named| named != **role)
    };
    if let Some((name, _)) = table.heading.iter().zip(&roles).find(contradicts) {
        let cause =
            format!("the heading {} does not fit the order τ, G, error; {HOW}", quoted(name));
        return Err(ReadError::new(cause));
    }
    table.notes.extend(note.map(String::from));
    Ok(roles)
}

/// Whether headings differ only in their numbers, as `q=0.1` and `q=0.2` do.
fn is_series(names: &[&str]) -> bool {
    let letters = |name: &str| name.replace(|c: char| c.is_ascii_digit() || ".,-".contains(c), "");
    names.len() > 1 && names.iter().all(|name| letters(name) == letters(names[0]))
}

/// The roles that repeat over the columns after τ, and a note on them.
fn pattern(
    columns: &[&[f64]],
    is_usual: bool,
) -> Option<(&'static [ColumnRole], Option<&'static str>)> {
    use ColumnRole::{Error, G, Skip};
    let is_error_of = |g: &[f64], error: &[f64]| {
        !error.iter().any(|&error| error < 0.0) && peak(error) <= 0.5 * peak(g)
    };
    let is_relative = |g: &[f64], error: &[f64], share: &[f64]| {
        let agrees = |i: &usize| ((share[*i] * g[*i]).abs() / error[*i] - 1.0).abs() < 0.02;
        10 * (0..g.len()).filter(agrees).count() > 8 * g.len()
    };
    let is_paired = || {
        let (pairs, odd) = columns.as_chunks::<2>();
        odd.is_empty()
            && pairs.iter().all(|[g, error]| is_error_of(g, error))
            && pairs.array_windows().all(|[[_, error], [next, _]]| peak(next) > 2.0 * peak(error))
    };
    match *columns {
        [g, error] if is_usual || is_error_of(g, error) => Some((&[G, Error], None)),
        [g, error, share] if is_relative(g, error, share) => {
            Some((&[G, Error, Skip], Some("the last column is the relative error, and is skipped")))
        }
        [g, error, second, own]
            if is_error_of(g, error)
                && norm(second) <= 3.0 * norm(own)
                && is_error_of(g, own)
                && peak(second) < 0.1 * peak(g)
                && peak(own) <= 3.0 * peak(error) =>
        {
            let note = "the last two columns are zero within errors, like Im G, and are skipped";
            Some((&[G, Error, Skip, Skip], Some(note)))
        }
        _ if is_paired() => Some((&[G, Error], None)),
        [g, second, third] if is_error_of(g, second) || is_error_of(g, third) => None,
        _ => {
            (columns.array_windows().all(|[a, b]| peak(b) > 0.1 * peak(a))).then_some((&[G], None))
        }
    }
}
