//! Smears spectra to a stated resolution, which makes lines and continua comparable.

use acctl_physics::numeric::{add_scaled, clear_vector_registers, dot, vectorised};
use acctl_physics::{Kernel, OmegaGrid};
use rayon::prelude::*;

/// A Gaussian is zero beyond this many deviations.
const TAIL: f64 = 6.0;
/// This many spectra are smeared together, one in each lane.
const SPECTRA_PER_BLOCK: usize = 16;
/// A slight smearing is by this share of the frequency, and at least by this βω.
const SLIGHT_SHARE: f64 = 0.06;
const SLIGHT_DEVIATION: f64 = 0.4;

/// Replaces the weight at each βω by a Gaussian of deviation √(1 + (share·βω)²).
///
/// The weight is kept. For the symmetric kernel, what would fall below zero is reflected.
pub struct Smearing {
    /// For each point, this holds the first point that it reaches and what it adds from there on.
    columns: Vec<(usize, Vec<f64>)>,
}

impl Smearing {
    /// Makes the smearing of this `kernel`'s spectra on `grid`, by a `share` of the frequency.
    pub fn new(kernel: Kernel, grid: &OmegaGrid, share: f64) -> Self {
        Self::with_least_deviation(kernel, grid, share, 1.0)
    }

    /// Makes a smearing that is just enough to keep a faint line from being a spectrum's highest
    /// point, and to even out a mean over samples that have lines.
    pub(crate) fn slight(kernel: Kernel, grid: &OmegaGrid) -> Self {
        Self::with_least_deviation(kernel, grid, SLIGHT_SHARE, SLIGHT_DEVIATION)
    }

    /// Returns the deviation of a [slight](Self::slight) smearing at the frequency βω.
    pub(crate) fn slight_deviation(omega: f64) -> f64 {
        SLIGHT_DEVIATION.hypot(SLIGHT_SHARE * omega)
    }

    fn with_least_deviation(kernel: Kernel, grid: &OmegaGrid, share: f64, least: f64) -> Self {
        clear_vector_registers();
        let omega = grid.omega();
        let column = |(&centre, &weight): (&f64, &f64)| {
            let deviation = least.hypot(share * centre);
            let first = omega.partition_point(|&x| x < centre - TAIL * deviation);
            let end = omega.partition_point(|&x| x <= centre + TAIL * deviation);
            let gaussian = |offset: f64| (-0.5 * (offset / deviation).powi(2)).exp();
            let image =
                |x: f64| if kernel == Kernel::Symmetric { gaussian(x + centre) } else { 0.0 };
            let shape: Vec<f64> =
                omega[first..end].iter().map(|&x| gaussian(x - centre) + image(x)).collect();
            let factor = weight / dot(&shape, &grid.weights()[first..end]);
            (first, shape.iter().map(|value| value * factor).collect())
        };
        Self { columns: omega.iter().zip(grid.weights()).map(column).collect() }
    }

    /// Smears one spectrum, which is a density on the grid.
    pub fn apply_to_one(&self, spectrum: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; spectrum.len()];
        for ((first, column), &value) in self.columns.iter().zip(spectrum) {
            add_scaled(&mut sums[*first..][..column.len()], value, column);
        }
        sums
    }

    /// Smears each of the `spectra`, which are densities on the grid.
    pub fn apply(&self, spectra: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let smear = |spectra: &[Vec<f64>]| {
            let mut sums = vec![[0.0; SPECTRA_PER_BLOCK]; self.columns.len()];
            vectorised(
                #[inline(always)]
                || {
                    for (point, (first, column)) in self.columns.iter().enumerate() {
                        let values: [f64; SPECTRA_PER_BLOCK] =
                            std::array::from_fn(|k| spectra.get(k).map_or(0.0, |one| one[point]));
                        for (sums, share) in sums[*first..].iter_mut().zip(column) {
                            *sums = std::array::from_fn(|k| sums[k] + share * values[k]);
                            // Otherwise the compiler would gather the lanes of several points.
                            std::hint::black_box(());
                        }
                    }
                },
            );
            (0..spectra.len()).map(move |k| sums.iter().map(|sums| sums[k]).collect())
        };
        spectra.par_chunks(SPECTRA_PER_BLOCK).flat_map_iter(smear).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_becomes_a_gaussian_of_the_stated_width_and_keeps_its_weight() {
        let grid = OmegaGrid::spanning(Kernel::Symmetric, 800.0, Some(3.0), 512).unwrap();
        for point in [0, 250] {
            let mut line = vec![0.0; 512];
            line[point] = 2.0 / grid.weights()[point];
            let smeared = Smearing::new(Kernel::Symmetric, &grid, 0.1).apply(&[line]).remove(0);

            let deviation = 1_f64.hypot(0.1 * grid.omega()[point]);
            let images = if point == 0 { 2.0 } else { 1.0 };
            let height = images * 2.0 / (std::f64::consts::TAU.sqrt() * deviation);
            assert!((dot(&smeared, grid.weights()) - 2.0).abs() < 1e-12);
            assert!((smeared[point] / height - 1.0).abs() < 1e-3);
        }
    }
}
