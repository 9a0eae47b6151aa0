//! Finds whether a table's points are times, Matsubara frequencies or Legendre orders.
//!
//! An even grid of times is also a ladder of bosonic frequencies for some β, and whole numbers may
//! count anything. So the stated β and the shape of the values decide, and a tie is refused.

use std::f64::consts::PI;

use acctl_physics::{Axis, Kernel};

use super::headings::role_of_frequency_heading;
use crate::axis::{FrequencyLadder, is_like_legendre, rises_again, tail_power};
use crate::container::cell_table::{CellTable, MAX_IMAGINARY_SHARE};
use crate::table::heuristics::is_like_label;
use crate::{ColumnRole, ReadError, ReadOptions};

/// A step divides β if their ratio is this close to a whole number.
const WHOLE_TOLERANCE: f64 = 1e-3;
/// The shape of at most this many columns of values is looked at.
const INSPECTED_COLUMNS: usize = 4;

/// Says what a table's points are.
pub(super) struct FoundAxis {
    pub(super) axis: Axis,
    /// The column that holds the positions, if the table has one. It is not used for times, whose
    /// column is found together with the other roles.
    pub(super) position_column: Option<usize>,
    /// Whether the positions are whole numbers that count the points.
    pub(super) is_counted: bool,
    /// Whether the positions are those of fermions, or `None` if they do not show that.
    pub(super) is_fermionic: Option<bool>,
}

/// The first curve of a table, as far as it shows the axis.
struct AxisEvidence<'a> {
    /// The first curve's positions, which are empty if the file gives none.
    positions: &'a [f64],
    values: Vec<&'a [f64]>,
    beta: Option<f64>,
    options: &'a ReadOptions,
}

/// Finds the axis. `given` holds the roles that the user gave, and `separate` any positions that
/// came apart from the table.
pub(super) fn find_axis(
    table: &CellTable,
    separate: Option<&[f64]>,
    given: &[ColumnRole],
    options: &ReadOptions,
) -> Result<FoundAxis, ReadError> {
    let headed: Vec<Option<ColumnRole>> =
        table.headings.iter().map(|heading| role_of_frequency_heading(heading)).collect();
    let named: Vec<Option<ColumnRole>> =
        if given.is_empty() { headed.clone() } else { given.iter().copied().map(Some).collect() };
    let numeric = table.numeric_columns();
    let named_position = numeric
        .iter()
        .copied()
        .find(|&column| named.get(column).copied().flatten().is_some_and(ColumnRole::is_position));
    let may_guess_positions = separate.is_none() && given.is_empty() && !table.has_only_values;
    let position_column =
        named_position.or_else(|| likely_positions(table).filter(|_| may_guess_positions));
    let position_role = named_position.and_then(|column| named[column]);

    let all_positions = position_column.map(|column| &table.columns[column][..]).or(separate);
    let run = all_positions.map_or(table.height(), first_run).min(table.height());
    let is_value = |column: &&usize| match given.get(**column) {
        Some(role) => role.is_value(),
        None => position_column.is_none_or(|position| **column > position),
    };
    let value_columns = numeric.iter().filter(is_value).take(INSPECTED_COLUMNS);
    let file_beta = table.header.beta.filter(|_| table.header.is_certain);
    let evidence = AxisEvidence {
        positions: all_positions.map_or(&[], |positions| &positions[..run]),
        values: value_columns.map(|&column| &table.columns[column][..run]).collect(),
        beta: options.beta.or(file_beta),
        options,
    };

    let says_time = headed.contains(&Some(ColumnRole::Tau))
        || table.header.bins.is_some()
        || options.kernel == Some(Kernel::ZeroTemperature);
    let axis = if let Some(stated) = options.axis {
        stated
    } else if position_role == Some(ColumnRole::Omega) {
        Axis::Matsubara
    } else if says_time || evidence.values.is_empty() || run < acctl_physics::Curve::MIN_POINTS {
        Axis::Time
    } else if table.imaginary_share() > MAX_IMAGINARY_SHARE
        || (options.self_energy && !table.imaginary.is_empty() && all_positions.is_none())
    {
        Axis::Matsubara
    } else if position_role == Some(ColumnRole::Index) && !given.is_empty() {
        if is_like_legendre(evidence.values[0]) { Axis::Legendre } else { Axis::Matsubara }
    } else {
        evidence.evident_axis()?
    };

    let is_counted = evidence.are_whole() && position_role != Some(ColumnRole::Omega);
    let ladder = FrequencyLadder::of(evidence.positions, evidence.beta).filter(|_| !is_counted);
    let is_odd = |position: &f64| position % 2.0 != 0.0;
    let are_odd_multiples = is_counted && evidence.positions.iter().all(is_odd);
    let is_fermionic =
        ladder.map(|ladder| ladder.is_fermionic).or(are_odd_multiples.then_some(true));
    Ok(FoundAxis { axis, position_column, is_counted, is_fermionic })
}

