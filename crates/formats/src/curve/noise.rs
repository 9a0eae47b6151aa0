//! A curve's noise: from a flag, error bars, a covariance, bins, or the scatter of its points.

use std::f64::consts::SQRT_2;

use acctl_physics::bins::Bins;
use acctl_physics::numeric::{median, peak, short};
use acctl_physics::{Curve, Noise, covariance, estimate_sigma, roughness};

use crate::curve::reading::{Record, pick};
use crate::table::columns::HOW;
use crate::table::companions::MAX_COVARIANCE_POINTS;
use crate::table::raw_curve::Errors;
use crate::{RawCurve, ReadError, ReadOptions, ValueSource};

/// The longest correlation that is inferred, in units of β. Smooth Monte Carlo noise has hardly any
/// scatter, yet still bends over the period; a length read off its scatter would call it a mere offset.
const LONGEST: f64 = 0.25;
/// The longest that may be stated.
const LONGEST_STATED: f64 = 1e3;

/// The points of a part that are used.
pub(crate) struct Sample<'a> {
    pub(crate) part: &'a RawCurve,
    pub(crate) rows: &'a [usize],
    /// Their curve, with errors of 1.
    pub(crate) bare: &'a Curve,
    pub(crate) are_doubled: bool,
    pub(crate) options: &'a ReadOptions,
}

