//! The kernel in factored form. Its rows, at any times, lie in a space of a few dozen functions of
//! ω, so work on a curve of N points costs N × rank instead of N × frequencies.

use faer::{Mat, MatRef};

use crate::numeric::dot;
use crate::{Kernel, OmegaGrid, chebyshev_times};

/// These span the kernel's rows up to βω = 300. Beyond, the number grows as the root of the window.
const SPANNING_TIMES: usize = 128;
/// Times that are evaluated together.
const BLOCK: usize = 64;
/// Singular values below this share of the largest are rounding.
const ROUNDING: f64 = 1e-15;

/// An orthonormal basis of all the kernel's rows on one frequency grid.
#[derive(Clone, Debug)]
pub struct KernelSpan {
    kernel: Kernel,
    grid: OmegaGrid,
    /// Frequencies × rank.
    basis: Mat<f64>,
}

impl KernelSpan {
    /// `None` if the decomposition does not converge.
    // Gram–Schmidt is quicker. But the signs of this basis decide which way a seed's noise moves the
    // data in the fit, so with another a stored result would be reproduced only statistically.
    pub fn new(kernel: Kernel, grid: OmegaGrid) -> Option<Self> {
        let more = (grid.highest() / 300.0).sqrt().clamp(1.0, 8.0);
        let tau = chebyshev_times((SPANNING_TIMES as f64 * more) as usize);
        let values =
            Mat::from_fn(grid.points(), tau.len(), |i, j| kernel.value(tau[j], grid.omega()[i]));
        let svd = values.thin_svd().ok()?;
        let singular = svd.S().column_vector();
        let rank = singular.iter().filter(|&&s| s > ROUNDING * singular[0]).count();
        Some(Self { kernel, grid, basis: svd.U().subcols(0, rank).to_owned() })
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
    pub fn at(&self, tau: &[f64]) -> ForwardTransform<'_> {
        let (omega, mut rows) = (self.grid.omega(), Mat::zeros(tau.len(), self.basis.ncols()));
        for (start, block) in (0..).step_by(BLOCK).zip(tau.chunks(BLOCK)) {
            let values = Mat::from_fn(omega.len(), block.len(), |i, j| {
                self.kernel.value(block[j], omega[i])
            });
            rows.subrows_mut(start, block.len()).copy_from(values.transpose() * &self.basis);
        }
        ForwardTransform { span: self, rows }
    }
}

/// The transform from spectra to curves on one time grid.
#[derive(Clone, Debug)]
pub struct ForwardTransform<'a> {
    span: &'a KernelSpan,
    rows: Mat<f64>,
}

impl ForwardTransform<'_> {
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
            crate::numeric::add_scaled(&mut g, moment, self.rows.col_as_slice(k));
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
            [(paper, 40), (wide(Kernel::Symmetric), 256), (wide(Kernel::Fermionic), 256)]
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
