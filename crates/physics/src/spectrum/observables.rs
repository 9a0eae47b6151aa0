//! Computes physical quantities of one spectrum, and holds the constants that give them units.
//!
//! The constants are those of CODATA 2018.

use crate::numeric::dot;
use crate::{Kernel, OmegaGrid};

const HBAR_JOULE_SECONDS: f64 = 1.054_571_817e-34;
const DALTON_KILOGRAMS: f64 = 1.660_539_066_60e-27;
const BOLTZMANN_JOULES_PER_KELVIN: f64 = 1.380_649e-23;
const ELECTRONVOLT_JOULES: f64 = 1.602_176_634e-19;

/// This is ħ/(1 dalton), in Å²/ps.
pub const HBAR_PER_DALTON: f64 = HBAR_JOULE_SECONDS / DALTON_KILOGRAMS * 1e8;
/// This is ħ/k_B, in ps·K.
pub const HBAR_PER_BOLTZMANN: f64 = HBAR_JOULE_SECONDS / BOLTZMANN_JOULES_PER_KELVIN * 1e12;
/// This is k_B, in meV/K.
pub const BOLTZMANN_MEV: f64 = BOLTZMANN_JOULES_PER_KELVIN / ELECTRONVOLT_JOULES * 1e3;

/// Returns ω/(1 − e^(−ω)) at the frequency βω. Detailed balance multiplies χ″/ω by it to give C.
pub fn bose_factor(omega: f64) -> f64 {
    match omega {
        0.0 => 1.0,
        // From here on, the denominator rounds to 1.
        40.0.. => omega,
        _ => omega / -(-omega).exp_m1(),
    }
}

/// Returns a function that takes C(0) and a whole velocity autocorrelation spectrum C on `grid` to
/// the self-diffusion coefficient D = C(0)/(2∫G dτ), in units of ħ/m.
///
/// Under the sum rule ∫G dτ = 1/π, D is πC(0)/2. Dividing by each spectrum's own area applies that
/// rule, so the scale of G drops out.
pub fn diffusion(grid: &OmegaGrid) -> impl Fn(f64, &[f64]) -> f64 + use<> {
    let points = grid.omega().iter().zip(grid.weights());
    let area_row: Vec<f64> =
        points.map(|(&omega, weight)| weight * Kernel::Symmetric.area(omega)).collect();
    move |at_zero, spectrum| at_zero / (2.0 * dot(&area_row, spectrum))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linspace;

    /// A Langevin particle with friction γ has D = kT/(mγ), which is 1/(βγ) in units of ħ/m. Its
    /// quantum spectrum is the classical Lorentzian times βω/(1 − e^(−βω)).
    #[test]
    fn a_brownian_particle_obeys_the_einstein_relation() {
        let gamma = 3.0;
        let omega = linspace(0.0, 1.0, 20_000).iter().map(|s| 1e5 * s * s * s).collect();
        let grid = OmegaGrid::trapezoid(omega).unwrap();
        let quantum = |x: f64| if x == 0.0 { 1.0 } else { x / -(-x).exp_m1() };
        let spectrum: Vec<f64> =
            grid.omega().iter().map(|&x| 7.0 * quantum(x) / (x * x + gamma * gamma)).collect();
        assert!((diffusion(&grid)(spectrum[0], &spectrum) * gamma - 1.0).abs() < 1e-4);
    }

    #[test]
    fn the_constants_have_their_tabulated_values() {
        assert!((HBAR_PER_DALTON - 6.350_78).abs() < 1e-5);
        assert!((HBAR_PER_BOLTZMANN - 7.638_23).abs() < 1e-5);
        assert!((BOLTZMANN_MEV - 0.086_173_33).abs() < 1e-8);
    }
}
