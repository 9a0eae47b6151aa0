//! Which column of a table is τ, which is G and which holds the errors.

use acctl_physics::Curve;
use acctl_physics::numeric::peak;

use crate::table::Table;
use crate::{Column, ReadError, ReadOptions};

const HOW: &str = "name each column with --columns, as in --columns tau,g,skip";

pub(crate) struct Columns<'a> {
    pub(crate) roles: Vec<Column>,
    pub(crate) tau: Option<&'a [f64]>,
    pub(crate) g: &'a [f64],
    /// `None` too when the user's `sigma` replaces it.
    pub(crate) error: Option<&'a [f64]>,
}

pub(crate) fn assign<'a>(
    table: &'a Table,
    options: &ReadOptions,
) -> Result<Columns<'a>, ReadError> {
    let (count, stated) = (table.columns.len(), !options.columns.is_empty());
    let roles = if stated { options.columns.clone() } else { usual_roles(table)? };
    let times = |role| roles.iter().filter(|&&other| other == role).count();
    if roles.len() != count {
        let cause = format!("--columns names {} columns, but the file has {count}", roles.len());
        return Err(ReadError::new(cause));
    }
    let column = |role, name: &str| {
        let Some(index) = roles.iter().position(|&other| other == role) else { return Ok(None) };
        if times(role) > 1 {
            return Err(ReadError::new(format!("--columns names {name} more than once")));
        }
        let values = &table.columns[index][..];
        match values.iter().position(|value| !(0.0..=Curve::LARGEST).contains(&value.abs())) {
            Some(row) => {
                let value = values[row];
                let cause = format!("{name} is {value:e}, but must be a finite number below 1e100");
                Err(ReadError::at(table.places[row], cause))
            }
            None => Ok(Some(values)),
        }
    };
    let tau = column(Column::Tau, "τ")?;
    let g = column(Column::G, "G")?.ok_or_else(|| ReadError::new("--columns must name g"))?;
    let error = if options.sigma.is_some() { None } else { column(Column::Error, "the error")? };

    if !stated && tau.is_some() && g[0] == 0.0 && g.len() > 2 && g.is_sorted_by(|a, b| a < b) {
        let cause = format!("column 2 rises from 0, like τ and unlike G; {HOW}");
        return Err(ReadError::new(cause));
    }
    if let Some(error) = error {
        if let Some(row) = error.iter().position(|&sigma| sigma <= 0.0) {
            let cause = format!(
                "the error is {}, but must be positive; mend it, give one error for all points \
                 with --sigma, or skip the column with --columns to have the noise estimated",
                error[row]
            );
            return Err(ReadError::at(table.places[row], cause));
        }
        if !stated && peak(error) > 0.5 * peak(g) {
            let cause =
                format!("the error column is as large as G, so it may not hold errors; {HOW}");
            return Err(ReadError::new(cause));
        }
    }
    Ok(Columns { roles, tau, g, error })
}

/// G alone, or τ, G and perhaps errors: in that order, unless every heading names its column.
fn usual_roles(table: &Table) -> Result<Vec<Column>, ReadError> {
    let roles = match table.columns.len() {
        1 => vec![Column::G],
        2 => vec![Column::Tau, Column::G],
        3 => vec![Column::Tau, Column::G, Column::Error],
        count => {
            let cause = format!("there are {count} columns, where τ, G, error is expected; {HOW}");
            return Err(ReadError::at(table.places[0], cause));
        }
    };
    if table.heading.len() == roles.len() {
        let headed: Vec<Column> = table.heading.iter().filter_map(|name| named(name)).collect();
        if roles.iter().all(|role| headed.contains(role)) {
            return Ok(headed);
        }
        let contradicts =
            |(name, role): &(&String, &Column)| named(name).is_some_and(|r| r != **role);
        if let Some((name, _)) = table.heading.iter().zip(&roles).find(contradicts) {
            let cause = format!("the heading {name:?} does not fit the order τ, G, error; {HOW}");
            return Err(ReadError::new(cause));
        }
    }
    Ok(roles)
}

/// The role that a heading plainly names.
fn named(heading: &str) -> Option<Column> {
    match heading.to_lowercase().split(['(', '[']).next()?.trim() {
        "tau" | "τ" => Some(Column::Tau),
        "g" => Some(Column::G),
        "error" | "err" | "sigma" | "σ" | "dg" | "stderr" => Some(Column::Error),
        _ => None,
    }
}
