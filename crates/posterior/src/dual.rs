//! Solves the dual of one sample's [fit](crate::fit) by Newton's method.
//!
//! The dual is convex, and has about a dozen variables λₖ:
//!
//! ```text
//! ∫C₀·exp(Σ λₖFₖ) − Σ λₖ·targetₖ + Σ λₖ²/(2κsₖ²).
//! ```
//!
//! Throughout, `target` holds what the data ask of each ∫C·Fₖ dω, and `singular` holds the singular
//! values sₖ, which are the inverses of the targets' errors.

use acctl_physics::numeric::{
    add_columns, column_products, dot, exp_m1, vectorised, weighted_gram,
};
use faer::linalg::solvers::{Llt, Solve};
use faer::{Col, Mat, Side};

/// Newton's method stops when the stationarity condition holds to this many standard deviations.
/// The Newton decrement would not do: it is tiny while precise measurements are still far off.
const TOLERANCE: f64 = 0.1;
const MAX_ITERATIONS: usize = 40;
/// No damped step multiplies a mass by more than e to this power, so nothing overflows.
const MAX_GROWTH: f64 = 30.0;
/// A full step follows a change of an exponent down to this value, and no further.
const STEEPEST_FALL: f64 = -4.0 / 3.0;
/// A mass never falls below this, as it could not grow back from zero.
const MIN_MASS: f64 = 1e-150;
/// The line search halves a step at most this many times.
const MAX_HALVINGS: usize = 40;
/// The line search accepts a step if curvature undoes at most this share of the linear fall.
const MAX_CURVATURE_SHARE: f64 = 0.9;
/// Annealing inflates the errors by at most this many powers of ten.
const MAX_INFLATION_DECADES: f64 = 20.0;
/// The Hessian's diagonal is raised by this share, because under a narrow spectrum the functions
/// are linearly dependent to rounding.
const DIAGONAL_BOOST: f64 = 1e-14;

/// Holds the dual problem of one sample, and the current point λ of its solution.
#[derive(Clone)]
pub(crate) struct DualProblem<'a> {
    lambda: Col<f64>,
    /// The masses are the spectrum at the current λ, times the quadrature weights.
    pub(crate) mass: Vec<f64>,
    /// The columns are the functions Fₖ.
    functions: &'a Mat<f64>,
    /// The ridge 1/(κsₖ²) is the curvature of the dual's last term along each λₖ.
    ridge: Vec<f64>,
}

fn is_stationary(descent: &Col<f64>, singular: &[f64]) -> bool {
    let squares = descent.iter().zip(singular).map(|(slope, singular)| (slope * singular).powi(2));
    squares.sum::<f64>() < TOLERANCE * TOLERANCE
}

/// Takes out of each `lag` the change of exponent that a full step follows, and puts it in
/// `followed`. The rest of the lag stays for later steps.
fn follow_lag(lag: &mut [f64], followed: &mut [f64]) {
    vectorised(
        #[inline(always)]
        || {
            for (followed, lag) in followed.iter_mut().zip(lag.iter_mut()) {
                // This is close to ln(1 + lag), and is bounded.
                let wanted = lag.max(STEEPEST_FALL);
                *followed = wanted / (1.0 + wanted / 2.0);
                *lag -= *followed;
            }
        },
    );
}

impl<'a> DualProblem<'a> {
    /// Starts at λ = 0, where the masses are those of the sample itself.
    pub(crate) fn new(functions: &'a Mat<f64>, mass: Vec<f64>, ridge: Vec<f64>) -> Self {
        Self { lambda: Col::zeros(ridge.len()), mass, functions, ridge }
    }

    /// Runs Newton's method with full steps, and returns whether it converged. It is quick, but it
    /// is not sure to.
    ///
    /// Each mass follows its exponent Σ λₖFₖ only as far as the linear model holds, and catches up
    /// later. One faint tail then cannot hold back the step of all.
    pub(crate) fn solve_with_full_steps(&mut self, target: &[f64], singular: &[f64]) -> bool {
        // The lag is the part of its exponent that each mass has yet to follow.
        let mut lag = vec![0.0; self.mass.len()];
        let mut scratch = self.mass.clone();
        for _ in 0..MAX_ITERATIONS {
            let mut descent = self.descent(target, &self.mass);
            if is_stationary(&descent, singular) {
                return true;
            }
            let Some(hessian) = self.factored_hessian() else { break };
            if lag.iter().any(|&lag| lag != 0.0) {
                // The step starts from the masses as they would be, to first order, with no lag.
                for ((caught_up, mass), lag) in scratch.iter_mut().zip(&self.mass).zip(&lag) {
                    *caught_up = mass * (1.0 + lag);
                }
                descent = self.descent(target, &scratch);
            }

            let step = hessian.solve(&descent);
            self.add_exponent(&step, &mut lag);
            self.lambda += step;

            let growth = &mut scratch;
            follow_lag(&mut lag, growth);
            exp_m1(growth);
            self.grow(growth);
        }
        false
    }