/// Returns the first numeric column after any labels, if it runs one way and values follow it.
fn likely_positions(table: &CellTable) -> Option<usize> {
    let numeric = table.numeric_columns();
    let labels =
        numeric.iter().take_while(|&&column| is_like_label(&table.columns[column])).count();
    let [column, _, ..] = numeric[labels..] else { return None };
    let values = &table.columns[column];
    let run = &values[..first_run(values)];
    let are_whole = run.iter().all(|value| value.fract() == 0.0);
    let is_axis = are_whole || run[0] == 0.0 || FrequencyLadder::of(run, None).is_some();
    (is_axis || numeric.len() <= 5 && run.len() == values.len()).then_some(column)
}

/// Returns the number of positions until they first come back to where they started, or else all.
fn first_run(positions: &[f64]) -> usize {
    let repeat = positions.iter().skip(1).position(|&position| position == positions[0]);
    repeat.map_or(positions.len(), |index| index + 1)
}

impl AxisEvidence<'_> {
    fn are_whole(&self) -> bool {
        !self.positions.is_empty() && self.positions.iter().all(|position| position.fract() == 0.0)
    }

    fn last(&self) -> f64 {
        self.positions[self.positions.len() - 1]
    }

    fn has_power_tail(&self) -> bool {
        self.values
            .iter()
            .any(|values| tail_power(self.positions, values).is_some() && !rises_again(values))
    }

    fn evident_axis(&self) -> Result<Axis, ReadError> {
        let counts_from_zero = (0..).zip(self.positions).all(|(i, &at)| at == f64::from(i));
        if counts_from_zero && self.options.times.is_none() && is_like_legendre(self.values[0]) {
            return Ok(Axis::Legendre);
        }
        if self.are_whole() {
            return self.axis_of_whole_numbers();
        }
        match FrequencyLadder::of(self.positions, self.beta) {
            Some(ladder) => self.axis_of_ladder(ladder),
            None => Ok(Axis::Time),
        }
    }

    fn axis_of_whole_numbers(&self) -> Result<Axis, ReadError> {
        if self.positions[0] < 0.0 && (self.positions[0] + self.last()).abs() <= 1.0 {
            return Ok(Axis::Matsubara);
        }
        if self.options.times.is_some() || rises_again(self.values[0]) && !self.is_self_energy() {
            return Ok(Axis::Time);
        }
        if !self.has_power_tail() && !self.is_self_energy() {
            return Ok(Axis::Time);
        }
        if self.options.span.is_none() && self.beta.is_some_and(|beta| self.last() > beta) {
            return Ok(Axis::Matsubara);
        }
        Err(ReadError::new(
            "the first column counts, and the values fall as a power, so these look like Matsubara \
             data by their index; give --axis matsubara and --beta, or else --axis time",
        ))
    }

    fn is_self_energy(&self) -> bool {
        self.options.self_energy && self.values.len() > 2
    }

    fn axis_of_ladder(&self, ladder: FrequencyLadder) -> Result<Axis, ReadError> {
        let comes_back =
            !ladder.is_fermionic && self.positions[0] >= 0.0 && rises_again(self.values[0]);
        // Such times would be the multiples of 2π/ladder.beta, or lie halfway between those.
        let divides = |period: f64| {
            let steps = period * ladder.beta / (2.0 * PI);
            (steps - steps.round()).abs() < WHOLE_TOLERANCE && self.last() <= period * 1.001
        };
        let could_be_times = self.positions[0] >= 0.0 && self.beta.is_some_and(divides);
        let has_stated_beta = self.beta.is_some_and(|beta| ladder.has_beta(beta));
        if has_stated_beta && could_be_times && !comes_back {
            return Err(ReadError::new(
                "the first column could hold times as well as Matsubara frequencies; say which \
                 with --axis time or --axis matsubara",
            ));
        }
        // The column after G could hold errors only if it were nowhere negative.
        let has_imaginary_part =
            self.values[1..].iter().any(|values| values.iter().all(|&value| value < 0.0));
        let is_like_fermion = self.positions[0] < 0.0
            || self.has_power_tail()
            || has_imaginary_part && !rises_again(self.values[0]);
        let is_evident =
            has_stated_beta || ladder.is_beta_round || ladder.is_fermionic && is_like_fermion;
        let is_time = comes_back && !has_stated_beta && !self.options.signed || could_be_times;
        Ok(if is_evident && !is_time { Axis::Matsubara } else { Axis::Time })
    }
}
