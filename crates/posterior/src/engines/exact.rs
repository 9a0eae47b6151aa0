//! States a curve as a problem for the exact sampler, and puts its samples on a grid.

use acctl_exact::{Draws, GridProjection, PeakMixture, Problem, Window};
use acctl_physics::bins::mean_of;
use acctl_physics::numeric::{dot, short};
use acctl_physics::{Kernel, OmegaGrid, Resampling, Warning};
use rayon::prelude::*;

use super::samples::{FitQuality, Samples};
use crate::PosteriorError;
use crate::data::{Knowledge, ScaledData, refined, relative_step};

/// On a refined grid, a line is this many of the first grid's steps wide. That is the deviation
/// which it has on the first grid too, where it is shared between two points.
const LINE_WIDTH: f64 = 0.4;
/// Two sets of at most this many samples each are compared on the refined grid.
const DETAIL_SAMPLES: usize = 60;
/// The refined grid is used if the detail that both sets agree on, and that the first grid would
/// lose, holds over this share of the weight.
const LEAST_DETAIL: f64 = 0.05;

/// Holds one curve as the exact sampler sees it.
pub(super) struct ExactEngine {
    pub(super) problem: Problem,
    window: Window,
    kernel: Kernel,
    is_even: bool,
}

/// Takes the sampler's peaks to spectra on one grid.
pub(super) struct SpectrumGrid {
    pub(super) grid: OmegaGrid,
    /// For an even spectrum this is onto the half of the grid with ω ≥ 0.
    projection: GridProjection,
    density_per_mass: Vec<f64>,
    /// Lines are widened to this share of their frequency.
    line_width: f64,
}

/// Returns the spectrum's weight for each unit of the peaks' weight, at the frequency βω.
///
/// For the symmetric kernel the peaks are those of C·(1 + e^(−βω)), which is even in ω.
fn weight_per_peak(kernel: Kernel, omega: f64) -> f64 {
    if kernel == Kernel::Symmetric { 1.0 / (1.0 + (-omega).exp()) } else { 1.0 }
}

impl ExactEngine {
    pub(super) fn new(data: &ScaledData, knowledge: &Knowledge) -> Result<Self, PosteriorError> {
        let kernel = data.kernel.sampled();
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
        let typical_weight = kernel.value(0.0, f64::MAX).recip();
        let problem = Problem::new(window, response, &values, typical_weight)?;
        let problem = if data.curve.is_signed() { problem.signed() } else { problem };
        Ok(Self { problem, window, kernel, is_even })
    }

    /// Prepares to put spectra on `grid`.
    pub(super) fn onto(&self, grid: OmegaGrid) -> Result<SpectrumGrid, PosteriorError> {
        let side = if self.is_even { upper_half(&grid) } else { Some(grid.clone()) };
        let projection =
            side.and_then(|side| GridProjection::new(self.window, &side)).ok_or_else(|| {
                let cause = "the model has too few frequencies for the exact sampler";
                PosteriorError::Knowledge(cause.into())
            })?;
        let points = grid.omega().iter().zip(grid.weights());
        let density_per_mass =
            points.map(|(&omega, weight)| weight_per_peak(self.kernel, omega) / weight).collect();
        Ok(SpectrumGrid { grid, projection, density_per_mass, line_width: 0.0 })
    }

    fn spectrum_of(&self, mixture: &PeakMixture, target: &SpectrumGrid) -> Vec<f64> {
        let masses = target.projection.masses(&mixture.clone().widened(target.line_width));
        let masses = if self.is_even { mirrored(&masses, target.grid.points()) } else { masses };
        masses.iter().zip(&target.density_per_mass).map(|(mass, factor)| mass * factor).collect()
    }

    /// Returns a finer grid than `coarse`, if the draws settle detail that `coarse` cannot show.
    pub(super) fn refine(&self, draws: &Draws, coarse: &SpectrumGrid) -> Option<SpectrumGrid> {
        let line_width = LINE_WIDTH * relative_step(&coarse.grid);
        let fine = SpectrumGrid { line_width, ..self.onto(refined(&coarse.grid)).ok()? };
        let interpolation = Resampling::new(coarse.grid.omega(), fine.grid.omega());

        // Samples of one chain come together, so the two halves are close to independent.
        let (first, second) = draws.samples.split_at(draws.samples.len() / 2);
        let [(mean, detail), (_, other_detail)] = [first, second].map(|half| {
            let mean_on = |target: &SpectrumGrid| {
                let chosen = half.par_iter().step_by(half.len().div_ceil(DETAIL_SAMPLES));
                let spectra = chosen.map(|sample| self.spectrum_of(&sample.mixture, target));
                mean_of(&spectra.collect::<Vec<_>>())
            };
            let mean = mean_on(&fine);
            let outline = interpolation.apply(&mean_on(coarse));
            let detail: Vec<f64> = mean.iter().zip(outline).map(|(a, b)| a - b).collect();
            (mean, detail)
        });
        let agreed = |(a, b): (&f64, &f64)| (a * b).signum() * a.abs().min(b.abs());
        let agreed: Vec<f64> = detail.iter().zip(&other_detail).map(agreed).collect();
        let sizes: Vec<f64> = mean.iter().map(|value| value.abs()).collect();
        let weights = fine.grid.weights();
        (dot(&agreed, weights) > LEAST_DETAIL * dot(&sizes, weights)).then_some(fine)
    }

    /// Puts the draws on a grid. `data` must have the errors that the problem refers to.
    pub(super) fn samples_of(
        &self,
        draws: &Draws,
        data: &ScaledData,
        target: &SpectrumGrid,
    ) -> Samples {
        let spectra =
            draws.samples.par_iter().map(|sample| self.spectrum_of(&sample.mixture, target));
        let qualities = draws.samples.iter().map(|sample| FitQuality {
            unfitted_chi2: sample.chi2,
            chi2: sample.chi2,
            correction: 0.0,
        });

        let measurements: Vec<_> =
            draws.samples.iter().map(|sample| sample.measurements.clone()).collect();
        let mut fit = self.problem.data_of(&mean_of(&measurements));
        fit.truncate(data.g.len());
        data.noise.colour(&mut fit);
        let warnings = check_convergence(draws).into_iter().collect();
        Samples {
            spectra: spectra.collect(),
            qualities: qualities.collect(),
            fit,
            warnings,
            ..Samples::default()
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
