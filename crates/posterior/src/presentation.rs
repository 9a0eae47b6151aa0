//! The convention and the units in which a result is given.

use acctl_physics::numeric::short;
use acctl_physics::observables::BOLTZMANN_MEV;
use acctl_physics::{FrequencyUnit, Kernel, SpectrumConvention};
use serde::{Deserialize, Serialize};

use crate::{AnalysisOptions, PosteriorError};

/// β and the temperature may differ by this share, as when either was rounded.
const ROUNDING: f64 = 0.01;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Presentation {
    pub spectrum: SpectrumConvention,
    /// Of the input.
    pub tau_unit: Option<FrequencyUnit>,
    /// `None` is the inverse of τ's.
    pub omega_unit: Option<FrequencyUnit>,
    /// Ranges of ω whose weights are observables.
    pub windows: Vec<[f64; 2]>,
}

impl Presentation {
    /// The symbol of ω's unit.
    pub fn omega_symbol(&self) -> String {
        self.symbol(1)
    }

    /// The symbol of the spectrum's unit, times that of ω to a power.
    pub fn spectrum_symbol(&self, power: i32) -> String {
        match self.symbol(self.spectrum.dimension() + power) {
            own if own.is_empty() => "G".into(),
            own => format!("G·{own}"),
        }
    }

    /// The symbol of the spectrum itself.
    pub fn function_symbol(&self, kernel: Kernel) -> &'static str {
        if kernel == Kernel::Fermionic { "A(ω)" } else { self.spectrum.symbol() }
    }

    /// Refuses what has no meaning for this kernel.
    pub fn check(&self, kernel: Kernel, request: &AnalysisOptions) -> Result<(), PosteriorError> {
        let cause = match kernel == Kernel::Fermionic {
            true if self.spectrum != SpectrumConvention::Power => {
                "--spectrum is for the symmetric kernel; the fermionic one gives A(ω)"
            }
            true if request.mass.is_some() => "--mass is for the symmetric kernel",
            false if request.sum_rule.is_some() => "--sum-rule needs --kernel fermionic",
            false if self.windows.iter().any(|[from, _]| *from < 0.0) => {
                "a --window can start below 0 only with --kernel fermionic"
            }
            _ => return Ok(()),
        };
        Err(PosteriorError::Units(cause.into()))
    }

    fn symbol(&self, power: i32) -> String {
        FrequencyUnit::symbol(self.omega_unit.or(self.tau_unit), power)
    }

    /// k_B·T in meV, if the unit of β or the temperature in kelvin settles it.
    pub fn thermal_energy(&self, beta: f64, temperature: Option<f64>) -> Option<f64> {
        let stated = temperature.map(|kelvin| BOLTZMANN_MEV * kelvin);
        stated.or(self.tau_unit.map(|unit| unit.mev() / beta))
    }

    /// A curve's β in the inverse unit of ω.
    pub fn beta(&self, beta: f64, temperature: Option<f64>) -> Result<f64, PosteriorError> {
        if let (Some(implied), Some(kelvin)) = (self.thermal_energy(beta, None), temperature)
            && (implied / (BOLTZMANN_MEV * kelvin) - 1.0).abs() > ROUNDING
        {
            let implied = short(implied / BOLTZMANN_MEV);
            let cause = format!("β = {beta} in that --tau-unit is {implied} K, and not {kelvin} K");
            return Err(PosteriorError::Units(cause));
        }
        let Some(unit) = self.omega_unit else { return Ok(beta) };
        let unknown =
            || PosteriorError::Units("--omega-unit needs --tau-unit or a temperature".into());
        Ok(unit.mev() / self.thermal_energy(beta, temperature).ok_or_else(unknown)?)
    }
}
