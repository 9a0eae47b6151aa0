//! Defines the kernel that takes a spectrum to its imaginary-time curve.

use std::f64::consts::{PI, TAU};
use std::str::FromStr;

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
    /// The curve is G(τ) = ∫ e^(−ωτ) / (1 − e^(−βω)) ρ(ω) dω, over all ω, where ρ has the sign of
    /// ω. It is for bosonic curves that are not symmetric.
    Bose,
    /// The curve is G(τ) = ∫ e^(−ωτ) A(ω) dω. There is no temperature, so β is only a scale, and
    /// may be any time at or beyond the curve's last.
    ZeroTemperature,
}

impl Kernel {
    /// Returns K at the time `tau`, which is τ/β in [0, 1], and the frequency `omega`, which is βω.
    ///
    /// The symmetric and the fermionic kernel are finite at every frequency, since no exponent is
    /// ever positive. The symmetric kernel is defined for ω ≥ 0 and taken as even in ω.
    pub fn value(self, tau: f64, omega: f64) -> f64 {
        let size = omega.abs();
        match self {
            Self::Symmetric => ((-size * tau).exp() + (-size * (1.0 - tau)).exp()) / TAU,
            Self::Fermionic => {
                // Negative frequencies follow from K(τ, −ω) = K(β − τ, ω).
                let time = if omega < 0.0 { 1.0 - tau } else { tau };
                (-size * time).exp() / (1.0 + (-size).exp())
            }
            Self::Bose | Self::ZeroTemperature => {
                Self::Fermionic.value(tau, omega) / self.spectrum_per_sampled(omega)
            }
        }
    }

    /// Returns the kernel under which spectra are sampled, and whose models therefore serve this
    /// one.
    ///
    /// The Bose and the zero-temperature kernel are the fermionic one, divided by a function of ω.
    pub fn sampled(self) -> Self {
        if self == Self::Symmetric { self } else { Self::Fermionic }
    }

    /// Returns the factor that turns a spectrum under the [sampled](Self::sampled) kernel into the
    /// one under this kernel that has the same curve. `omega` is βω.
    pub fn spectrum_per_sampled(self, omega: f64) -> f64 {
        match self {
            Self::Symmetric | Self::Fermionic => 1.0,
            Self::Bose => (omega / 2.0).tanh(),
            Self::ZeroTemperature => Self::Fermionic.value(0.0, omega),
        }
    }

    /// Returns the name that `--kernel` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Symmetric => "symmetric",
            Self::Fermionic => "fermionic",
            Self::Bose => "bose",
            Self::ZeroTemperature => "zero-temperature",
        }
    }

    /// Returns ∫₀¹ K dτ at the frequency βω, in closed form.
    pub(crate) fn area(self, omega: f64) -> f64 {
        match (self, omega.abs()) {
            (Self::Symmetric, 0.0) => 1.0 / PI,
            (Self::Symmetric, omega) => -(-omega).exp_m1() / (PI * omega),
            (Self::Fermionic, 0.0) => 0.5,
            (Self::Fermionic, omega) => (omega / 2.0).tanh() / omega,
            _ => Self::Fermionic.area(omega) / self.spectrum_per_sampled(omega),
        }
    }

    /// Returns the start of a window of frequencies that ends at `highest`.
    #[doc(hidden)]
    pub fn lowest(self, highest: f64) -> f64 {
        if self == Self::Symmetric { 0.0 } else { -highest }
    }
}

impl FromStr for Kernel {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let name = name.trim().to_lowercase().replace(['_', ' '], "-");
        let kernels = [Self::Symmetric, Self::Fermionic, Self::Bose, Self::ZeroTemperature];
        let named = kernels.into_iter().find(|kernel| kernel.name() == name);
        named.ok_or("expected symmetric, fermionic, bose or zero-temperature")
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
    fn the_other_kernels_have_their_closed_forms() {
        for omega in [-7.0, -0.01, 0.3, 40.0_f64] {
            let decay = (-0.3 * omega).exp();
            let bose = decay / (1.0 - (-omega).exp());
            assert!((Kernel::Bose.value(0.3, omega) / bose - 1.0).abs() < 1e-12);
            assert!((Kernel::ZeroTemperature.value(0.3, omega) / decay - 1.0).abs() < 1e-12);
        }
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
