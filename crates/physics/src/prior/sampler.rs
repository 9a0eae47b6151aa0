//! Draws normalised spectra from a prior.

use std::f64::consts::PI;
use std::sync::Arc;

use rand::RngExt;

use super::bumps::BumpGenerator;
use super::family::Prior;
use super::shapes::ShapeContext;
use crate::numeric::{add_scaled, clear_vector_registers, dot};
use crate::random::{Stream, uniform};
use crate::{Kernel, OmegaGrid, linspace};

/// The area under G is taken by the trapezoid rule on this many times, as in the paper.
const AREA_TIMES: usize = 99;
/// The height of each of the paper's bumps is uniform in this range.
const BUMP_HEIGHT: [f64; 2] = [0.2, 1.0];

/// Draws a prior's spectra on one grid, normalised so that ∫G dτ = 1/π.
#[derive(Clone, Debug)]
pub struct PriorSampler {
    prior: Prior,
    kernel: Kernel,
    grid: OmegaGrid,
    /// Each draw is scaled so that its scalar product with this row is 1.
    normalisation: Vec<f64>,
    bumps: BumpGenerator,
    /// The user's own spectra follow one another here, each with a value for every frequency.
    own_spectra: Arc<[f32]>,
}

impl PriorSampler {
    /// Makes a sampler of spectra on `grid`, which the prior must [fit](Prior::fits).
    pub fn new(prior: &Prior, kernel: Kernel, grid: &OmegaGrid) -> Self {
        let mut normalisation = vec![0.0; grid.points()];
        for (i, tau) in linspace(0.0, 1.0, AREA_TIMES).into_iter().enumerate() {
            let weight = if i == 0 || i == AREA_TIMES - 1 { 0.5 } else { 1.0 };
            let factor = PI * weight / (AREA_TIMES - 1) as f64;
            add_scaled(&mut normalisation, factor, &kernel.row(tau, grid));
        }
        Self {
            prior: prior.clone(),
            kernel,
            grid: grid.clone(),
            normalisation,
            bumps: BumpGenerator::new(),
            own_spectra: [].into(),
        }
    }

    /// Normalises each draw to a [total](Kernel::total) of 1 instead.
    #[doc(hidden)]
    pub fn of_unit_total(self) -> Self {
        Self { normalisation: self.kernel.total(&self.grid), ..self }
    }

    /// Returns a sampler of the same prior for another kernel, with a total of 1. The prior must
    /// have no spectra of its own.
    #[doc(hidden)]
    pub fn for_kernel(&self, kernel: Kernel, grid: &OmegaGrid) -> Self {
        Self::new(&self.prior, kernel, grid).of_unit_total()
    }

    /// Supplies the spectra of the prior's [file](Prior::spectra_file). `rows` holds one after
    /// another, each with a value for every frequency of the grid.
    #[doc(hidden)]
    pub fn with_own(self, rows: Vec<f32>) -> Self {
        Self { own_spectra: rows.into(), ..self }
    }

    /// Returns what [`Self::with_own`] was given, or else an empty slice.
    #[doc(hidden)]
    pub fn own(&self) -> &[f32] {
        &self.own_spectra
    }

    /// Draws one normalised spectrum, with a value ≥ 0 at each frequency of the grid.
    pub fn draw(&self, rng: &mut Stream) -> Vec<f64> {
        clear_vector_registers();
        let mut spectrum = match &self.prior {
            Prior::WarpedBumps { bumps, half_width, centre } => {
                self.draw_warped_bumps(*bumps, *half_width, *centre, rng)
            }
            Prior::Mixture(mixture) => {
                let context = ShapeContext {
                    kernel: self.kernel,
                    grid: &self.grid,
                    bumps: &self.bumps,
                    own_spectra: &self.own_spectra,
                };
                mixture.draw(context, rng)
            }
        };

        let scale = 1.0 / dot(&self.normalisation, &spectrum);
        for value in &mut spectrum {
            *value *= scale;
        }
        spectrum
    }

    /// Draws a spectrum of the paper's prior, which is not yet normalised.
    fn draw_warped_bumps(
        &self,
        [fewest, most]: [u8; 2],
        half_widths: [f64; 2],
        centres: [f64; 2],
        rng: &mut Stream,
    ) -> Vec<f64> {
        let mut spectrum = vec![0.0; self.grid.points()];
        for _ in 0..rng.random_range(fewest..=most) {
            let bump = self.bumps.draw(rng);
            let half_width = uniform(rng, half_widths);
            let centre = uniform(rng, centres);
            let height = uniform(rng, BUMP_HEIGHT);
            for (value, omega) in spectrum.iter_mut().zip(self.grid.omega()) {
                *value += height * bump.at((omega - centre) / half_width);
            }
        }
        spectrum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};
    use crate::spectrum::grid::paper_grid;

    #[test]
    fn draws_of_both_presets_are_positive_and_normalised() {
        let grid = paper_grid();
        let tau = linspace(0.0, 1.0, 99);
        for name in Prior::PRESETS {
            let prior = Prior::preset(name).unwrap();
            assert!(prior.fits(&grid));
            let sampler = PriorSampler::new(&prior, Kernel::Symmetric, &grid);
            for index in 0..20 {
                let spectrum = sampler.draw(&mut stream(Purpose::Evaluation, 0, 0, index));
                assert!(spectrum.iter().all(|&value| value >= 0.0));
                let g = Kernel::Symmetric.transform(&tau, &grid, &spectrum);
                let area = (g.iter().sum::<f64>() - (g[0] + g[98]) / 2.0) / 98.0;
                assert!((area * PI - 1.0).abs() < 1e-12);
            }
        }
    }
}
