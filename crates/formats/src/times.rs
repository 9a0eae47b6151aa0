//! A curve's times and β, from its τ column, the user's flags and its symmetry.

use crate::mirror::whole_period;
use crate::{Place, ReadError, ReadOptions, Source};

/// τ may pass β by this share, as it does when either was rounded for printing.
const ROUNDING: f64 = 1e-5;
/// Times this close to an even grid, in steps, count as even.
const EVEN: f64 = 0.02;

pub(crate) struct Times {
    pub(crate) beta: f64,
    pub(crate) source: Source,
    /// τ/β.
    pub(crate) tau: Vec<f64>,
}

/// For a file with no τ column.
pub(crate) fn implied(g: &[f64], options: &ReadOptions) -> Result<Times, ReadError> {
    let span = options.span.or_else(|| whole_period(g)).ok_or_else(|| {
        ReadError::new(
            "there is no τ column, and the values are not evidently one whole period; say where \
             they lie with --span closed (0 to β), open (without β) or half (0 to β/2), and give \
             --beta unless ω is to be in units of 1/β",
        )
    })?;
    let period = span.period(g.len()) as f64;
    Ok(Times {
        beta: options.beta.unwrap_or(1.0),
        source: if options.beta.is_some() { Source::Flag } else { Source::Unit },
        tau: (0..g.len()).map(|i| i as f64 / period).collect(),
    })
}

/// For a file with a τ column.
pub(crate) fn stated(
    tau: &[f64],
    g: &[f64],
    places: &[Place],
    options: &ReadOptions,
) -> Result<Times, ReadError> {
    if options.span.is_some() {
        return Err(ReadError::new("--span is for files with no τ column, and this has one"));
    }
    if tau[0] < 0.0 {
        return Err(ReadError::at(places[0], format!("τ = {} is negative", tau[0])));
    }
    if let Some(row) = (1..tau.len()).find(|&row| tau[row] <= tau[row - 1]) {
        let (now, before) = (tau[row], tau[row - 1]);
        let cause = format!("τ = {now} follows τ = {before}, but τ must increase from row to row");
        return Err(ReadError::at(places[row], cause));
    }
    let period = evident_period(tau, g);
    let (beta, source) = match (options.beta, period) {
        (Some(beta), _) => (beta, Source::Flag),
        (None, Some(period)) => (period, Source::Data),
        (None, None) => {
            let cause = "the curve is not evidently one whole period, so β is unknown; give --beta";
            return Err(ReadError::new(cause));
        }
    };
    if let Some(row) = tau.iter().position(|&tau| tau > beta * (1.0 + ROUNDING)) {
        let cause = format!("τ = {} lies beyond β = {beta}; give both in one unit", tau[row]);
        return Err(ReadError::at(places[row], cause));
    }
    if let Some(period) = period.filter(|period| (period - beta).abs() > (tau[1] - tau[0]) / 2.0) {
        return Err(ReadError::new(format!(
            "the curve is symmetric with period {period}, but --beta is {beta}; \
             give τ and β in one unit, or leave out --beta to use the unit of τ"
        )));
    }
    Ok(Times { beta, source, tau: tau.iter().map(|tau| (tau / beta).min(1.0)).collect() })
}

/// β, if the times are even, start within a step of 0, and the curve is a whole period on them.
fn evident_period(tau: &[f64], g: &[f64]) -> Option<f64> {
    let (first, last) = (tau[0], tau[tau.len() - 1]);
    let step = (last - first) / (tau.len() - 1) as f64;
    let even = tau.iter().zip(0..).all(|(t, i)| ((t - first) / step - f64::from(i)).abs() < EVEN);
    if !even || first > step * (1.0 + EVEN) {
        return None;
    }
    // On (0, β] the curve is that on [0, β) read backwards.
    if first > step * (1.0 - EVEN) {
        let backwards: Vec<f64> = g.iter().rev().copied().collect();
        if whole_period(&backwards) == Some(crate::Span::Open) {
            return Some(last);
        }
    }
    let beyond = whole_period(g)?.period(tau.len()) - (tau.len() - 1);
    Some(first + last + step * beyond as f64)
}
