//! Priors over spectra, and draws from them.

mod bumps;
mod mixture;
mod shapes;

use std::f64::consts::PI;

use bumps::Bumps;
pub use mixture::MixturePrior;
use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::numeric::{add_scaled, dot};
use crate::random::{Stream, uniform};
use crate::{Kernel, OmegaGrid, linspace};

/// The area under G is taken by the trapezoid rule on this many times, as in the paper.
const AREA_TIMES: usize = 99;

/// A family of spectra with its ranges. Frequencies are βω.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "family", rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Prior {
    /// The paper's. Each range is drawn uniformly.
    WarpedBumps {
        bumps: [u8; 2],
        half_width: [f64; 2],
        centre: [f64; 2],
    },
    Mixture(MixturePrior),
}

impl Prior {
    pub const PRESETS: [&str; 2] = ["paper-code", "paper-text"];

    /// `paper-code` is what the paper's diffusion model was trained on; `paper-text` is what its
    /// text describes.
    pub fn preset(name: &str) -> Option<Self> {
        let (bumps, half_width, centre) = match name {
            "paper-code" => ([1, 3], [5.0, 22.5], [0.0, 30.0]),
            "paper-text" => ([1, 4], [5.0, 30.0], [0.0, 25.0]),
            _ => return None,
        };
        Some(Self::WarpedBumps { bumps, half_width, centre })
    }

    /// Whether every draw has weight on `grid`.
    pub fn fits(&self, grid: &OmegaGrid) -> bool {
        self.check(grid).is_ok()
    }

    /// The same, with the cause.
    pub fn check(&self, grid: &OmegaGrid) -> Result<(), String> {
        let (bumps, half_width, centre) = match self {
            Self::WarpedBumps { bumps, half_width, centre } => (bumps, half_width, centre),
            Self::Mixture(mixture) => return mixture.check(grid),
        };
        let window = grid.omega()[0]..=grid.highest();
        let widest_step = grid.omega().windows(2).map(|p| p[1] - p[0]).fold(0.0, f64::max);
        let fits = (1..=bumps[1]).contains(&bumps[0])
            && (widest_step..=half_width[1]).contains(&half_width[0])
            && centre.iter().all(|centre| window.contains(centre));
        let rule =
            "omega_max must cover the prior's centres, with a grid step below its narrowest bump";
        if fits { Ok(()) } else { Err(rule.into()) }
    }

    /// The file of a group's own spectra that it draws from, as the config names it.
    #[doc(hidden)]
    pub fn spectra_file(&self) -> Option<&str> {
        if let Self::Mixture(mixture) = self { mixture.spectra.as_deref() } else { None }
    }
}

/// Draws a prior's spectra on one grid, normalised so that ∫G dτ = 1/π.
#[derive(Clone, Debug)]
pub struct PriorSampler {
    prior: Prior,
    kernel: Kernel,
    grid: OmegaGrid,
    /// Dotted with a draw, this gives 1.
    norm: Vec<f64>,
    bumps: Bumps,
    /// A row for each of a group's own spectra.
    own: std::sync::Arc<[f32]>,
}

impl PriorSampler {
    /// The prior must [fit](Prior::fits) the grid.
    pub fn new(prior: &Prior, kernel: Kernel, grid: &OmegaGrid) -> Self {
        let mut norm = vec![0.0; grid.points()];
        for (i, tau) in linspace(0.0, 1.0, AREA_TIMES).into_iter().enumerate() {
            let weight = if i == 0 || i == AREA_TIMES - 1 { 0.5 } else { 1.0 };
            add_scaled(&mut norm, PI * weight / (AREA_TIMES - 1) as f64, &kernel.row(tau, grid));
        }
        let (prior, grid) = (prior.clone(), grid.clone());
        Self { prior, kernel, grid, norm, bumps: Bumps::new(), own: [].into() }
    }

    /// Normalises to a [total](Kernel::total) of 1 instead.
    #[doc(hidden)]
    pub fn of_unit_total(self) -> Self {
        Self { norm: self.kernel.total(&self.grid), ..self }
    }

    /// With the spectra of the prior's [file](Prior::spectra_file), a row on the grid for each.
    #[doc(hidden)]
    pub fn with_own(self, rows: Vec<f32>) -> Self {
        Self { own: rows.into(), ..self }
    }

    #[doc(hidden)]
    pub fn own(&self) -> &[f32] {
        &self.own
    }

    pub fn draw(&self, rng: &mut Stream) -> Vec<f64> {
        let mut spectrum = match self.prior {
            Prior::WarpedBumps { bumps, half_width, centre } => {
                let mut spectrum = vec![0.0; self.grid.points()];
                for _ in 0..rng.random_range(bumps[0]..=bumps[1]) {
                    let bump = self.bumps.draw(rng);
                    let (half_width, centre) = (uniform(rng, half_width), uniform(rng, centre));
                    let weight = uniform(rng, [0.2, 1.0]);
                    for (value, omega) in spectrum.iter_mut().zip(self.grid.omega()) {
                        *value += weight * bump.at((omega - centre) / half_width);
                    }
                }
                spectrum
            }
            Prior::Mixture(ref mixture) => mixture.draw(self, rng),
        };
        let scale = 1.0 / dot(&self.norm, &spectrum);
        spectrum.iter_mut().for_each(|value| *value *= scale);
        spectrum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::paper_grid;
    use crate::random::{Purpose, stream};

    #[test]
    fn draws_of_both_presets_are_positive_and_normalised() {
        let (grid, tau) = (paper_grid(), linspace(0.0, 1.0, 99));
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

    #[test]
    fn a_window_that_misses_some_centres_does_not_fit() {
        let narrow = OmegaGrid::trapezoid(linspace(0.0, 20.0, 256)).unwrap();
        assert!(!Prior::preset("paper-code").unwrap().fits(&narrow));
    }
}
