//! A curve's times and β, from its τ column, its header, the user's flags and its symmetry.

use acctl_physics::{Kernel, Warning};

use crate::container::cell_table::Header;
use crate::curve::mirror::{evident_span, round_span};
use crate::curve::reading::Record;
use crate::{FilePosition, PeriodSpan, ReadError, ReadOptions, TimeScale, ValueSource};

/// τ may pass β by this share, or by a twentieth of a step, as when either was rounded for printing.
const ROUNDING: f64 = 1e-5;
/// Times this close to an even grid, in steps, count as even.
const EVEN: f64 = 0.02;
const SPANS: &str =
    "say where they lie with --span closed (0 to β), open (without β) or half (0 to β/2)";

pub(crate) struct Times {
    pub(crate) beta: f64,
    pub(crate) source: ValueSource,
    /// τ/β.
    pub(crate) tau: Vec<f64>,
}

/// A curve in the order of its times, and what is said about it.
pub(crate) struct Evidence<'a> {
    pub(crate) g: &'a [f64],
    pub(crate) places: &'a [FilePosition],
    pub(crate) header: Header,
    pub(crate) options: &'a ReadOptions,
}

impl Evidence<'_> {
    /// `tau` is the file's column, if it has one.
    pub(crate) fn times(
        &self,
        tau: Option<&[f64]>,
        record: &mut Record,
    ) -> Result<Times, ReadError> {
        let times = match tau {
            Some(tau) => self.stated(&Grid::new(tau), record)?,
            None => self.implied(record)?,
        };
        let beta = times.beta;
        record.notes.extend(match times.source {
            ValueSource::Data => Some(format!("β = {beta} follows from where the curve ends")),
            ValueSource::Unit => Some("β is not given: τ is in units of β, and ω of 1/β".into()),
            ValueSource::File => Some(format!("β = {beta} is from the file")),
            _ => None,
        });
        if let Some(other) = self.header.beta.filter(|other| (other / beta - 1.0).abs() > 1e-3) {
            record.notes.push(format!("the file says beta = {other}, which is not used"));
        }
        Ok(times)
    }

    fn given_beta(&self) -> Option<(f64, ValueSource)> {
        let own = self.header.beta.filter(|_| self.header.is_certain);
        self.options
            .beta
            .map(|beta| (beta, ValueSource::Flag))
            .or(own.map(|beta| (beta, ValueSource::File)))
    }

    fn implied(&self, record: &mut Record) -> Result<Times, ReadError> {
        let (g, options, given) = (self.g, self.options, self.given_beta());
        if options.times.is_some() {
            return Err(ReadError::new("--times describes a τ column, and there is none"));
        }
        let span = options.span.or_else(|| evident_span(g, options.kernel()));
        let span = span.or_else(|| round_span(g, options.kernel(), given?.0)).ok_or_else(|| {
            ReadError::new(format!(
                "there is no τ column, and the values are not evidently one whole period; {SPANS}, \
                 and give --beta unless ω is to be in units of 1/β"
            ))
        })?;
        let (period, (beta, source)) =
            (span.period(g.len()) as f64, given.unwrap_or((1.0, ValueSource::Unit)));
        let end = ((g.len() - 1) as f64 / period) as f32;
        record.notes.push(format!("there is no τ column: points lie evenly from τ = 0 to {end} β"));
        Ok(Times { beta, source, tau: (0..g.len()).map(|i| i as f64 / period).collect() })
    }

    fn stated(&self, grid: &Grid, record: &mut Record) -> Result<Times, ReadError> {
        let (options, tau) = (self.options, grid.tau);
        if grid.first < 0.0 {
            return Err(ReadError::at(self.places[0], format!("τ = {} is negative", grid.first)));
        }
        let period = match options.span {
            Some(span) if grid.is_even && (grid.first == 0.0 || grid.is_counted) => {
                Some(grid.step * span.period(tau.len()) as f64)
            }
            Some(_) => return Err(ReadError::new("--span is for even times that start at 0")),
            None => grid.evident_period(self.g, options.kernel()),
        };
        // A β in a comment is believed only where the times bear it out.
        let borne_out = |&beta: &f64| match period {
            Some(period) => grid.is_near(period, 1.0) && !grid.is_near(period, beta),
            None => grid.ends_at(1.0) || grid.ends_at(beta) || grid.ends_at(beta / 2.0),
        };
        let noted = self.header.beta.filter(borne_out).map(|beta| (beta, ValueSource::File));
        let unit = (options.times == Some(TimeScale::Fraction)).then_some((1.0, ValueSource::Unit));
        let found =
            self.given_beta().or(noted).or(unit).or(period.map(|beta| (beta, ValueSource::Data)));
        let (beta, source) = found.ok_or_else(|| {
            ReadError::new(
                "the curve is not evidently one whole period, so β is unknown; give --beta",
            )
        })?;

        let scale = options.times.unwrap_or_else(|| self.scale(grid, period, beta, record));
        let shifted = grid.first > 0.0 && options.span.is_some();
        let (origin, unit) = match scale {
            TimeScale::Slices => {
                let round = || round_span(self.g, options.kernel(), beta).filter(|_| grid.is_even);
                let period = period.or_else(|| Some(grid.step * round()?.period(tau.len()) as f64));
                // Slices counted from 1 may start at τ = 0, or one step after it.
                let period = period.filter(|_| grid.first == 0.0 || shifted).ok_or_else(|| {
                    ReadError::new(format!(
                        "the τ column counts slices, and their step is not evident; {SPANS}"
                    ))
                })?;
                let step = (beta / period) as f32;
                record.notes.push(format!("the τ column counts slices of Δτ = {step}"));
                (grid.first, period)
            }
            TimeScale::Fraction => {
                record.notes.push("the τ column is τ/β".into());
                (0.0, 1.0)
            }
            _ => (if shifted { grid.first } else { 0.0 }, beta),
        };
        let reach = origin
            + unit
            + (ROUNDING * unit).max(0.05 * (grid.last - tau[tau.len() - 2]).min(grid.step));
        if let Some(row) = tau.iter().position(|&tau| tau > reach) {
            let cause = format!(
                "τ = {} lies beyond β = {unit}; give both in one unit, or say what the column is \
                 with --times",
                tau[row]
            );
            return Err(ReadError::at(self.places[row], cause));
        } else if let Some(period) = period.filter(|&period| !grid.is_near(period, unit)) {
            return Err(ReadError::new(format!(
                "the curve is symmetric with period {period}, but --beta is {beta}; give τ and β \
                 in one unit, leave out --beta to use the unit of τ, or give --times slices to \
                 stretch the period to β"
            )));
        }
        Ok(Times {
            beta,
            source,
            tau: tau.iter().map(|tau| ((tau - origin) / unit).min(1.0)).collect(),
        })
    }

    /// What the τ column is, given β.
    fn scale(&self, grid: &Grid, period: Option<f64>, beta: f64, record: &mut Record) -> TimeScale {
        let (g, covered) = (self.g, grid.last / beta);
        let lowest = g.iter().copied().fold(f64::INFINITY, f64::min);
        // By then a curve in the unit of β could not have risen again.
        let comes_back = g[g.len() - 1] - lowest > 0.5 * (g[0] - lowest) && covered < 0.85;
        let is_like_fraction = grid.ends_at(1.0) || grid.last == 0.5;
        match period {
            Some(period) if grid.is_near(period, beta) => TimeScale::Values,
            Some(period) if grid.is_near(period, 1.0) => TimeScale::Fraction,
            Some(_) if grid.is_counted => TimeScale::Slices,
            Some(_) => TimeScale::Values,
            None if covered > 1.05 && is_like_fraction => TimeScale::Fraction,
            None if covered > 1.0 + ROUNDING && grid.is_counted => TimeScale::Slices,
            None if grid.ends_at(1.0) && comes_back => TimeScale::Fraction,
            None => {
                let is_usual = grid.ends_at(beta) || grid.ends_at(beta / 2.0) || covered > 1.0;
                if !is_usual && (is_like_fraction || grid.is_counted && covered < 0.45) {
                    let message = format!(
                        "τ ends at {}, far from β = {beta}, and was taken to be in β's unit; say \
                         what it is with --times values, fraction or slices",
                        grid.last
                    );
                    record.warnings.push(Warning::new("ambiguous_times", message));
                }
                TimeScale::Values
            }
        }
    }
}

