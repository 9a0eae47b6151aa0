//! Times, errors and covariances that come apart from the table of G.

use serde::{Deserialize, Serialize};

use crate::container::cell_table::Table;
use crate::table::orientation::is_like_times;
use crate::{ReadError, ValueSource};

/// A whole covariance costs the cube of this.
pub(crate) const MAX_COVARIANCE_POINTS: usize = 1500;

/// What a second file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CompanionRole {
    Tau,
    Errors,
    Covariance,
}

impl CompanionRole {
    pub fn states_errors(&self) -> bool {
        *self != Self::Tau
    }
}

#[derive(Default)]
pub(crate) struct Attached {
    pub(crate) tau: Option<Vec<f64>>,
    pub(crate) errors: Option<(Table, ValueSource)>,
    /// Row by row.
    pub(crate) covariance: Option<Vec<f64>>,
    /// Other vectors of the file, which label its curves if they have a value for each.
    pub(crate) axes: Vec<(String, Vec<f64>)>,
    pub(crate) are_bins: bool,
}

impl Attached {
    pub(crate) fn add(
        &mut self,
        role: CompanionRole,
        table: Table,
        source: ValueSource,
    ) -> Result<(), ReadError> {
        if let Some(stray) = table.gaps.values().find_map(|gap| gap.stray.clone()) {
            return Err(stray);
        } else if !table.words.is_empty() {
            return Err(ReadError::at(table.places[0], "this row holds text among its numbers"));
        }
        match role {
            CompanionRole::Tau => self.tau = Some(times(table)?),
            CompanionRole::Errors => (self.errors, self.covariance) = (Some((table, source)), None),
            CompanionRole::Covariance => self.covariance = Some(matrix(&table)?),
        }
        Ok(())
    }
}

fn times(table: Table) -> Result<Vec<f64>, ReadError> {
    match table.columns.len() == 1 || table.rows() == 1 {
        true => Ok(table.columns.concat()),
        false => Err(ReadError::new("the times must be one column or one row")),
    }
}

/// From a square, from its entries in one column, or from rows of i, j and the entry.
fn matrix(table: &Table) -> Result<Vec<f64>, ReadError> {
    let [first, second, entries] = &table.columns[..] else {
        let is_square = table.columns.len() == table.rows();
        return match is_square || table.columns.len() == 1 || table.rows() == 1 {
            true => Ok(table.columns.concat()),
            false => {
                Err(ReadError::new("a covariance must be a square, one column, or i, j, value"))
            }
        };
    };
    let base = first.iter().copied().fold(1.0, f64::min);
    let index = |value: f64, row: usize| {
        let fits =
            value.fract() == 0.0 && (0.0..MAX_COVARIANCE_POINTS as f64).contains(&(value - base));
        let cause = || format!("{value} is not the index of one of {MAX_COVARIANCE_POINTS} points");
        fits.then_some((value - base) as usize)
            .ok_or_else(|| ReadError::at(table.places[row], cause()))
    };
    let places =
        (0..table.rows()).map(|row| Ok([index(first[row], row)?, index(second[row], row)?]));
    let places: Vec<[usize; 2]> = places.collect::<Result<_, ReadError>>()?;
    let size = places.iter().flatten().max().map_or(0, |last| last + 1);
    let mut matrix = vec![0.0; size * size];
    // Mirror images first, so that one triangle is enough and two are both kept.
    places.iter().zip(entries).for_each(|([i, j], &entry)| matrix[j * size + i] = entry);
    places.iter().zip(entries).for_each(|([i, j], &entry)| matrix[i * size + j] = entry);
    Ok(matrix)
}

/// The errors of the `curve`th of `curves`, at these rows of a table that has `height` of them.
pub(crate) fn errors(
    table: &Table,
    (curve, curves): (usize, usize),
    (rows, height): (&[usize], usize),
    tau: Option<&[f64]>,
) -> Result<Vec<f64>, ReadError> {
    let unlike = || {
        let (found, width) = (table.rows(), table.columns.len());
        ReadError::new(format!(
            "the errors are {found} × {width} values, which does not fit {height} × {curves} of G"
        ))
    };
    let pick = |column: &Vec<f64>| match table.rows() {
        found if found == height => Ok(rows.iter().map(|&row| column[row]).collect()),
        found if found == rows.len() => Ok(column.clone()),
        _ => Err(unlike()),
    };
    let mut columns = &table.columns[..];
    if columns.len() > 1 && (columns.len() != curves || is_like_times(&columns[0])) {
        let (own, tau): (Vec<f64>, _) = (pick(&columns[0])?, tau.unwrap_or_default());
        let tolerance = 1e-4 * acctl_physics::numeric::peak(tau);
        if let Some((own, tau)) = own.iter().zip(tau).find(|(a, b)| (*a - *b).abs() > tolerance) {
            return Err(ReadError::new(format!("the errors are at τ = {own} where G is at {tau}")));
        }
        columns = &columns[1..];
    }
    match columns.len() {
        1 => pick(&columns[0]),
        count if count == curves => pick(&columns[curve]),
        _ => Err(unlike()),
    }
}