    /// Runs Newton's method with a line search, which never makes the dual worse.
    fn solve_with_damped_steps(&mut self, target: &[f64], singular: &[f64]) {
        for _ in 0..MAX_ITERATIONS {
            let descent = self.descent(target, &self.mass);
            if is_stationary(&descent, singular) {
                break;
            }
            let Some(hessian) = self.factored_hessian() else { break };
            let step = hessian.solve(&descent);
            let slope = descent.transpose() * &step;
            let Some(length) = self.line_search(&step, slope) else { break };
            self.lambda += step * length;
        }
    }

    /// Solves with the errors inflated by a factor that falls to 1, and returns the solution on the
    /// way that fits best. This is for data far from the sample, or out of reach of any spectrum.
    ///
    /// Under a sharp line, the last solutions stall just short of converging, and are still good.
    /// But an unconverged λ can also fit far worse than none.
    pub(crate) fn solve_by_annealing(mut self, target: &[f64], singular: &[f64]) -> Self {
        let true_ridge = self.ridge.clone();
        let mut best = self.clone();
        let mut best_misfit = self.misfit(target, singular);

        // At first, even the best measurement has an error of the order of the sample's weight.
        let signal_to_noise = singular[0] * self.mass.iter().sum::<f64>();
        let decades = signal_to_noise.log10().clamp(0.0, MAX_INFLATION_DECADES) as i32;
        for decade in (0..=decades).rev() {
            let inflation = 10_f64.powi(decade);
            self.ridge = true_ridge.iter().map(|ridge| ridge * inflation * inflation).collect();
            let weakened: Vec<f64> = singular.iter().map(|value| value / inflation).collect();

            let mut trial = self.clone();
            let converged = trial.solve_with_full_steps(target, &weakened);
            if converged || trial.misfit(target, singular) < 0.5 * self.misfit(target, singular) {
                self = trial;
            } else {
                self.solve_with_damped_steps(target, &weakened);
            }

            let misfit = self.misfit(target, singular);
            if misfit < best_misfit {
                best = self.clone();
                best_misfit = misfit;
            }
        }
        best
    }

    /// Returns the Cholesky factor of the Hessian Fᵀ·diag(mass)·F + diag(ridge), if it has one.
    fn factored_hessian(&self) -> Option<Llt<f64>> {
        let mut hessian = weighted_gram(self.functions, &self.mass);
        for k in 0..hessian.ncols() {
            hessian[(k, k)] = hessian[(k, k)] * (1.0 + DIAGONAL_BOOST) + self.ridge[k];
        }
        hessian.llt(Side::Lower).ok()
    }

    /// Returns minus the dual's gradient at these masses.
    fn descent(&self, target: &[f64], mass: &[f64]) -> Col<f64> {
        let moments = column_products(self.functions, mass);
        Col::from_fn(target.len(), |k| target[k] - moments[k] - self.ridge[k] * self.lambda[k])
    }

    /// Returns the χ² of the current masses against the targets.
    fn misfit(&self, target: &[f64], singular: &[f64]) -> f64 {
        let moments = column_products(self.functions, &self.mass);
        (0..target.len()).map(|k| (singular[k] * (target[k] - moments[k])).powi(2)).sum()
    }

    /// Adds Σ stepₖFₖ to `exponent`.
    fn add_exponent(&self, step: &Col<f64>, exponent: &mut [f64]) {
        add_columns(exponent, &step.iter().copied().collect::<Vec<_>>(), self.functions);
    }

    /// Multiplies each mass by 1 + its `growth`.
    fn grow(&mut self, growth: &[f64]) {
        for (mass, growth) in self.mass.iter_mut().zip(growth) {
            *mass = (*mass * (1.0 + growth)).max(MIN_MASS);
        }
    }

    /// Moves the masses along `step` as far as the dual falls by enough, and returns the share of
    /// the step that was taken. `slope` is the rate at which the dual starts to fall.
    ///
    /// The fall is summed from second-order terms, as a difference of two values of the dual would
    /// be lost to rounding.
    fn line_search(&mut self, step: &Col<f64>, slope: f64) -> Option<f64> {
        let mut exponent = vec![0.0; self.mass.len()];
        self.add_exponent(step, &mut exponent);
        let ridge_curvature: f64 =
            step.iter().zip(&self.ridge).map(|(step, ridge)| ridge * step * step).sum();

        let mut length = MAX_GROWTH / exponent.iter().copied().fold(MAX_GROWTH, f64::max);
        let mut growth = exponent.clone();
        for _ in 0..MAX_HALVINGS {
            for (growth, exponent) in growth.iter_mut().zip(&exponent) {
                *growth = length * exponent;
            }
            exp_m1(&mut growth);

            let pairs = growth.iter().zip(&exponent);
            let beyond_linear: Vec<f64> =
                pairs.map(|(growth, exponent)| growth - length * exponent).collect();
            let rise = dot(&self.mass, &beyond_linear) + 0.5 * length * length * ridge_curvature;
            if rise <= MAX_CURVATURE_SHARE * length * slope {
                self.grow(&growth);
                return Some(length);
            }
            length /= 2.0;
        }
        None
    }
}
