//! Works out a curve's noise from a flag, error bars, a covariance, bins, or the scatter of its
//! points.

mod error_bars;
mod estimate;
mod sum_rule;

use acctl_physics::bins::Bins;
use acctl_physics::numeric::{median, peak, short};
use acctl_physics::{Axis, Curve, Noise, covariance, roughness};

use super::remarks::ReadingRemarks;
use super::row_order::pick;
use crate::table::raw_curve::{MAX_COVARIANCE_POINTS, StatedErrors};
use crate::table::roles::COLUMNS_ADVICE;
use crate::{RawCurve, ReadError, ReadOptions, ValueSource};

/// Errors from fewer bins than this get a warning that they are themselves uncertain.
const FEW_BINS: usize = 20;
/// The entries Cᵢⱼ and Cⱼᵢ of a covariance may differ by this share of σᵢσⱼ.
const ASYMMETRY_TOLERANCE: f64 = 1e-3;
/// They may differ by this share of the largest variance as well, through rounding.
const COVARIANCE_ROUNDING: f64 = 1e-12;

/// The noise of a curve and where it came from, or why there is none.
type NoiseResult = Result<(Noise, ValueSource), ReadError>;

/// The points of a curve that are used, and what the file and the user say about their noise.
pub(super) struct NoiseEvidence<'a> {
    pub(super) raw: &'a RawCurve,
    /// The row of `raw` for each point.
    pub(super) rows: &'a [usize],
    /// The curve of those points, with errors of 1 for now.
    pub(super) curve: &'a Curve,
    /// Whether each measurement is there twice, at τ and at β − τ.
    pub(super) are_doubled: bool,
    pub(super) options: &'a ReadOptions,
}