impl Sample<'_> {
    pub(crate) fn noise(&self, record: &mut Record) -> Result<(Noise, ValueSource), ReadError> {
        let (options, errors) = (self.options, &self.part.errors);
        let is_binned = self.part.values.len() > 1;
        let is_missing = matches!(errors, Errors::Missing);
        if options.rebin.is_some() && !(is_binned && is_missing && options.sigma.is_none()) {
            return Err(ReadError::new(
                "--rebin is for errors that come from bins, and these do not",
            ));
        } else if is_binned {
            record.notes.push(format!("G is the mean of {} bins", self.part.values.len()));
        }
        match (options.sigma, errors) {
            (Some(sigma), _) => {
                if is_binned || !is_missing {
                    record.notes.push("--sigma replaces the file's errors".into());
                }
                self.of_bars(vec![sigma; self.rows.len()], ValueSource::Flag, record)
            }
            (None, Errors::Missing) if is_binned => self.of_bins(record),
            (None, Errors::Missing) => self.estimated("the file gives no errors", record),
            (None, Errors::Bars { values, source, is_guess }) => {
                self.of_column(values, *source, *is_guess, record)
            }
            (None, Errors::Covariance { entries, bars }) => {
                self.of_covariance(entries, bars.as_deref(), record)
            }
        }
    }

    fn estimated(&self, why: &str, record: &mut Record) -> Result<(Noise, ValueSource), ReadError> {
        let (tau, g) = (self.bare.tau(), self.bare.g());
        let sigma = estimate_sigma(self.options.kernel(), tau, g)
            .ok_or_else(|| ReadError::new("the noise cannot be estimated; give --sigma"))?
            .max(Noise::FLOOR * peak(g));
        let message = format!(
            "{why}, so the noise was estimated from the scatter as {sigma:.2e} at every point; that \
             misses noise which varies smoothly, so give errors or --sigma if you can"
        );
        record.warn("noise_estimated", message);
        self.of_bars(vec![sigma; g.len()], ValueSource::Data, record)
    }

    fn of_column(
        &self,
        values: &[f64],
        source: ValueSource,
        is_guess: bool,
        record: &mut Record,
    ) -> Result<(Noise, ValueSource), ReadError> {
        let known = self.rows.iter().copied().filter(|&row| !values[row].is_nan());
        self.part.check_values("the error", values, known)?;
        if let Some(&row) = self.rows.iter().find(|&&row| values[row] < 0.0) {
            let cause = format!(
                "the error is {}, but cannot be negative; if these are not errors, {HOW}",
                values[row]
            );
            return Err(ReadError::at(self.part.places[row], cause));
        }
        let Some(sigma) = filled(pick(values, self.rows), record) else {
            return self.estimated("most of the file's errors are zero or NaN", record);
        };
        let (tau, g) = (self.bare.tau(), self.bare.g());
        let (is_constant, is_large) = (is_constant(&sigma), peak(&sigma) > 0.5 * peak(g));
        if is_guess && is_large && is_constant {
            return self.estimated(&format!("every error is {}, a placeholder", sigma[0]), record);
        }
        let share = sigma.iter().sum::<f64>() / g.iter().map(|g| g.abs()).sum::<f64>();
        let is_second_curve =
            || share > 0.1 && roughness(tau, g, &sigma).is_some_and(|r| r < 0.005);
        if is_guess && (is_large || !is_constant && is_second_curve()) {
            return Err(too_large_for_errors());
        }
        self.of_bars(sigma, source, record)
    }

    /// Correlated as the user says, or as the scatter shows of errors that came with the data.
    fn of_bars(
        &self,
        mut sigma: Vec<f64>,
        source: ValueSource,
        record: &mut Record,
    ) -> Result<(Noise, ValueSource), ReadError> {
        let (tau, beta) = (self.bare.tau(), self.bare.beta());
        let length = match self.options.correlation {
            Some(length) if !(0.0..=LONGEST_STATED * beta).contains(&length) => {
                return Err(ReadError::new(format!(
                    "--correlation must be 0 to {LONGEST_STATED} β"
                )));
            }
            Some(length) => length / beta,
            None if matches!(source, ValueSource::Flag | ValueSource::Data) => 0.0,
            None => self.correlation_length(&sigma, record),
        };
        if self.are_doubled {
            sigma.iter_mut().for_each(|sigma| *sigma *= SQRT_2);
        }
        Ok((
            if length > 0.0 {
                Noise::correlated(sigma, tau, length)
            } else {
                Noise::independent(sigma)
            },
            source,
        ))
    }

    /// 0 unless the errors are far above the scatter. Noise with a correlation r between neighbours
    /// scatters by √((1 − r)/(1 + r)) of its size.
    fn correlation_length(&self, sigma: &[f64], record: &mut Record) -> f64 {
        let (tau, points) = (self.bare.tau(), sigma.len() as f64);
        let Some(ratio) = roughness(tau, self.bare.g(), sigma) else { return 0.0 };
        let is_overstated = ratio < 0.5 - 1.0 / (points - 6.0).sqrt();
        if is_constant(sigma) && (is_overstated || ratio > 10.0 && points > 200.0) {
            let (stated, scatter) = (short(sigma[0]), short(ratio * sigma[0]));
            let message = format!(
                "every error is {stated}, while the points scatter by {scatter}; if it is a \
                 placeholder, give --sigma, or skip it with --columns to have the noise estimated"
            );
            record.warn("errors_placeholder", message);
        }
        if !is_overstated {
            return 0.0;
        }
        let step = median(tau.array_windows().map(|[a, b]| b - a));
        let length = (step / (2.0 * (ratio * ratio).atanh())).min(LONGEST);
        let message = format!(
            "the points scatter by only {} of their errors: either those are overstated, or the \
             noise is correlated; it was taken as correlated over Δτ = {}; give bins or a \
             covariance if you can, or --correlation",
            short(ratio),
            short(length * self.bare.beta())
        );
        record.warn("errors_too_large", message);
        length
    }

    fn refuse_correlation(&self) -> Result<(), ReadError> {
        let cause = "--correlation is for plain error bars, and this curve has a covariance";
        self.options.correlation.map_or(Ok(()), |_| Err(ReadError::new(cause)))
    }

    fn of_bins(&self, record: &mut Record) -> Result<(Noise, ValueSource), ReadError> {
        for bin in &self.part.values {
            self.part.check_values("G", bin, self.rows.iter().copied())?;
        }
        let raw: Vec<Vec<f64>> = self.part.values.iter().map(|bin| pick(bin, self.rows)).collect();
        if self.options.rebin.is_some_and(|size| size == 0 || size > raw.len() / 2) {
            return Err(ReadError::new(format!(
                "--rebin must leave two or more of the {} bins",
                raw.len()
            )));
        }
        let bins = Bins::merge(&raw, self.options.rebin);
        let (count, points) = (bins.count(), self.rows.len());
        if bins.size > 1 {
            record
                .notes
                .push(format!("the bins are merged {} at a time, leaving {count}", bins.size));
        }
        if bins.are_correlated() {
            let message = format!(
                "successive bins have a correlation of {:.2}, so the errors may be too small; run \
                 the simulation for longer",
                bins.memory
            );
            record.warn("bins_correlated", message);
        }
        let Some(sigma) = filled(bins.sigma.clone(), record) else {
            return self.estimated("the bins are all the same", record);
        };
        if count < 20 {
            record.warn(
                "few_bins",
                format!("the errors come from only {count} bins, and are themselves uncertain"),
            );
        }
        if count < Bins::FEWEST_FOR_COVARIANCE || points > MAX_COVARIANCE_POINTS {
            record
                .notes
                .push(format!("{count} bins of {points} points give errors, but no covariance"));
            return self.of_bars(sigma, ValueSource::Bins, record);
        }
        self.refuse_correlation()?;
        record.notes.push("the covariance is that of the bins, shrunk by cross-validation".into());
        let failed = || ReadError::new("numerical failure: the bins' covariance did not decompose");
        Ok((bins.noise(sigma).ok_or_else(failed)?, ValueSource::Bins))
    }

    fn of_covariance(
        &self,
        entries: &[f64],
        bars: Option<&[f64]>,
        record: &mut Record,
    ) -> Result<(Noise, ValueSource), ReadError> {
        let (rows, points) = (self.rows, 0..self.rows.len());
        let entry = |i: usize, j: usize| entries[rows[i] * self.part.places.len() + rows[j]];
        let own: Vec<f64> = points.clone().map(|i| entry(i, i).sqrt()).collect();
        let pairs = || points.clone().flat_map(|i| (0..=i).map(move |j| (i, j)));
        let rounding = 1e-12 * peak(&own).powi(2);
        let is_sound = |(i, j): (usize, usize)| {
            let size = own[i] * own[j];
            size.is_finite() && (entry(i, j) - entry(j, i)).abs() <= 1e-3 * size + rounding
        };
        let invalid =
            |what: &str| ReadError::new(format!("the covariance is {what}, so it cannot be one"));
        if !pairs().all(is_sound) {
            return Err(invalid("not symmetric, not finite, or negative on its diagonal"));
        }
        let ratios = bars
            .into_iter()
            .flat_map(|bars| rows.iter().zip(&own).map(|(&row, own)| own / bars[row]));
        let ratios: Vec<f64> = ratios.filter(|ratio| ratio.is_finite()).collect();
        if let Some(ratio) =
            (!ratios.is_empty()).then(|| median(ratios)).filter(|r| !(0.8..1.25).contains(r))
        {
            let message = format!(
                "the covariance, which was used, gives errors {} times the stated ones; it must be \
                 that of the mean",
                short(ratio)
            );
            record.warn("errors_disagree", message);
        }
        let Some(sigma) = filled(own.clone(), record) else {
            return self.estimated("most of the covariance's diagonal is zero", record);
        };
        if pairs().all(|(i, j)| i == j || entry(i, j) == 0.0) {
            return self.of_bars(sigma, ValueSource::Covariance, record);
        }
        self.refuse_correlation()?;
        let correlation = |i: usize, j: usize| match own[i] * own[j] {
            size if i != j && size > 0.0 => entry(i, j) / size,
            _ => f64::from(i == j),
        };
        let seen = roughness(self.bare.tau(), self.bare.g(), &sigma).map_or(0.0, |r| r * r);
        let (noise, raised) = covariance::mend(sigma, correlation, self.part.header.bins, seen)
            .ok_or_else(|| invalid("far from positive definite"))?;
        if raised > 0 {
            let message = format!(
                "the covariance is singular, or comes from too few bins: the variance along {raised} \
                 of its {} directions was raised",
                rows.len()
            );
            record.warn("singular_covariance", message);
        }
        Ok((noise, ValueSource::Covariance))
    }
}

