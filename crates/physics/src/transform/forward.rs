//! Holds the kernel in factored form.
//!
//! The kernel's rows, at any times, lie in a space of a few dozen functions of ω. So work on a
//! curve of N points costs N × rank instead of N × frequencies.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use crate::numeric::{add_scaled, clear_vector_registers, column_products};
use crate::{Kernel, OmegaGrid, chebyshev_times};

/// This many times span the kernel's rows for a window up to [`SPANNED_WINDOW`].
const SPANNING_TIMES: usize = 128;
/// Beyond this βω, the number of times grows as the root of the window.
const SPANNED_WINDOW: f64 = 300.0;
/// The number of times grows by this factor at most.
const MAX_TIMES_FACTOR: f64 = 8.0;
/// The kernel is evaluated at this many times, or frequencies, together.
const TIMES_PER_BLOCK: usize = 64;
/// Singular values below this share of the largest are rounding.
const ROUNDING: f64 = 1e-15;

/// Holds an orthonormal basis of all the kernel's rows on one frequency grid.
#[derive(Clone, Debug)]
pub struct KernelSpan {
    kernel: Kernel,
    grid: OmegaGrid,
    /// The shape is frequencies × rank.
    basis: Mat<f64>,
}

impl KernelSpan {
    /// Finds the basis, as the left singular vectors of the matrix of K at the frequencies of
    /// `grid` and at Chebyshev times. Returns `None` if the decomposition does not converge.
    pub fn new(kernel: Kernel, grid: OmegaGrid) -> Option<Self> {
        let times_factor = (grid.highest() / SPANNED_WINDOW).sqrt().clamp(1.0, MAX_TIMES_FACTOR);
        let tau = chebyshev_times((SPANNING_TIMES as f64 * times_factor) as usize);
        let values =
            Mat::from_fn(grid.points(), tau.len(), |i, j| kernel.value(tau[j], grid.omega()[i]));

        // Gram–Schmidt is quicker. But the signs of this basis decide which way a seed's noise
        // moves the data in the fit, so with another basis a stored result would be reproduced
        // only statistically.
        let svd = values.thin_svd().ok()?;
        let singular = svd.S().column_vector();
        let rank = singular.iter().filter(|&&value| value > ROUNDING * singular[0]).count();
        Some(Self { kernel, grid, basis: svd.U().subcols(0, rank).to_owned() })
    }

    /// Returns the kernel whose rows are spanned.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// Returns the frequency grid of the basis.
    pub fn grid(&self) -> &OmegaGrid {
        &self.grid
    }

    /// Returns the basis as a matrix of frequencies × rank, without quadrature weights.
    pub fn basis(&self) -> MatRef<'_, f64> {
        self.basis.as_ref()
    }

    /// Returns the moments mₖ = Σᵢ basisᵢₖ·weightᵢ·spectrumᵢ of a spectrum on the grid. They are
    /// all that a curve can show of it.
    pub fn moments(&self, spectrum: &[f64]) -> Vec<f64> {
        let weights = self.grid.weights();
        let mass: Vec<f64> =
            spectrum.iter().zip(weights).map(|(value, weight)| value * weight).collect();
        column_products(&self.basis, &mass)
    }

    /// Returns the transform onto the times τ/β in `tau`. The kernel is evaluated at exactly those
    /// times, with no interpolation.
    pub fn at(&self, tau: &[f64]) -> ForwardTransform<'_> {
        let omega = self.grid.omega();
        let mut rows = Mat::zeros(tau.len(), self.basis.ncols());
        for (index, times) in tau.chunks(TIMES_PER_BLOCK).enumerate() {
            clear_vector_registers();
            let values = Mat::from_fn(omega.len(), times.len(), |i, j| {
                self.kernel.value(times[j], omega[i])
            });
            let mut block = rows.subrows_mut(index * TIMES_PER_BLOCK, times.len());
            block.copy_from(values.transpose() * &self.basis);
        }
        ForwardTransform { span: self, rows }
    }

    /// Returns the transform onto `count` values that are linear in G(τ), such as its Fourier
    /// coefficients. `line` gives them for a line of unit weight at any βω.
    #[doc(hidden)]
    pub fn onto(&self, count: usize, line: impl Fn(f64) -> Vec<f64>) -> ForwardTransform<'_> {
        let mut rows = Mat::zeros(count, self.basis.ncols());
        for (index, frequencies) in self.grid.omega().chunks(TIMES_PER_BLOCK).enumerate() {
            clear_vector_registers();
            let mut lines = Mat::zeros(count, frequencies.len());
            for (k, &omega) in frequencies.iter().enumerate() {
                lines.col_as_slice_mut(k).copy_from_slice(&line(omega));
            }
            let basis = self.basis.subrows(index * TIMES_PER_BLOCK, frequencies.len());
            matmul(&mut rows, Accum::Add, &lines, basis, 1.0, Par::Seq);
        }
        ForwardTransform { span: self, rows }
    }
}

/// Takes spectra to curves on one time grid. [`KernelSpan::at`] makes one.
#[derive(Clone, Debug)]
pub struct ForwardTransform<'a> {
    span: &'a KernelSpan,
    rows: Mat<f64>,
}

impl ForwardTransform<'_> {
    /// Returns the basis in which the transform is written.
    pub fn span(&self) -> &KernelSpan {
        self.span
    }

    /// Returns the matrix of times × rank for which G = rows · [moments](KernelSpan::moments).
    pub fn rows(&self) -> &Mat<f64> {
        &self.rows
    }

    /// Appends a last point that is G(0) + G(β), which a sum rule can state.
    #[doc(hidden)]
    pub fn with_sum(self) -> Self {
        let ends = self.span.at(&[0.0, 1.0]).rows;
        let sum = Mat::from_fn(1, ends.ncols(), |_, k| ends.col(k).sum());
        Self { rows: faer::concat![[self.rows], [sum]], ..self }
    }

    /// Returns the curve G(τ) = ∫K(τ, ω)·spectrum(ω) dω at the transform's times. `spectrum` has a
    /// value for each frequency of the span's grid.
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
    use crate::spectrum::grid::paper_grid;

    #[test]
    fn the_factored_transform_equals_the_direct_one_even_for_single_lines() {
        let wide_grid = |kernel| OmegaGrid::spanning(kernel, 2000.0, Some(3.0), 1024).unwrap();
        for (kernel, grid, rank_limit) in [
            (Kernel::Symmetric, paper_grid(), 40),
            (Kernel::Symmetric, wide_grid(Kernel::Symmetric), 256),
            (Kernel::Fermionic, wide_grid(Kernel::Fermionic), 256),
        ] {
            let span = KernelSpan::new(kernel, grid).unwrap();
            assert!(span.basis().ncols() < rank_limit, "{}", span.basis().ncols());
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
