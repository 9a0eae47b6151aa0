//! Defines the conventions and units in which physicists want a spectrum.
//!
//! The constants are those of CODATA 2018.

use std::f64::consts::TAU;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::observables::{BOLTZMANN_MEV, HBAR_PER_BOLTZMANN};

/// This is ħ, in meV·ps.
const HBAR: f64 = HBAR_PER_BOLTZMANN * BOLTZMANN_MEV;
const LIGHT_SPEED_CM_PER_PS: f64 = 0.029_979_245_8;
const HARTREE_MEV: f64 = 27_211.386_245_988;

/// Names a unit of ω, whose inverse is a unit of τ, with ħ = k_B = 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FrequencyUnit {
    /// τ is in picoseconds, and ω in rad/ps.
    Ps,
    /// τ is in femtoseconds, and ω in rad/fs.
    Fs,
    /// The ordinary frequency ω/2π is in terahertz.
    Thz,
    /// The energy ħω is in millielectronvolts.
    Mev,
    /// The energy ħω is in electronvolts.
    Ev,
    /// The wavenumber ω/2πc is in cm⁻¹.
    #[serde(rename = "cm-1")]
    Wavenumber,
    /// The temperature ħω/k_B is in kelvin.
    #[serde(rename = "k")]
    Kelvin,
    /// The energy ħω is in hartree.
    Hartree,
}

impl FrequencyUnit {
    /// Returns the energy ħω, in meV, of one unit of ω.
    pub fn mev(self) -> f64 {
        match self {
            Self::Ps => HBAR,
            Self::Fs => 1e3 * HBAR,
            Self::Thz => TAU * HBAR,
            Self::Mev => 1.0,
            Self::Ev => 1e3,
            Self::Wavenumber => TAU * HBAR * LIGHT_SPEED_CM_PER_PS,
            Self::Kelvin => BOLTZMANN_MEV,
            Self::Hartree => HARTREE_MEV,
        }
    }

    /// Returns the symbol of a unit of ω raised to `power`, which is empty for the power 0. With no
    /// unit, the symbol is in terms of the input's τ.
    pub fn symbol(unit: Option<Self>, power: i32) -> String {
        // A unit of ω is either the base unit itself or its inverse.
        let (base, base_power) = match unit {
            None => ("τ", -1),
            Some(Self::Ps) => ("ps", -1),
            Some(Self::Fs) => ("fs", -1),
            Some(Self::Wavenumber) => ("cm", -1),
            Some(Self::Thz) => ("THz", 1),
            Some(Self::Mev) => ("meV", 1),
            Some(Self::Ev) => ("eV", 1),
            Some(Self::Kelvin) => ("K", 1),
            Some(Self::Hartree) => ("Hartree", 1),
        };
        match base_power * power {
            0 => String::new(),
            1 => base.into(),
            2 => format!("{base}²"),
            -1 => format!("{base}⁻¹"),
            -2 => format!("{base}⁻²"),
            power => format!("{base}^{power}"),
        }
    }
}

impl FromStr for FrequencyUnit {
    type Err = &'static str;

    /// A unit and its inverse have one name, so `1/meV` is `meV`.
    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let name = name.to_lowercase();
        Ok(match name.strip_prefix("1/").unwrap_or(&name) {
            "ps" | "ps-1" | "rad/ps" => Self::Ps,
            "fs" | "fs-1" | "rad/fs" => Self::Fs,
            "thz" => Self::Thz,
            "mev" => Self::Mev,
            "ev" => Self::Ev,
            "cm" | "cm-1" | "cm^-1" | "cm⁻¹" => Self::Wavenumber,
            "k" | "kelvin" => Self::Kelvin,
            "hartree" | "ha" => Self::Hartree,
            _ => return Err("expected ps, fs, THz, meV, eV, cm-1, K or Hartree"),
        })
    }
}

/// Chooses which function is reported for the power spectrum C of the symmetric kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SpectrumConvention {
    /// Reports C itself.
    #[default]
    Power,
    /// Reports the dynamic structure factor S = C/2π.
    Structure,
    /// Reports the dissipative part of the susceptibility, χ″ = (1 − e^(−βω))·C/2.
    Susceptibility,
    /// Reports the conductivity σ = χ″/ω.
    Conductivity,
}

impl SpectrumConvention {
    /// Returns the factor that turns C into this function at one frequency.
    ///
    /// `omega` is the reduced frequency βω, and `beta` is β in the inverse unit of ω.
    pub fn factor(self, omega: f64, beta: f64) -> f64 {
        match self {
            Self::Power => 1.0,
            Self::Structure => 1.0 / TAU,
            Self::Susceptibility => -(-omega).exp_m1() / 2.0,
            Self::Conductivity if omega == 0.0 => beta / 2.0,
            Self::Conductivity => -(-omega).exp_m1() * beta / (2.0 * omega),
        }
    }

    /// Returns the power n for which this function has the unit of G·ωⁿ.
    pub fn dimension(self) -> i32 {
        if self == Self::Conductivity { -2 } else { -1 }
    }

    /// Returns the symbol of this function, as for the label of an axis.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Power => "C(ω)",
            Self::Structure => "S(ω)",
            Self::Susceptibility => "χ″(ω)",
            Self::Conductivity => "σ(ω)",
        }
    }
}

impl FromStr for SpectrumConvention {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Ok(match name.to_lowercase().as_str() {
            "power" => Self::Power,
            "structure" | "s" | "sqw" => Self::Structure,
            "susceptibility" | "chi" => Self::Susceptibility,
            "conductivity" => Self::Conductivity,
            _ => return Err("expected power, structure, susceptibility or conductivity"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_electronvolt_has_its_tabulated_values() {
        for (name, value) in [
            ("1/cm", 8_065.543_9),
            ("K", 11_604.518),
            ("THz", 241.798_92),
            ("Hartree", 0.036_749_322),
            ("fs", 1.519_267_4),
            ("1/ps", 1_519.267_4),
            ("meV", 1e3),
        ] {
            let found = FrequencyUnit::Ev.mev() / name.parse::<FrequencyUnit>().unwrap().mev();
            assert!((found / value - 1.0).abs() < 1e-7, "{name}: {found}");
        }
    }
}
