//! Holds the steps that Matsubara data and Legendre coefficients share.

use super::remarks::ReadingRemarks;
use crate::{RawCurve, ReadError, ReadOptions, ValueSource};

/// Refuses the options that describe times.
pub(super) fn refuse_options_for_times(options: &ReadOptions, what: &str) -> Result<(), ReadError> {
    let flags = [
        ("--span", options.span.is_some()),
        ("--times", options.times.is_some()),
        ("--correlation", options.correlation.is_some()),
        ("--kernel zero-temperature", options.kernel() == acctl_physics::Kernel::ZeroTemperature),
    ];
    match flags.into_iter().find(|(_, is_given)| *is_given) {
        Some((flag, _)) => Err(ReadError::new(format!(
            "these are {what}, and {flag} is for times; leave it out, or give --axis time if they \
             are times"
        ))),
        None => Ok(()),
    }
}

/// Returns the β that the user or the file states.
pub(super) fn stated_beta(raw: &RawCurve, options: &ReadOptions) -> Option<(f64, ValueSource)> {
    let of_file = raw.header.beta.map(|beta| (beta, ValueSource::File));
    options.beta.map(|beta| (beta, ValueSource::Flag)).or(of_file)
}

/// Leaves out the `rows` that the user does not want. `position` gives a row's frequency or order,
/// and two positions are the same within `tolerance`.
pub(super) fn leave_out_unwanted(
    rows: &mut Vec<usize>,
    position: impl Fn(usize) -> f64,
    tolerance: f64,
    options: &ReadOptions,
    remarks: &mut ReadingRemarks,
) -> Result<(), ReadError> {
    for &dropped in &options.drop_tau {
        let before = rows.len();
        let tolerance = tolerance.max(1e-6 * dropped);
        rows.retain(|&row| (position(row) - dropped).abs() > tolerance);
        if rows.len() == before {
            return Err(ReadError::new(format!(
                "--drop-points names {dropped}, but no point lies there"
            )));
        }
        remarks.note(format!("the point at {dropped} is left out"));
    }
    if let Some([from, to]) = options.tau_range {
        let before = rows.len();
        rows.retain(|&row| (from - tolerance..=to + tolerance).contains(&position(row)));
        remarks.note(format!("{} points outside {from} to {to} are left out", before - rows.len()));
    }
    Ok(())
}
