//! Integrates the kernel against a spectrum, directly on a frequency grid.

use crate::numeric::{clear_vector_registers, dot};
use crate::{Kernel, OmegaGrid};

impl Kernel {
    /// Returns weightᵢ·K(τ, ωᵢ) for each frequency of `grid`, so that G(τ) = row · spectrum.
    ///
    /// `tau` is τ/β.
    pub fn row(self, tau: f64, grid: &OmegaGrid) -> Vec<f64> {
        clear_vector_registers();
        let points = grid.omega().iter().zip(grid.weights());
        points.map(|(&omega, weight)| weight * self.value(tau, omega)).collect()
    }

    /// Returns the row whose product with a spectrum is its total weight. That is G(0) for the
    /// symmetric kernel, and ∫A dω = G(0) + G(β) for the fermionic one.
    pub fn total(self, grid: &OmegaGrid) -> Vec<f64> {
        match self {
            Self::Symmetric => self.row(0.0, grid),
            _ => grid.weights().into(),
        }
    }

    /// Returns the curve G(τ) = Σ weightᵢ·K(τ, ωᵢ)·spectrumᵢ at each of the times τ/β in `tau`.
    ///
    /// `spectrum` has a value for each frequency of `grid`. For many spectra at the same times,
    /// [`ForwardTransform`](crate::ForwardTransform) is quicker.
    pub fn transform(self, tau: &[f64], grid: &OmegaGrid, spectrum: &[f64]) -> Vec<f64> {
        tau.iter().map(|&tau| dot(&self.row(tau, grid), spectrum)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::linspace;

    #[test]
    fn an_exponential_spectrum_gives_its_closed_form_on_uneven_grids() {
        let omega = linspace(0.0, 1.0, 8000).iter().map(|s| 60.0 * s * s).collect();
        let grid = OmegaGrid::trapezoid(omega).unwrap();
        let spectrum: Vec<f64> = grid.omega().iter().map(|x| (-x / 2.0).exp()).collect();
        let tau = [0.0, 0.003, 0.31, 0.5, 0.99, 1.0];
        for (tau, g) in tau.iter().zip(Kernel::Symmetric.transform(&tau, &grid, &spectrum)) {
            let exact = (1.0 / (0.5 + tau) + 1.0 / (1.5 - tau)) / TAU;
            assert!((g / exact - 1.0).abs() < 2e-6, "τ = {tau}: {g} against {exact}");
        }
    }
}