impl NoiseEvidence<'_> {
    /// Takes the noise from the first of these that there is: `--sigma`, the errors or covariance
    /// of the file, its bins, and the scatter of the points.
    pub(super) fn find_noise(&self, remarks: &mut ReadingRemarks) -> NoiseResult {
        let bin_count = self.raw.values.len();
        let has_bins = bin_count > 1;
        let has_errors = !matches!(self.raw.errors, StatedErrors::Missing);
        let comes_from_bins = has_bins && !has_errors && self.options.sigma.is_none();
        if self.options.rebin.is_some() && !comes_from_bins {
            let cause = "--rebin is for errors that come from bins, and these do not";
            return Err(ReadError::new(cause));
        }
        if has_bins {
            remarks.note(format!("G is the mean of {bin_count} bins"));
        }

        if let Some(sigma) = self.options.sigma {
            if has_bins || has_errors {
                remarks.note("--sigma replaces the file's errors");
            }
            return self.noise_with_bars(vec![sigma; self.rows.len()], ValueSource::Flag, remarks);
        }
        match &self.raw.errors {
            StatedErrors::Missing if has_bins => self.noise_from_bins(remarks),
            StatedErrors::Missing => self.noise_from_scatter("the file gives no errors", remarks),
            StatedErrors::Bars { values, source, is_guess } => {
                self.noise_from_column(values, *source, *is_guess, remarks)
            }
            StatedErrors::Covariance { entries, bars } => {
                self.noise_from_covariance(entries, bars.as_deref(), remarks)
            }
        }
    }

    /// Uses the file's error bars, one for each of its rows, if they can be errors.
    ///
    /// `is_guess` says that only the column's position marks it as errors, so it is checked more.
    fn noise_from_column(
        &self,
        bars: &[f64],
        source: ValueSource,
        is_guess: bool,
        remarks: &mut ReadingRemarks,
    ) -> NoiseResult {
        let rows_with_value = self.rows.iter().copied().filter(|&row| !bars[row].is_nan());
        self.raw.check_values("the error", bars, rows_with_value)?;
        if let Some(&row) = self.rows.iter().find(|&&row| bars[row] < 0.0) {
            let cause = format!(
                "the error is {}, but cannot be negative; if these are not errors, \
                 {COLUMNS_ADVICE}",
                bars[row]
            );
            return Err(ReadError::at(self.raw.places[row], cause));
        }
        let Some(sigma) = fill_missing_errors(&pick(bars, self.rows), remarks) else {
            return self.noise_from_scatter("most of the file's errors are zero or NaN", remarks);
        };

        if is_guess {
            let is_constant = is_constant(&sigma);
            let is_large = peak(&sigma) > 0.5 * peak(self.curve.g());
            if is_large && is_constant {
                let reason = format!("every error is {}, a placeholder", sigma[0]);
                return self.noise_from_scatter(&reason, remarks);
            }
            if is_large || (!is_constant && self.is_like_second_curve(&sigma)) {
                return Err(too_large_for_errors());
            }
        }
        self.noise_with_bars(sigma, source, remarks)
    }

    /// Returns whether supposed errors are over a tenth of G, while G hardly scatters beside them.
    fn is_like_second_curve(&self, sigma: &[f64]) -> bool {
        let size_of_g: f64 = self.curve.g().iter().map(|g| g.abs()).sum();
        let share = sigma.iter().sum::<f64>() / size_of_g;
        share > 0.1 && self.scatter_over(sigma).is_some_and(|ratio| ratio < 0.005)
    }

    /// Returns the point-to-point scatter of G in units of `sigma`, if it is in time and has enough
    /// points.
    fn scatter_over(&self, sigma: &[f64]) -> Option<f64> {
        let is_in_time = self.curve.axis() == Axis::Time;
        is_in_time.then(|| roughness(self.curve.tau(), self.curve.g(), sigma)).flatten()
    }

    /// Refuses `--correlation`, for a curve whose correlations are known from its data.
    fn refuse_stated_correlation(&self) -> Result<(), ReadError> {
        if self.options.correlation.is_some() {
            let cause = "--correlation is for plain error bars, and this curve has a covariance";
            return Err(ReadError::new(cause));
        }
        Ok(())
    }

    /// Takes the noise of the mean from the spread of the bins, as a covariance if they suffice.
    fn noise_from_bins(&self, remarks: &mut ReadingRemarks) -> NoiseResult {
        let bins = self.merged_bins(remarks)?;
        let Some(sigma) = fill_missing_errors(&bins.sigma, remarks) else {
            return self.noise_from_scatter("the bins are all the same", remarks);
        };

        let count = bins.count();
        let points = self.rows.len();
        if count < FEW_BINS {
            let message =
                format!("the errors come from only {count} bins, and are themselves uncertain");
            remarks.warn("few_bins", message);
        }
        if count < Bins::FEWEST_FOR_COVARIANCE || points > MAX_COVARIANCE_POINTS {
            remarks.note(format!("{count} bins of {points} points give errors, but no covariance"));
            return self.noise_with_bars(sigma, ValueSource::Bins, remarks);
        }

        self.refuse_stated_correlation()?;
        remarks.note("the covariance is that of the bins, shrunk by cross-validation");
        let noise = self.correlated_noise(bins, sigma, remarks).ok_or_else(|| {
            ReadError::new("numerical failure: the bins' covariance did not decompose")
        })?;
        Ok((noise, ValueSource::Bins))
    }

    /// Returns the bins at the points that are used, merged as the user says or as their
    /// correlation in Monte Carlo time requires.
    fn merged_bins(&self, remarks: &mut ReadingRemarks) -> Result<Bins, ReadError> {
        let mut unmerged = Vec::new();
        for bin in &self.raw.values {
            self.raw.check_values("G", bin, self.rows.iter().copied())?;
            unmerged.push(pick(bin, self.rows));
        }
        if self.options.rebin.is_some_and(|size| size == 0 || size > unmerged.len() / 2) {
            let cause = format!("--rebin must leave two or more of the {} bins", unmerged.len());
            return Err(ReadError::new(cause));
        }

        let bins = Bins::merge(&unmerged, self.options.rebin);
        if bins.size > 1 {
            let count = bins.count();
            remarks.note(format!("the bins are merged {} at a time, leaving {count}", bins.size));
        }
        if bins.are_correlated() {
            let message = format!(
                "successive bins have a correlation of {:.2}, so the errors may be too small; run \
                 the simulation for longer",
                bins.memory
            );
            remarks.warn("bins_correlated", message);
        }
        Ok(bins)
    }

    /// Uses the file's covariance, whose row-major `entries` cover all of its rows. Any `bars` that
    /// came with it are only compared with its diagonal.
    fn noise_from_covariance(
        &self,
        entries: &[f64],
        bars: Option<&[f64]>,
        remarks: &mut ReadingRemarks,
    ) -> NoiseResult {
        let rows = self.rows;
        let points = rows.len();
        let entry = |i: usize, j: usize| entries[rows[i] * self.raw.places.len() + rows[j]];
        let deviations: Vec<f64> = (0..points).map(|i| entry(i, i).sqrt()).collect();

        check_symmetric_and_finite(entry, &deviations)?;
        if let Some(bars) = bars {
            warn_if_errors_disagree(&deviations, &pick(bars, rows), remarks);
        }
        let Some(sigma) = fill_missing_errors(&deviations, remarks) else {
            return self.noise_from_scatter("most of the covariance's diagonal is zero", remarks);
        };
        let is_diagonal = (0..points).all(|i| (0..i).all(|j| entry(i, j) == 0.0));
        if is_diagonal {
            return self.noise_with_bars(sigma, ValueSource::Covariance, remarks);
        }
        self.refuse_stated_correlation()?;

        let correlation = |i: usize, j: usize| {
            let scale = deviations[i] * deviations[j];
            if i == j {
                1.0
            } else if scale > 0.0 {
                entry(i, j) / scale
            } else {
                0.0
            }
        };
        let seen_variance = self.scatter_over(&sigma).map_or(0.0, |ratio| ratio * ratio);
        let (noise, raised) =
            covariance::mend(sigma, correlation, self.raw.header.bins, seen_variance)
                .ok_or_else(|| not_a_covariance("far from positive definite"))?;
        if raised > 0 {
            let message = format!(
                "the covariance is singular, or comes from too few bins: the variance along \
                 {raised} of its {points} directions was raised"
            );
            remarks.warn("singular_covariance", message);
        }
        Ok((noise, ValueSource::Covariance))
    }
}

