//! Newton's method for the dual of one sample's [fit](crate::fit), which is convex and has about a
//! dozen variables:
//!
//! ```text
//! ∫C₀·exp(Σ λₖFₖ) − Σ λₖ·targetₖ + Σ λₖ²/(2κsₖ²).
//! ```

use acctl_physics::numeric::{add_scaled, dot, exp_m1, vectorised, weighted_gram};
use faer::linalg::solvers::{Llt, Solve};
use faer::{Col, Mat, Side};

/// Newton's method stops when the stationarity condition holds to this many standard deviations.
/// The Newton decrement would not do: it is tiny while precise measurements are still far off.
const TOLERANCE: f64 = 0.02;
const MAX_ITERATIONS: usize = 40;
/// No step multiplies a value by more than e to this power, so nothing overflows.
const MAX_GROWTH: f64 = 30.0;
/// The lowest change of an exponent that a whole step follows.
const STEEPEST_FALL: f64 = -4.0 / 3.0;

/// The dual problem of one sample.
#[derive(Clone)]
pub(crate) struct Dual<'a> {
    lambda: Col<f64>,
    /// The spectrum times the quadrature weights, at the current λ.
    pub(crate) mass: Vec<f64>,
    functions: &'a Mat<f64>,
    /// 1/(κsₖ²).
    pub(crate) ridge: Vec<f64>,
}

fn is_stationary(descent: &Col<f64>, singular: &[f64]) -> bool {
    descent.iter().zip(singular).map(|(g, s)| (g * s).powi(2)).sum::<f64>() < TOLERANCE * TOLERANCE
}

impl<'a> Dual<'a> {
    /// At λ = 0.
    pub(crate) fn new(functions: &'a Mat<f64>, mass: Vec<f64>, ridge: Vec<f64>) -> Self {
        Self { lambda: Col::zeros(ridge.len()), mass, functions, ridge }
    }

    /// Minus the dual's gradient at these masses.
    fn descent(&self, target: &[f64], mass: &[f64]) -> Col<f64> {
        Col::from_fn(target.len(), |k| {
            target[k] - dot(self.functions.col_as_slice(k), mass) - self.ridge[k] * self.lambda[k]
        })
    }

    /// Newton's method with whole steps, in which each mass follows its exponent only as far as the
    /// linear model holds, and catches up later. One faint tail then cannot hold back the step of
    /// all. It is quick, but not sure to converge; returns whether it did.
    pub(crate) fn leap(&mut self, target: &[f64], singular: &[f64]) -> bool {
        let (mut behind, mut growth) = (vec![0.0; self.mass.len()], self.mass.clone());
        for _ in 0..MAX_ITERATIONS {
            let mut descent = self.descent(target, &self.mass);
            if is_stationary(&descent, singular) {
                return true;
            }
            let Some(hessian) = self.hessian() else { break };
            if behind.iter().any(|&lag| lag != 0.0) {
                let caught_up =
                    |((all, mass), lag): ((&mut f64, &f64), &f64)| *all = mass * (1.0 + lag);
                growth.iter_mut().zip(&self.mass).zip(&behind).for_each(caught_up);
                descent = self.descent(target, &growth);
            }
            let step = hessian.solve(&descent);
            self.add_exponent(&step, &mut behind);
            self.lambda += step;
            vectorised(
                #[inline(always)]
                || {
                    for (growth, lag) in growth.iter_mut().zip(&mut behind) {
                        // Close to ln(1 + lag), and bounded.
                        let wanted = lag.max(STEEPEST_FALL);
                        *growth = wanted / (1.0 + wanted / 2.0);
                        *lag -= *growth;
                    }
                },
            );
            exp_m1(&mut growth);
            self.grow(&growth);
        }
        false
    }

    fn add_exponent(&self, step: &Col<f64>, exponent: &mut [f64]) {
        (0..step.nrows())
            .for_each(|k| add_scaled(exponent, step[k], self.functions.col_as_slice(k)));
    }

