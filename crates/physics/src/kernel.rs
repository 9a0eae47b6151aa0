//! The kernel that takes a spectrum to its imaginary-time curve.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use crate::OmegaGrid;
use crate::numeric::dot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kernel {
    /// G(τ) = (1/2π) ∫₀^∞ (e^(−ωτ) + e^(−ω(β−τ))) C(ω) dω.
    Symmetric,
    /// |G(τ)| = ∫ e^(−ωτ) / (1 + e^(−βω)) A(ω) dω, over all ω.
    Fermionic,
}

impl Kernel {
    /// K(τ/β, βω). No exponent is ever positive, so it is finite for every frequency; the symmetric
    /// kernel is defined for ω ≥ 0 and taken as even in ω.
    pub fn value(self, tau: f64, omega: f64) -> f64 {
        let size = omega.abs();
        match self {
            Self::Symmetric => ((-size * tau).exp() + (-size * (1.0 - tau)).exp()) / TAU,
            Self::Fermionic => {
                (-size * if omega < 0.0 { 1.0 - tau } else { tau }).exp() / (1.0 + (-size).exp())
            }
        }
    }

    /// ∫₀¹ K dτ, exactly.
    pub(crate) fn area(self, omega: f64) -> f64 {
        match (self, omega.abs()) {
            (Self::Symmetric, 0.0) => 1.0 / PI,
            (Self::Symmetric, omega) => -(-omega).exp_m1() / (PI * omega),
            (Self::Fermionic, 0.0) => 0.5,
            (Self::Fermionic, omega) => (omega / 2.0).tanh() / omega,
        }
    }

    /// Where a window of frequencies that ends at `highest` starts.
    pub(crate) fn lowest(self, highest: f64) -> f64 {
        if self == Self::Fermionic { -highest } else { 0.0 }
    }

    /// The kernel at one time, with the quadrature weights: G(τ) = row · C.
    pub fn row(self, tau: f64, grid: &OmegaGrid) -> Vec<f64> {
        grid.omega().iter().zip(grid.weights()).map(|(&x, w)| w * self.value(tau, x)).collect()
    }

    /// The row that gives a spectrum's total weight: G(0), or for fermions ∫A dω = G(0) + G(β).
    pub fn total(self, grid: &OmegaGrid) -> Vec<f64> {
        if self == Self::Fermionic { grid.weights().into() } else { self.row(0.0, grid) }
    }

    /// The curve of one spectrum.
    pub fn transform(self, tau: &[f64], grid: &OmegaGrid, spectrum: &[f64]) -> Vec<f64> {
        tau.iter().map(|&tau| dot(&self.row(tau, grid), spectrum)).collect()
    }
}

#[cfg(test)]
mod tests {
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

    #[test]
    fn the_kernel_is_finite_at_any_frequency() {
        for omega in [0.0, 1e-300, 800.0, 1e300, -800.0, -1e300] {
            for tau in [0.0, 1e-9, 0.5, 1.0] {
                assert!((0.0..=1.0 / PI).contains(&Kernel::Symmetric.value(tau, omega)));
                assert!((0.0..=1.0).contains(&Kernel::Fermionic.value(tau, omega)));
            }
        }
        assert_eq!(Kernel::Symmetric.value(0.0, 1e6), 1.0 / TAU);
        let direct = (0.9_f64).exp() / (1.0 + 3_f64.exp());
        assert!((Kernel::Fermionic.value(0.3, -3.0) - direct).abs() < 1e-15);
    }

    #[test]
    fn the_area_is_the_integral_over_time() {
        for omega in [0.0, 1e-12, 0.7, 40.0] {
            for kernel in [Kernel::Symmetric, Kernel::Fermionic] {
                let midpoints = (0..20_000).map(|i| (f64::from(i) + 0.5) / 2e4);
                let sum: f64 = midpoints.map(|tau| kernel.value(tau, omega) / 2e4).sum();
                assert!((sum / kernel.area(omega) - 1.0).abs() < 1e-6);
            }
        }
    }
}