/// A τ column, ascending.
struct Grid<'a> {
    tau: &'a [f64],
    first: f64,
    last: f64,
    /// The mean one.
    step: f64,
    is_even: bool,
    /// Whole numbers, from 0 or 1.
    is_counted: bool,
}

impl<'a> Grid<'a> {
    fn new(tau: &'a [f64]) -> Self {
        let (first, last) = (tau[0], tau[tau.len() - 1]);
        let step = (last - first) / (tau.len() - 1) as f64;
        let is_even =
            tau.iter().zip(0..).all(|(t, i)| ((t - first) / step - f64::from(i)).abs() < EVEN);
        let is_counted = first <= 1.0 && tau.iter().all(|tau| tau.fract() == 0.0);
        Self { tau, first, last, step, is_even, is_counted }
    }

    fn is_near(&self, time: f64, other: f64) -> bool {
        (time - other).abs() <= self.step / 2.0
    }

    /// With or without a point there.
    fn ends_at(&self, end: f64) -> bool {
        (-0.05..1.05).contains(&((end - self.last) / self.step))
    }

    /// β, if the times are even, start within a step of 0, and the curve is a whole period on them.
    fn evident_period(&self, g: &[f64], kernel: Kernel) -> Option<f64> {
        let Self { first, last, step, .. } = *self;
        if !self.is_even || first > step * (1.0 + EVEN) {
            return None;
        }
        // On (0, β] the curve is that on [0, β) read backwards.
        if first > step * (1.0 - EVEN) {
            let backwards: Vec<f64> = g.iter().rev().copied().collect();
            if evident_span(&backwards, kernel) == Some(PeriodSpan::Open) {
                return Some(last);
            }
        }
        // The sum rule of fermions needs the point at τ = 0.
        let kernel = if first == 0.0 { kernel } else { Kernel::Symmetric };
        let beyond = evident_span(g, kernel)?.period(g.len()) - (g.len() - 1);
        Some(first + last + step * beyond as f64)
    }
}
