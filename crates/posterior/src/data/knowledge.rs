//! Puts what a user knows of the spectrum into the units in which the engines work.

use acctl_physics::numeric::short;
use acctl_physics::{Kernel, OmegaGrid};

use super::ScaledData;
use crate::{AnalysisOptions, KnownMoment, PosteriorError, Presentation};

/// A moment that comes without an error is taken to have this relative error.
const MOMENT_ERROR: f64 = 1e-4;
/// No moment is taken to be more precise than this, since the grid could not hold it.
const FINEST_MOMENT_ERROR: f64 = 1e-6;
/// A range must hold at least this many of the grid's frequencies.
const MIN_POINTS_IN_RANGE: usize = 4;
/// Where a moment's factor is 0/0 at βω = 0, it is taken at this frequency.
const NEAR_ZERO: f64 = 1e-9;

/// Holds the statements about one curve's spectrum. Frequencies are βω, and weights are those of
/// the [`ScaledData`].
#[derive(Clone)]
pub(crate) struct Knowledge<'a> {
    kernel: Kernel,
    presentation: &'a Presentation,
    /// This is in the inverse of the result's unit of ω.
    beta: f64,
    /// The spectrum was divided by this.
    unit: f64,
    is_signed: bool,
    /// The grid has these ends.
    grid_range: [f64; 2],
    /// The spectrum vanishes outside this. For an even spectrum it is a range of |ω|.
    pub(crate) range: Option<[f64; 2]>,
    pub(crate) is_even: bool,
    pub(crate) moments: Vec<KnownMoment>,
}

/// States a known moment as a measurement of unit variance on a grid.
pub(crate) struct MomentRow {
    /// The measurement is the integral of the spectrum times these.
    pub(crate) factors: Vec<f64>,
    pub(crate) value: f64,
}

impl MomentRow {
    pub(crate) fn chi2(&self, grid: &OmegaGrid, spectrum: &[f64]) -> f64 {
        let points = self.factors.iter().zip(grid.weights()).zip(spectrum);
        let found: f64 = points.map(|((factor, weight), value)| factor * weight * value).sum();
        (found - self.value).powi(2)
    }
}

impl<'a> Knowledge<'a> {
    /// Converts the statements in `options`, which [`Presentation::check`] must have passed. `beta`
    /// is in the inverse of the result's unit of ω.
    pub(crate) fn new(
        grid: &OmegaGrid,
        data: &ScaledData,
        options: &AnalysisOptions,
        presentation: &'a Presentation,
        beta: f64,
    ) -> Result<Self, PosteriorError> {
        let is_even = options.even || data.sees_only_even_part();
        let range = options.omega_range.map(|[from, to]| {
            if options.even && from < 0.0 {
                [0.0, to.min(-from)]
            } else if is_even && from < 0.0 {
                // The data show A(ω) + A(−ω), which has weight wherever either term has.
                [(-to).max(0.0), to.max(-from)]
            } else {
                [from, to]
            }
        });
        let range = range.map(|ends| ends.map(|end| beta * end));
        let knowledge = Self {
            kernel: data.kernel,
            presentation,
            beta,
            unit: data.unit,
            is_signed: data.curve.is_signed(),
            grid_range: [grid.omega()[0], grid.highest()],
            range,
            is_even,
            moments: options.moments.clone(),
        };

        let [from, to] = knowledge.window();
        let inside = grid.omega().iter().filter(|omega| (from..=to).contains(omega)).count();
        if range.is_some() && inside < MIN_POINTS_IN_RANGE {
            let [lowest, highest] = knowledge.grid_range.map(|end| short(end / beta));
            return Err(PosteriorError::Knowledge(format!(
                "--omega-range holds only {inside} of the result's frequencies, which go from \
                 {lowest} to {highest}; widen it, or check its unit"
            )));
        }
        let numbers = [knowledge.moment_factors(to), knowledge.moment_values()].concat();
        if !numbers.iter().all(|number| number.is_finite()) {
            return Err(PosteriorError::Knowledge("a --moment overflows in these units".into()));
        }
        Ok(knowledge)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.range.is_none() && !self.is_even && self.moments.is_empty()
    }

    /// Returns the same curve's knowledge, with nothing known.
    pub(crate) fn emptied(&self) -> Self {
        Self { range: None, is_even: false, moments: Vec::new(), ..self.clone() }
    }

    /// Returns the ends of the frequencies at which the spectrum may be above zero. For an even
    /// spectrum they are those of |ω|.
    pub(crate) fn window(&self) -> [f64; 2] {
        let [lowest, highest] = self.grid_range;
        let lowest = if self.is_even { 0.0 } else { lowest };
        let [from, to] = self.range.unwrap_or([lowest, highest]);
        [from.max(lowest), to.min(highest)]
    }

    /// Returns whether the spectrum may be above zero at this frequency of the grid.
    pub(crate) fn allows(&self, omega: f64) -> bool {
        let omega = if self.is_even { omega.abs() } else { omega };
        self.range.is_none_or(|[from, to]| (from..=to).contains(&omega))
    }

    /// Returns each known moment's value, in units of its error.
    pub(crate) fn moment_values(&self) -> Vec<f64> {
        self.moments.iter().map(|moment| moment.value / self.error_of(moment)).collect()
    }

    /// Returns what a line of unit weight at `omega` adds to each moment, in units of its error.
    fn moment_factors(&self, omega: f64) -> Vec<f64> {
        let Self { kernel, presentation, beta, unit, .. } = *self;
        let omega = if omega == 0.0 { NEAR_ZERO } else { omega };
        let weight = unit * presentation.factor(kernel, omega, beta);
        let factor_of = |moment: &KnownMoment| {
            weight * presentation.moment_factor(kernel, moment.order, omega / beta, beta)
                / self.error_of(moment)
        };
        self.moments.iter().map(factor_of).collect()
    }

    /// Returns the white data of a line of unit weight at `omega`, followed by its moments. `line`
    /// gives those data. In an even spectrum, half of the weight lies at −`omega`.
    pub(crate) fn response(&self, omega: f64, line: impl Fn(f64) -> Vec<f64>) -> Vec<f64> {
        let one_sided = |omega: f64| [line(omega), self.moment_factors(omega)].concat();
        let response = one_sided(omega);
        if !self.is_even {
            return response;
        }
        response.iter().zip(one_sided(-omega)).map(|(above, below)| (above + below) / 2.0).collect()
    }

    /// Returns each known moment as a measurement on `grid`.
    pub(crate) fn moment_rows(&self, grid: &OmegaGrid) -> Vec<MomentRow> {
        let by_frequency: Vec<_> =
            grid.omega().iter().map(|&omega| self.moment_factors(omega)).collect();
        let row = |(index, value): (usize, f64)| MomentRow {
            factors: by_frequency.iter().map(|factors| factors[index]).collect(),
            value,
        };
        self.moment_values().into_iter().enumerate().map(row).collect()
    }

    /// Returns a moment's error. An odd moment of A(ω) can be zero, so the size from which its
    /// relative error is taken is at least that of the whole weight at βω = 1.
    fn error_of(&self, moment: &KnownMoment) -> f64 {
        let can_vanish =
            self.is_signed || self.presentation.can_moment_vanish(self.kernel, moment.order);
        let least_size = if can_vanish { self.unit / self.beta.powi(moment.order) } else { 0.0 };
        let size = moment.value.abs().max(least_size);
        moment.error.unwrap_or(MOMENT_ERROR * size).max(FINEST_MOMENT_ERROR * size)
    }
}
