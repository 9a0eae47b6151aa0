//! The kernel in factored form. Its rows, at any times, lie in a space of a few dozen functions of
//! ω, so work on a curve of N points costs N × rank instead of N × frequencies.

use faer::{Mat, MatRef};

use crate::numeric::{add_scaled, dot, norm};
use crate::{Kernel, OmegaGrid, chebyshev_times};

/// These span the kernel's rows up to βω = 300. Beyond, the number grows as the root of the window.
const SPANNING_TIMES: usize = 128;
/// Times that are evaluated together.
const BLOCK: usize = 64;
/// What is left of a row is rounding once it is below this share of the longest.
const ROUNDING: f64 = 1e-14;

/// An orthonormal basis of all the kernel's rows on one frequency grid.
#[derive(Clone, Debug)]
pub struct KernelSpan {
    kernel: Kernel,
    grid: OmegaGrid,
    /// Frequencies × rank.
    basis: Mat<f64>,
}

impl KernelSpan {
    /// By Gram–Schmidt, taking the longest remainder first. `None` if the kernel has no finite row.
    pub fn new(kernel: Kernel, grid: OmegaGrid) -> Option<Self> {
        let more = (grid.highest() / 300.0).sqrt().clamp(1.0, 8.0);
        let tau = chebyshev_times((SPANNING_TIMES as f64 * more) as usize);
        let row = |&tau: &f64| grid.omega().iter().map(|&omega| kernel.value(tau, omega)).collect();
        let mut rows: Vec<Vec<f64>> = tau.iter().map(row).collect();
        let least = ROUNDING * rows.iter().map(|row| norm(row)).fold(0.0, f64::max);
        let remove = |row: &mut Vec<f64>, axis: &[f64]| {
            let along = dot(row, axis);
            add_scaled(row, -along, axis);
        };
        let mut axes: Vec<Vec<f64>> = Vec::new();
        while let Some((longest, _)) = (rows.iter().map(|row| norm(row)).enumerate())
            .filter(|&(_, length)| length > least && axes.len() < grid.points())
            .max_by(|a, b| a.1.total_cmp(&b.1))
        {
            // A short remainder holds rounding along the earlier axes, so it is cleared of them again.
            let mut axis = rows.swap_remove(longest);
            axes.iter().for_each(|earlier| remove(&mut axis, earlier));
            let length = norm(&axis);
            axis.iter_mut().for_each(|value| *value /= length);
            rows.iter_mut().for_each(|row| remove(row, &axis));
            axes.push(axis);
        }
        let basis = Mat::from_fn(grid.points(), axes.len(), |i, k| axes[k][i]);
        (!axes.is_empty()).then_some(Self { kernel, grid, basis })
    }

    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    pub fn grid(&self) -> &OmegaGrid {
        &self.grid
    }

    /// Frequencies × rank, without quadrature weights.
    pub fn basis(&self) -> MatRef<'_, f64> {
        self.basis.as_ref()
    }

    /// All that a curve can show of a spectrum: basisᵀ (weights ∘ spectrum).
    pub fn moments(&self, spectrum: &[f64]) -> Vec<f64> {
        let mass: Vec<f64> = spectrum.iter().zip(self.grid.weights()).map(|(c, w)| c * w).collect();
        (0..self.basis.ncols()).map(|k| dot(self.basis.col_as_slice(k), &mass)).collect()
    }

    /// The transform onto the times `tau`, with the kernel evaluated at exactly those times.
    pub fn at(&self, tau: &[f64]) -> Forward<'_> {
        let (omega, mut rows) = (self.grid.omega(), Mat::zeros(tau.len(), self.basis.ncols()));
        for (start, block) in (0..).step_by(BLOCK).zip(tau.chunks(BLOCK)) {
            let values = Mat::from_fn(omega.len(), block.len(), |i, j| {
                self.kernel.value(block[j], omega[i])
            });
            rows.subrows_mut(start, block.len()).copy_from(values.transpose() * &self.basis);
        }
        Forward { span: self, rows }
    }
}

/// The transform from spectra to curves on one time grid.
#[derive(Clone, Debug)]
pub struct Forward<'a> {
    span: &'a KernelSpan,
    rows: Mat<f64>,
}

impl Forward<'_> {
    pub fn span(&self) -> &KernelSpan {
        self.span
    }

    /// Times × rank: G = rows · moments.
    pub fn rows(&self) -> &Mat<f64> {
        &self.rows
    }

    /// With a last point that is G(0) + G(β), which a sum rule can state.
    #[doc(hidden)]
    pub fn with_sum(self) -> Self {
        let ends = self.span.at(&[0.0, 1.0]).rows;
        let sum = Mat::from_fn(1, ends.ncols(), |_, k| ends.col(k).sum());
        Self { rows: faer::concat![[self.rows], [sum]], ..self }
    }

    /// The curve of a spectrum.
    pub fn apply(&self, spectrum: &[f64]) -> Vec<f64> {
        let mut g = vec![0.0; self.rows.nrows()];
        for (k, moment) in self.span.moments(spectrum).into_iter().enumerate() {
            add_scaled(&mut g, moment, self.rows.col_as_slice(k));
        }
        g
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::paper_grid;

    #[test]
    fn the_factored_transform_equals_the_direct_one_even_for_single_lines() {
        let wide = |kernel| (kernel, OmegaGrid::spanning(kernel, 2000.0, Some(3.0), 1024).unwrap());
        let paper = (Kernel::Symmetric, paper_grid());
        for ((kernel, grid), rank) in
            [(paper, 25), (wide(Kernel::Symmetric), 45), (wide(Kernel::Fermionic), 85)]
        {
            let span = KernelSpan::new(kernel, grid).unwrap();
            assert!(span.basis().ncols() < rank, "{}", span.basis().ncols());
            let tau = [0.0, 1e-5, 0.0123, 0.37, 0.5, 0.9991, 1.0];
            for line in [0, 17, 600, 1023] {
                let mut spectrum = vec![0.0; 1024];
                spectrum[line] = 5.0 / span.grid().steps()[line];
                let direct = kernel.transform(&tau, span.grid(), &spectrum);
                for (factored, direct) in span.at(&tau).apply(&spectrum).iter().zip(direct) {
                    assert!((factored - direct).abs() < 1e-12, "{factored} against {direct}");
                }
            }
        }
    }
}