/// Refuses a matrix that cannot be a covariance. `deviations` are the roots of its diagonal.
fn check_symmetric_and_finite(
    entry: impl Fn(usize, usize) -> f64,
    deviations: &[f64],
) -> Result<(), ReadError> {
    let rounding = COVARIANCE_ROUNDING * peak(deviations).powi(2);
    for i in 0..deviations.len() {
        for j in 0..=i {
            let scale = deviations[i] * deviations[j];
            let asymmetry = (entry(i, j) - entry(j, i)).abs();
            let is_sound = scale.is_finite() && asymmetry <= ASYMMETRY_TOLERANCE * scale + rounding;
            if !is_sound {
                let fault = "not symmetric, not finite, or negative on its diagonal";
                return Err(not_a_covariance(fault));
            }
        }
    }
    Ok(())
}

/// Warns if the roots of a covariance's diagonal are typically far from the stated error bars, as
/// when it is the covariance of single bins and not of their mean.
fn warn_if_errors_disagree(deviations: &[f64], bars: &[f64], remarks: &mut ReadingRemarks) {
    let ratios = deviations.iter().zip(bars).map(|(deviation, bar)| deviation / bar);
    let ratios: Vec<f64> = ratios.filter(|ratio| ratio.is_finite()).collect();
    if ratios.is_empty() {
        return;
    }
    let ratio = median(ratios);
    if !(0.8..1.25).contains(&ratio) {
        let message = format!(
            "the covariance, which was used, gives errors {} times the stated ones; it must be \
             that of the mean",
            short(ratio)
        );
        remarks.warn("errors_disagree", message);
    }
}

/// Returns an error if the columns of G and its errors seem to be swapped.
///
/// Swapped columns also hide the period, and are then the cause to name.
pub(super) fn swapped_columns_error(raw: &RawCurve, g: &[f64]) -> Option<ReadError> {
    let StatedErrors::Bars { values, is_guess: true, .. } = &raw.errors else { return None };
    let seem_swapped = peak(values) > 2.0 * peak(g) && !is_constant(values);
    seem_swapped.then(too_large_for_errors)
}

fn too_large_for_errors() -> ReadError {
    ReadError::new(format!(
        "the error column is about as large as G, so it may not hold errors; {COLUMNS_ADVICE}"
    ))
}

fn not_a_covariance(fault: &str) -> ReadError {
    ReadError::new(format!("the covariance is {fault}, so it cannot be one"))
}

fn is_constant(sigma: &[f64]) -> bool {
    sigma.iter().all(|&error| error == sigma[0])
}

/// Replaces each error that is zero or NaN by the nearest that is not. Returns `None` if most are.
fn fill_missing_errors(sigma: &[f64], remarks: &mut ReadingRemarks) -> Option<Vec<f64>> {
    let usable: Vec<usize> = (0..sigma.len()).filter(|&point| sigma[point] > 0.0).collect();
    let missing = sigma.len() - usable.len();
    if missing > usable.len() {
        return None;
    }
    if missing > 0 {
        let message = format!(
            "the error is zero or NaN at {missing} of the points; each took that of its nearest \
             neighbour"
        );
        remarks.warn("errors_replaced", message);
    }

    let nearest_usable = |point: usize| {
        let next = usable.partition_point(|&other| other < point).min(usable.len() - 1);
        let below = usable[next.saturating_sub(1)];
        let above = usable[next];
        if point.abs_diff(below) < point.abs_diff(above) { below } else { above }
    };
    Some((0..sigma.len()).map(|point| sigma[nearest_usable(point)]).collect())
}