impl RawCurve {
    /// Swapped columns also hide the period, and are then the cause to name.
    pub(crate) fn misplaced_errors(&self, g: &[f64]) -> Option<ReadError> {
        let Errors::Bars { values, is_guess: true, .. } = &self.errors else { return None };
        (peak(values) > 2.0 * peak(g) && !is_constant(values)).then(too_large_for_errors)
    }
}

fn too_large_for_errors() -> ReadError {
    ReadError::new(format!(
        "the error column is about as large as G, so it may not hold errors; {HOW}"
    ))
}

fn is_constant(sigma: &[f64]) -> bool {
    sigma.iter().all(|&other| other == sigma[0])
}

/// Gives each error that is zero or NaN the nearest that is not. `None` if most are.
fn filled(sigma: Vec<f64>, record: &mut Record) -> Option<Vec<f64>> {
    let sound: Vec<usize> = (0..sigma.len()).filter(|&i| sigma[i] > 0.0).collect();
    let missing = sigma.len() - sound.len();
    if missing > sound.len() {
        return None;
    } else if missing > 0 {
        let message = format!(
            "the error is zero or NaN at {missing} of the points; each took that of its nearest neighbour"
        );
        record.warn("errors_replaced", message);
    }
    let nearest = |i: usize| {
        let above = sound.partition_point(|&k| k < i).min(sound.len() - 1);
        let [below, above] = [sound[above.saturating_sub(1)], sound[above]];
        sigma[if i.abs_diff(below) < i.abs_diff(above) { below } else { above }]
    };
    Some((0..sigma.len()).map(nearest).collect())
}
