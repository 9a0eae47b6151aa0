//! Finds a curve's β and τ/β from its τ column, its header, the user's flags and its symmetry.
//!
//! Throughout, `period` is the length of the period in the unit of the τ column, where the user's
//! `--span` or the curve's shape shows it. It equals β only if the column holds τ itself.

use acctl_physics::Kernel;

use super::period::{evident_span, is_span_in_doubt, span_with_round_step};
use super::time_column::TimeColumn;
use crate::container::cell_table::FileHeader;
use crate::curve::remarks::ReadingRemarks;
use crate::{FilePosition, ReadError, ReadOptions, TimeScale, ValueSource};

/// τ may pass β by this share of β, as when either was rounded for printing.
const ROUNDING_SHARE_OF_BETA: f64 = 1e-5;
/// τ may also pass β by this share of a step, if that is more.
const ROUNDING_SHARE_OF_STEP: f64 = 0.05;
/// The user is told if the file's own β differs by over this share from the one that is used.
const SAME_BETA_TOLERANCE: f64 = 1e-3;
const SPAN_ADVICE: &str =
    "say where they lie with --span closed (0 to β), open (without β) or half (0 to β/2)";

/// The β and the times of a curve.
pub(super) struct CurveTimes {
    pub(super) beta: f64,
    pub(super) beta_source: ValueSource,
    /// The ascending times, as τ/β.
    pub(super) tau: Vec<f64>,
}

/// How a value t of the τ column becomes τ/β = (t − origin) / unit.
struct ColumnScaling {
    origin: f64,
    unit: f64,
}

/// A curve in the order of its times, and what the file and the user say about it.
pub(super) struct TimeEvidence<'a> {
    pub(super) g: &'a [f64],
    pub(super) places: &'a [FilePosition],
    pub(super) header: FileHeader,
    pub(super) options: &'a ReadOptions,
}