    /// A value never underflows to zero, from which it could not grow back.
    fn grow(&mut self, growth: &[f64]) {
        self.mass
            .iter_mut()
            .zip(growth)
            .for_each(|(mass, g)| *mass = (*mass * (1.0 + g)).max(1e-150));
    }

    /// Damped Newton, which never makes the dual worse.
    fn minimise(&mut self, target: &[f64], singular: &[f64]) {
        for _ in 0..MAX_ITERATIONS {
            let descent = self.descent(target, &self.mass);
            if is_stationary(&descent, singular) {
                break;
            }
            let Some(hessian) = self.hessian() else { break };
            let step = hessian.solve(&descent);
            let Some(length) = self.advance(&step, descent.transpose() * &step) else { break };
            self.lambda += step * length;
        }
    }

    /// For data far from the sample, or out of reach of any spectrum: solves with the errors
    /// inflated by a factor that falls to 1, and returns the solution that fits best. Under a sharp
    /// line the last ones stall just short of converging, but an unconverged λ can also fit far
    /// worse than none.
    pub(crate) fn approach(mut self, target: &[f64], singular: &[f64]) -> Self {
        let misfit = |dual: &Self| -> f64 {
            let miss = |k: usize| target[k] - dot(dual.functions.col_as_slice(k), &dual.mass);
            (0..target.len()).map(|k| (singular[k] * miss(k)).powi(2)).sum()
        };
        let (ridge, mut best) = (self.ridge.clone(), (misfit(&self), self.clone()));
        let first = (singular[0] * self.mass.iter().sum::<f64>()).log10().clamp(0.0, 20.0) as i32;
        for power in (0..=first).rev() {
            let inflation = 10_f64.powi(power);
            self.ridge = ridge.iter().map(|ridge| ridge * inflation * inflation).collect();
            let inflated: Vec<f64> = singular.iter().map(|s| s / inflation).collect();
            let mut leapt = self.clone();
            if leapt.leap(target, &inflated) || misfit(&leapt) < 0.5 * misfit(&self) {
                self = leapt;
            } else {
                self.minimise(target, &inflated);
            }
            if misfit(&self) < best.0 {
                best = (misfit(&self), self.clone());
            }
        }
        best.1
    }

    pub(crate) fn hessian(&self) -> Option<Llt<f64>> {
        let mut hessian = weighted_gram(self.functions, &self.mass);
        for k in 0..hessian.ncols() {
            // Under a narrow spectrum the functions are dependent to rounding.
            hessian[(k, k)] = hessian[(k, k)] * (1.0 + 1e-14) + self.ridge[k];
        }
        hessian.llt(Side::Lower).ok()
    }

    /// Moves along `step` as far as the dual falls by enough, and returns the share taken. The fall
    /// is summed from second-order terms, as a difference of two values would be lost to rounding.
    fn advance(&mut self, step: &Col<f64>, slope: f64) -> Option<f64> {
        let mut exponent = vec![0.0; self.mass.len()];
        self.add_exponent(step, &mut exponent);
        let stiffness: f64 = step.iter().zip(&self.ridge).map(|(s, r)| r * s * s).sum();
        let mut length = MAX_GROWTH / exponent.iter().copied().fold(MAX_GROWTH, f64::max);
        let mut growth = exponent.clone();
        for _ in 0..40 {
            growth.iter_mut().zip(&exponent).for_each(|(growth, x)| *growth = length * x);
            exp_m1(&mut growth);
            let bends = growth.iter().zip(&exponent).map(|(growth, x)| growth - length * x);
            let bend = dot(&self.mass, &bends.collect::<Vec<_>>());
            if bend + 0.5 * length * length * stiffness <= 0.9 * length * slope {
                self.grow(&growth);
                return Some(length);
            }
            length /= 2.0;
        }
        None
    }
}
