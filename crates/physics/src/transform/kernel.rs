//! Defines the kernel that takes a spectrum to its imaginary-time curve.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

/// Chooses the kernel K in G(τ) = ∫K(τ, ω)·spectrum(ω) dω.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kernel {
    /// The curve is G(τ) = (1/2π) ∫₀^∞ (e^(−ωτ) + e^(−ω(β−τ))) C(ω) dω, so G(τ) = G(β − τ).
    Symmetric,
    /// The curve is |G(τ)| = ∫ e^(−ωτ) / (1 + e^(−βω)) A(ω) dω, over all ω.
    Fermionic,
}

impl Kernel {
    /// Returns K at the time `tau`, which is τ/β in [0, 1], and the frequency `omega`, which is βω.
    ///
    /// No exponent is ever positive, so the value is finite for every frequency. The symmetric
    /// kernel is defined for ω ≥ 0 and taken as even in ω.
    pub fn value(self, tau: f64, omega: f64) -> f64 {
        let size = omega.abs();
        match self {
            Self::Symmetric => ((-size * tau).exp() + (-size * (1.0 - tau)).exp()) / TAU,
            Self::Fermionic => {
                // Negative frequencies follow from K(τ, −ω) = K(β − τ, ω).
                let time = if omega < 0.0 { 1.0 - tau } else { tau };
                (-size * time).exp() / (1.0 + (-size).exp())
            }
        }
    }

    /// Returns ∫₀¹ K dτ at the frequency βω, in closed form.
    pub(crate) fn area(self, omega: f64) -> f64 {
        match (self, omega.abs()) {
            (Self::Symmetric, 0.0) => 1.0 / PI,
            (Self::Symmetric, omega) => -(-omega).exp_m1() / (PI * omega),
            (Self::Fermionic, 0.0) => 0.5,
            (Self::Fermionic, omega) => (omega / 2.0).tanh() / omega,
        }
    }

    /// Returns the start of a window of frequencies that ends at `highest`.
    pub(crate) fn lowest(self, highest: f64) -> f64 {
        match self {
            Self::Symmetric => 0.0,
            Self::Fermionic => -highest,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