impl TimeEvidence<'_> {
    /// Finds β and τ/β. `tau_column` holds the file's times in ascending order, if it has any.
    pub(super) fn find_times(
        &self,
        tau_column: Option<&[f64]>,
        remarks: &mut ReadingRemarks,
    ) -> Result<CurveTimes, ReadError> {
        if self.options.kernel() == Kernel::ZeroTemperature {
            return self.times_without_period(tau_column, remarks);
        }
        let times = match tau_column {
            Some(values) => self.times_from_column(&TimeColumn::new(values), remarks)?,
            None => self.times_without_column(remarks)?,
        };

        let beta = times.beta;
        match times.beta_source {
            ValueSource::Data => {
                remarks.note(format!("β = {beta} follows from where the curve ends"));
            }
            ValueSource::Unit => remarks.note("β is not given: τ is in units of β, and ω of 1/β"),
            ValueSource::File => remarks.note(format!("β = {beta} is from the file")),
            _ => {}
        }
        if let Some(beta_of_file) = self.header.beta
            && (beta_of_file / beta - 1.0).abs() > SAME_BETA_TOLERANCE
        {
            remarks.note(format!("the file says beta = {beta_of_file}, which is not used"));
        }
        Ok(times)
    }

    /// Finds the times for the zero-temperature kernel: those of the column, or else 0, 1, 2 and so
    /// on. The last time stands in for β.
    fn times_without_period(
        &self,
        tau_column: Option<&[f64]>,
        remarks: &mut ReadingRemarks,
    ) -> Result<CurveTimes, ReadError> {
        let ReadOptions { beta, span, times, .. } = self.options;
        if beta.is_some() || span.is_some() || times.is_some_and(|scale| scale != TimeScale::Values)
        {
            let cause = "the zero-temperature kernel has no period, so it takes no --beta, --span \
                         or --times";
            return Err(ReadError::new(cause));
        }
        let counted: Vec<f64> = (0..self.g.len()).map(|point| point as f64).collect();
        if tau_column.is_none() {
            remarks.note("there is no τ column: the times are 0, 1, 2 and so on");
        }
        let times = tau_column.unwrap_or(&counted);
        if times[0] < 0.0 {
            return Err(ReadError::at(self.places[0], format!("τ = {} is negative", times[0])));
        }
        let last = times[times.len() - 1];
        let tau = times.iter().map(|time| time / last).collect();
        Ok(CurveTimes { beta: last, beta_source: ValueSource::Data, tau })
    }

    /// Returns the β that the user gives, or else the one that the file's format defines.
    fn given_beta(&self) -> Option<(f64, ValueSource)> {
        if let Some(beta) = self.options.beta {
            return Some((beta, ValueSource::Flag));
        }
        match self.header.beta {
            Some(beta) if self.header.is_certain => Some((beta, ValueSource::File)),
            _ => None,
        }
    }

    /// Spreads the points evenly over the span that the user gives or the curve shows.
    fn times_without_column(&self, remarks: &mut ReadingRemarks) -> Result<CurveTimes, ReadError> {
        if self.options.times.is_some() {
            return Err(ReadError::new("--times describes a τ column, and there is none"));
        }
        let kernel = self.options.kernel();
        let given_beta = self.given_beta();

        let span = self.options.span.or_else(|| evident_span(self.g, kernel)).or_else(|| {
            given_beta.and_then(|(beta, _)| span_with_round_step(self.g, kernel, beta))
        });
        let Some(span) = span else {
            return Err(ReadError::new(format!(
                "there is no τ column, and the values are not evidently one whole period; \
                 {SPAN_ADVICE}, and give --beta unless ω is to be in units of 1/β"
            )));
        };

        if self.options.span.is_none() {
            self.warn_of_doubtful_span(remarks);
        }

        let points = self.g.len();
        let steps = span.steps_in_period(points) as f64;
        // Single precision keeps the number in the note short.
        let end = ((points - 1) as f64 / steps) as f32;
        remarks.note(format!("there is no τ column: points lie evenly from τ = 0 to {end} β"));

        let (beta, beta_source) = given_beta.unwrap_or((1.0, ValueSource::Unit));
        let tau = (0..points).map(|i| i as f64 / steps).collect();
        Ok(CurveTimes { beta, beta_source, tau })
    }

    /// Finds β and the unit of the τ column, and refuses a pair that the curve contradicts.
    fn times_from_column(
        &self,
        column: &TimeColumn,
        remarks: &mut ReadingRemarks,
    ) -> Result<CurveTimes, ReadError> {
        if column.first < 0.0 {
            return Err(ReadError::at(
                self.places[0],
                format!(
                    "τ = {} is negative; if this is a frequency, give --axis matsubara",
                    column.first
                ),
            ));
        }
        let period = self.find_period(column)?;
        let (beta, beta_source) = self.find_beta(column, period)?;
        let scaling = self.find_scaling(column, period, beta, remarks)?;

        self.refuse_times_beyond_beta(column, &scaling)?;
        let is_stretched = scaling.unit != beta && scaling.unit != 1.0;
        let is_guessed_fraction = period.is_some() && scaling.unit != beta;
        if self.options.span.is_none()
            && (beta_source == ValueSource::Data || is_stretched || is_guessed_fraction)
        {
            let is_round = period.is_some_and(|period| column.compare_digits(period).is_lt());
            if !is_round || self.options.kernel() != Kernel::Symmetric {
                self.warn_of_doubtful_span(remarks);
            }
            if column.is_counting && column.first == 1.0 && self.options.times.is_none() {
                let message = "the τ column counts from 1, and was taken to leave out τ = 0; \
                               confirm that with --times values, or give --span if the first row \
                               is at τ = 0";
                remarks.warn("ambiguous_times", message.into());
            }
        }
        let ColumnScaling { origin, unit } = scaling;
        if let Some(period) = period
            && !column.is_near(period, unit)
        {
            return Err(ReadError::new(format!(
                "the curve is symmetric with period {period}, but --beta is {beta}; give τ and β \
                 in one unit, leave out --beta to use the unit of τ, or give --times slices to \
                 stretch the period to β"
            )));
        }

        let tau = column.values.iter().map(|time| ((time - origin) / unit).min(1.0)).collect();
        Ok(CurveTimes { beta, beta_source, tau })
    }

    /// Returns whether the span that the curve suggests may be chance. Under a symmetric kernel
    /// that was stated, any asymmetry is noise.
    fn is_span_in_doubt(&self) -> bool {
        self.options.kernel != Some(Kernel::Symmetric)
            && is_span_in_doubt(self.g, self.options.kernel())
    }

    fn warn_of_doubtful_span(&self, remarks: &mut ReadingRemarks) {
        if self.is_span_in_doubt() {
            let message = "the curve was taken for a whole period, but meets the symmetry or the \
                           sum rule only roughly; give --beta and --kernel, and --span unless the \
                           file has the times";
            remarks.warn("ambiguous_times", message.into());
        }
    }

    fn find_period(&self, column: &TimeColumn) -> Result<Option<f64>, ReadError> {
        let Some(span) = self.options.span else {
            return Ok(self.guessed_period(column));
        };
        let starts_at_zero = column.first == 0.0 || column.is_counting;
        if !column.is_even || !starts_at_zero {
            return Err(ReadError::new("--span is for even times that start at 0"));
        }
        Ok(Some(column.period_with(span)))
    }

    /// Returns the period that the curve's shape shows, unless what is stated settles the times.
    fn guessed_period(&self, column: &TimeColumn) -> Option<f64> {
        let kernel = self.options.kernel();
        let beta = self.given_beta().map(|(beta, _)| beta);
        let stated_period = match self.options.times {
            Some(TimeScale::Values) => beta,
            Some(TimeScale::Fraction) => Some(1.0),
            _ => None,
        };
        let period = column.evident_period(self.g, kernel)?;
        let is_sure = kernel == Kernel::Symmetric && !self.is_span_in_doubt();
        if let Some(stated) = stated_period {
            // Only a sure period that is far from the stated one shows that to be a mistake.
            return (is_sure && (period - stated).abs() > 1.5 * column.step).then_some(period);
        }
        if is_sure {
            return Some(period);
        }

        // A sum rule or a rough symmetry may be met by chance. So they overrule neither times that
        // end at β, nor a rounder end beside the one that they suggest.
        let may_count_from_one = column.is_counting && column.first > 0.0;
        let ends_at_beta = beta.is_some_and(|beta| column.ends_at(beta)) && !may_count_from_one;
        let is_settled = ends_at_beta && self.options.times.is_none();
        (!is_settled && column.compare_digits(period).is_le()).then_some(period)
    }

    /// Takes β from the most reliable source that has one.
    fn find_beta(
        &self,
        column: &TimeColumn,
        period: Option<f64>,
    ) -> Result<(f64, ValueSource), ReadError> {
        if let Some(given) = self.given_beta() {
            return Ok(given);
        }

        // A β in a comment is believed only where the times bear it out.
        if let Some(beta) = self.header.beta {
            let is_borne_out = match period {
                Some(period) => column.is_near(period, 1.0) && !column.is_near(period, beta),
                None => column.ends_at(1.0) || column.ends_at(beta) || column.ends_at(beta / 2.0),
            };
            if is_borne_out {
                return Ok((beta, ValueSource::File));
            }
        }

        if self.options.times == Some(TimeScale::Fraction) {
            return Ok((1.0, ValueSource::Unit));
        }
        match period {
            Some(period) => Ok((period, ValueSource::Data)),
            None => Err(ReadError::new(
                "the curve is not evidently one whole period, so β is unknown; give --beta, or \
                 --kernel zero-temperature if time has no period",
            )),
        }
    }

    /// Finds how the column's values become τ/β.
    fn find_scaling(
        &self,
        column: &TimeColumn,
        period: Option<f64>,
        beta: f64,
        remarks: &mut ReadingRemarks,
    ) -> Result<ColumnScaling, ReadError> {
        let scale = match (self.options.times, period) {
            (Some(scale), _) => scale,
            (None, Some(period)) => scale_from_period(column, period, beta),
            (None, None) => self.scale_from_last_time(column, beta, remarks),
        };
        // A span starts at τ = 0, so with one the first row is there even if it is counted as 1.
        let is_shifted = column.first > 0.0 && self.options.span.is_some();

        match scale {
            TimeScale::Values => {
                let origin = if is_shifted { column.first } else { 0.0 };
                Ok(ColumnScaling { origin, unit: beta })
            }
            TimeScale::Fraction => {
                remarks.note("the τ column is τ/β");
                Ok(ColumnScaling { origin: 0.0, unit: 1.0 })
            }
            TimeScale::Slices => {
                // Without a span, slices counted from 1 may start at τ = 0 or one step after it.
                let is_start_known = column.first == 0.0 || is_shifted;
                let slices = match period.or_else(|| self.period_with_round_step(column, beta)) {
                    Some(slices) if is_start_known => slices,
                    _ => {
                        return Err(ReadError::new(format!(
                            "the τ column counts slices, and their step is not evident; \
                             {SPAN_ADVICE}; if it counts frequencies or Legendre orders, give \
                             --axis"
                        )));
                    }
                };
                let step = (beta / slices) as f32;
                remarks.note(format!("the τ column counts slices of Δτ = {step}"));
                Ok(ColumnScaling { origin: column.first, unit: slices })
            }
        }
    }

    /// Returns the period of an even column for which Δτ is a round number, if there is just one.
    fn period_with_round_step(&self, column: &TimeColumn, beta: f64) -> Option<f64> {
        if !column.is_even {
            return None;
        }
        let span = span_with_round_step(self.g, self.options.kernel(), beta)?;
        Some(column.period_with(span))
    }

    /// Tells what the τ column holds from where it ends, for a curve whose period is not evident.
    fn scale_from_last_time(
        &self,
        column: &TimeColumn,
        beta: f64,
        remarks: &mut ReadingRemarks,
    ) -> TimeScale {
        let share_of_beta = column.last / beta;
        let is_like_fraction = column.ends_at(1.0) || column.last == 0.5;
        if share_of_beta > 1.05 && is_like_fraction {
            return TimeScale::Fraction;
        }
        if share_of_beta > 1.0 + ROUNDING_SHARE_OF_BETA && column.is_counting {
            return TimeScale::Slices;
        }

        // If the times were in the unit of β, G could not have risen again so far short of β.
        let g = self.g;
        let lowest = g.iter().copied().fold(f64::INFINITY, f64::min);
        let has_risen_again = g[g.len() - 1] - lowest > 0.5 * (g[0] - lowest);
        if column.ends_at(1.0) && has_risen_again && share_of_beta < 0.85 {
            return TimeScale::Fraction;
        }

        let is_usual_half =
            column.ends_at(beta / 2.0) && self.options.kernel() == Kernel::Symmetric;
        let has_usual_end = column.ends_at(beta) || is_usual_half || share_of_beta > 1.0;
        if !has_usual_end && (is_like_fraction || column.is_counting) {
            let message = format!(
                "τ ends at {}, far from β = {beta}, and was taken to be in β's unit; say what it \
                 is with --times values, fraction or slices, or with --axis if it holds no times",
                column.last
            );
            remarks.warn("ambiguous_times", message);
        }
        TimeScale::Values
    }

    /// Refuses the first time that passes β by more than rounding explains.
    fn refuse_times_beyond_beta(
        &self,
        column: &TimeColumn,
        scaling: &ColumnScaling,
    ) -> Result<(), ReadError> {
        let ColumnScaling { origin, unit } = *scaling;
        let last_step = column.last - column.values[column.values.len() - 2];
        let step_rounding = ROUNDING_SHARE_OF_STEP * last_step.min(column.step);
        let rounding = (ROUNDING_SHARE_OF_BETA * unit).max(step_rounding);
        let latest = origin + unit + rounding;

        if let Some(row) = column.values.iter().position(|&time| time > latest) {
            let cause = format!(
                "τ = {} lies beyond β = {unit}; give both in one unit, or say what the column is \
                 with --times, or with --axis if it holds no times",
                column.values[row]
            );
            return Err(ReadError::at(self.places[row], cause));
        }
        Ok(())
    }
}

/// Tells what the τ column holds by comparing its period with β.
fn scale_from_period(column: &TimeColumn, period: f64, beta: f64) -> TimeScale {
    if column.is_near(period, beta) {
        TimeScale::Values
    } else if column.is_near(period, 1.0) {
        TimeScale::Fraction
    } else if column.is_counting {
        TimeScale::Slices
    } else {
        // The caller then refuses the curve, because its period is not β.
        TimeScale::Values
    }
}
