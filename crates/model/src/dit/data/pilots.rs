//! Fits the *pilots*: three quick spectra that follow the data ever more closely.
//!
//! Each is a maximum-entropy fit whose entropy has a power form, so that mᵢ = defaultᵢ/zᵢ⁴ with
//! z = 1 − Σ λₖFₖ/4. At the level s of the noise, λ solves Σ mᵢFₖ(ωᵢ) − dataₖ + s²λₖ = 0. Newton's
//! steps treat m and z as separate unknowns and lower s on the way. Unlike Shannon's entropy, this
//! reaches nearly every curve in a fixed number of steps, with no line search.

use acctl_physics::numeric::{add_columns, column_products, peak, vectorised, weighted_gram};
use faer::linalg::solvers::Solve;
use faer::{Col, Side};

use super::modes::Modes;

/// Each pilot takes the noise as this many times what it is, and has this many steps.
const STAGES: [(f64, usize); 3] = [(25.0, 19), (4.0, 6), (0.7, 5)];
/// The last steps of a stage leave the level as it is.
const SETTLING_STEPS: usize = 2;
/// A step takes away no more than this share of any m or z, so both stay positive.
const LARGEST_FALL: f64 = 0.95;
/// The first level is this share of the best mode's singular value, where the data say little.
const FIRST_LEVEL: f64 = 0.33;
/// The Hessian's diagonal is raised by this share, as its columns can be dependent to rounding.
const DIAGONAL_BOOST: f64 = 1e-14;

struct PilotFit<'a> {
    modes: &'a Modes,
    default: &'a [f64],
    masses: Vec<f64>,
    z: Vec<f64>,
    lambda: Vec<f64>,
}

impl PilotFit<'_> {
    /// Takes one step at this `level` of the noise. It does nothing if the Hessian is singular.
    fn step(&mut self, level: f64) {
        let Modes { functions, data, .. } = self.modes;
        let count = self.masses.len();
        // The drift is the relative change that would bring a mass to default/z⁴, to first order.
        let [mut drift, mut aimed, mut weights] = [(); 3].map(|()| vec![0.0; count]);
        let (masses, z, default) =
            (&self.masses[..count], &self.z[..count], &self.default[..count]);
        vectorised(
            #[inline(always)]
            || {
                let (drift, aimed) = (&mut drift[..count], &mut aimed[..count]);
                let weights = &mut weights[..count];
                for i in 0..count {
                    drift[i] = 4.0 * (default[i] / masses[i]).sqrt().sqrt() / z[i] - 4.0;
                    aimed[i] = masses[i] * (1.0 + drift[i]);
                    weights[i] = masses[i] / z[i];
                }
            },
        );

        let mut hessian = weighted_gram(functions, &weights);
        for k in 0..data.len() {
            hessian[(k, k)] = hessian[(k, k)] * (1.0 + DIAGONAL_BOOST) + level * level;
        }
        let Ok(hessian) = hessian.llt(Side::Lower) else { return };
        let found = column_products(functions, &aimed);
        let descent = |k: usize| data[k] - found[k] - level * level * self.lambda[k];
        let change: Vec<f64> =
            hessian.solve(Col::from_fn(data.len(), descent)).iter().copied().collect();
        if change.iter().all(|value| value.is_finite()) {
            self.advance(&change, drift);
        }
    }

    /// Moves λ and z by the `change` of λ, and the masses with them, each as far as it may go.
    fn advance(&mut self, change: &[f64], mut growth: Vec<f64>) {
        let mut fall = vec![0.0; self.z.len()];
        add_columns(&mut fall, change, &self.modes.functions);
        let (mut steepest_z, mut steepest_mass) = (LARGEST_FALL, LARGEST_FALL);
        for ((fall, growth), z) in fall.iter_mut().zip(&mut growth).zip(&self.z) {
            *growth += *fall / z;
            *fall /= 4.0 * z;
        }
        for (&fall, &growth) in fall.iter().zip(&growth) {
            if fall > steepest_z {
                steepest_z = fall;
            }
            if -growth > steepest_mass {
                steepest_mass = -growth;
            }
        }

        let [dual, primal] = [steepest_z, steepest_mass].map(|steepest| LARGEST_FALL / steepest);
        for (z, fall) in self.z.iter_mut().zip(fall) {
            *z *= 1.0 - dual * fall;
        }
        for (mass, growth) in self.masses.iter_mut().zip(growth) {
            *mass *= 1.0 + primal * growth;
        }
        for (lambda, change) in self.lambda.iter_mut().zip(change) {
            *lambda += dual * change;
        }
    }
}

/// Returns the masses of each pilot. The `modes` are those of a spectrum whose total is about one.
pub(super) fn fit(modes: &Modes, default: &[f64]) -> [Vec<f64>; 3] {
    let mut fit = PilotFit {
        modes,
        default,
        masses: default.to_vec(),
        z: vec![1.0; default.len()],
        lambda: vec![0.0; modes.data.len()],
    };
    let mut level = (FIRST_LEVEL * peak(&modes.singular)).max(STAGES[0].0);
    STAGES.map(|(last_level, steps)| {
        let falling_steps = steps - SETTLING_STEPS;
        let ratio = (last_level / level).powf(1.0 / falling_steps as f64);
        for step in 0..steps {
            if step < falling_steps {
                level *= ratio;
            }
            fit.step(level);
        }
        fit.masses.clone()
    })
}

#[cfg(test)]
mod tests {
    use acctl_physics::Kernel;
    use acctl_physics::numeric::dot;
    use faer::Mat;

    use super::*;
    use crate::dit::nodes::Nodes;

    #[test]
    fn each_pilot_fits_more_closely_and_the_last_within_the_noise() {
        let nodes = Nodes::of(false);
        let peak_at =
            |centre: f64, width: f64, omega: f64| (-((omega - centre) / width).powi(2)).exp();
        let mass_at = |(&omega, step): (&f64, &f64)| {
            step * (peak_at(-30.0, 8.0, omega) + 2.0 * peak_at(12.0, 3.0, omega)) / 25.0
        };
        let truth: Vec<f64> = nodes.omega.iter().zip(&nodes.steps).map(mass_at).collect();
        for sigma in [1e-3, 1e-6] {
            let response =
                |i: usize, k| Kernel::Fermionic.value(k as f64 / 99.0, nodes.omega[i]) / sigma;
            let responses = Mat::from_fn(nodes.count(), 100, response);
            let g: Vec<f64> = (0..100).map(|k| dot(responses.col_as_slice(k), &truth)).collect();
            let modes = Modes::of_responses(nodes, &responses, &g).unwrap().in_unit(1.0);

            let pilots = fit(&modes, &nodes.default);
            assert!(pilots.iter().flatten().all(|&mass| mass > 0.0));
            let [loose, middle, close] = pilots.map(|masses| modes.chi2(&masses));
            assert!(loose > middle && middle > close && close < 1.0, "{loose}, {middle}, {close}");
        }
    }
}
