//! States a curve as a problem for the exact sampler, and puts its samples on the model's grid.

use acctl_exact::{Draws, GridProjection, Problem, Window};
use acctl_physics::bins::mean_of;
use acctl_physics::numeric::short;
use acctl_physics::{Kernel, OmegaGrid, Warning};
use rayon::prelude::*;

use super::samples::{FitQuality, Samples};
use crate::PosteriorError;
use crate::knowledge::Knowledge;
use crate::scaled_data::ScaledData;

/// The variance of the samples' curves is taken from at most this many of them.
const VARIANCE_SAMPLES: usize = 200;

/// Holds one curve as the exact sampler sees it.
pub(super) struct ExactEngine {
    pub(super) problem: Problem,
    kernel: Kernel,
    is_even: bool,
    /// For an even spectrum this is onto the half of the grid with ω ≥ 0.
    projection: GridProjection,
}

/// Returns the spectrum's weight for each unit of the peaks' weight, at the frequency βω.
///
/// For the symmetric kernel the peaks are those of C·(1 + e^(−βω)), which is even in ω.
fn weight_per_peak(kernel: Kernel, omega: f64) -> f64 {
    if kernel == Kernel::Symmetric { 1.0 / (1.0 + (-omega).exp()) } else { 1.0 }
}

impl ExactEngine {
    pub(super) fn new(data: &ScaledData, knowledge: &Knowledge) -> Result<Self, PosteriorError> {
        let span = data.forward.span();
        let kernel = span.kernel();
        let is_even = knowledge.is_even;
        let [lowest, highest] = knowledge.window();
        let is_folded = lowest == 0.0 && (is_even || kernel == Kernel::Symmetric);
        let window = if is_folded { Window::folded(highest) } else { Window::new(lowest, highest) };

        let whitened = |mut values: Vec<f64>| {
            data.noise.whiten(&mut values);
            values
        };
        let response = |omega: f64| {
            let response = knowledge.response(omega, |omega| whitened(data.line(omega)));
            let factor = weight_per_peak(kernel, omega);
            response.iter().map(|value| value * factor).collect()
        };
        let values = [whitened(data.g.clone()), knowledge.moment_values()].concat();
        // A line of this weight has G(0) = 1 at any positive frequency that is not small.
        let typical_weight = kernel.value(0.0, span.grid().highest()).recip();
        let problem = Problem::new(window, response, &values, typical_weight)?;

        let grid = if is_even { upper_half(span.grid()) } else { Some(span.grid().clone()) };
        let projection =
            grid.and_then(|grid| GridProjection::new(window, &grid)).ok_or_else(|| {
                PosteriorError::Knowledge(
                    "the model has too few frequencies for the exact sampler".into(),
                )
            })?;
        Ok(Self { problem, kernel, is_even, projection })
    }

    /// Puts the draws on the model's grid. `data` must have the errors that the problem refers to.
    pub(super) fn samples_of(&self, draws: &Draws, data: &ScaledData) -> Samples {
        let grid = data.forward.span().grid();
        let points = grid.omega().iter().zip(grid.weights());
        let density_per_mass: Vec<f64> =
            points.map(|(&omega, weight)| weight_per_peak(self.kernel, omega) / weight).collect();
        let spectra = draws.samples.par_iter().map(|sample| {
            let masses = self.projection.masses(&sample.mixture);
            let masses = if self.is_even { mirrored(&masses, grid.points()) } else { masses };
            masses.iter().zip(&density_per_mass).map(|(mass, factor)| mass * factor).collect()
        });
        let qualities = draws.samples.iter().map(|sample| {
            let chi2_per_point = sample.chi2 / data.curve.g().len() as f64;
            FitQuality { unfitted_chi2_per_point: chi2_per_point, chi2_per_point, correction: 0.0 }
        });

        let measurements: Vec<_> =
            draws.samples.iter().map(|sample| sample.measurements.clone()).collect();
        let mut fit = self.problem.data_of(&mean_of(&measurements));
        let mut curve_variance = vec![0.0; fit.len()];
        let compared = measurements.iter().step_by(measurements.len().div_ceil(VARIANCE_SAMPLES));
        let share = (compared.len() as f64).recip();
        for curve in compared.map(|measurements| self.problem.data_of(measurements)) {
            for ((variance, value), mean) in curve_variance.iter_mut().zip(curve).zip(&fit) {
                *variance += share * (value - mean).powi(2);
            }
        }
        fit.truncate(data.g.len());
        data.noise.colour(&mut fit);
        let warnings = check_convergence(draws).into_iter().collect();
        Samples {
            spectra: spectra.collect(),
            qualities: qualities.collect(),
            fit,
            curve_variance,
            warnings,
        }
    }
}

/// Returns the points with ω ≥ 0 of a grid that is symmetric about zero.
fn upper_half(grid: &OmegaGrid) -> Option<OmegaGrid> {
    let first = grid.points() / 2;
    let omega = grid.omega()[first..].iter().map(|omega| omega.abs()).collect();
    OmegaGrid::new(omega, grid.weights()[first..].to_vec())
}

/// Shares each mass of the [`upper_half`] of a grid with its mirror image.
fn mirrored(upper_masses: &[f64], points: usize) -> Vec<f64> {
    let mut masses = vec![0.0; points];
    for (index, mass) in (points / 2..).zip(upper_masses) {
        masses[index] += mass / 2.0;
        masses[points - 1 - index] += mass / 2.0;
    }
    masses
}

fn check_convergence(draws: &Draws) -> Option<Warning> {
    (!draws.is_converged).then(|| {
        let message = format!(
            "the exact sampler's chains disagree even after running longer: its {} samples are \
             worth only {} independent ones; more --samples may help",
            draws.samples.len(),
            short(draws.effective_samples)
        );
        Warning::new("not_converged", message)
    })
}
