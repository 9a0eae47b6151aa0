//! The conventions and units in which physicists want a spectrum (CODATA 2018).

use std::f64::consts::TAU;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::observables::{BOLTZMANN_MEV, HBAR_PER_BOLTZMANN};

/// ħ, in meV·ps.
const HBAR: f64 = HBAR_PER_BOLTZMANN * BOLTZMANN_MEV;

/// A unit of ω, and its inverse as a unit of τ, with ħ = k_B = 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FrequencyUnit {
    Ps,
    Fs,
    /// Of the ordinary frequency ω/2π.
    Thz,
    Mev,
    Ev,
    #[serde(rename = "cm-1")]
    Wavenumber,
    #[serde(rename = "k")]
    Kelvin,
    Hartree,
}

impl FrequencyUnit {
    /// ħω in meV, for one unit of ω.
    pub fn mev(self) -> f64 {
        match self {
            Self::Ps => HBAR,
            Self::Fs => 1e3 * HBAR,
            Self::Thz => TAU * HBAR,
            Self::Mev => 1.0,
            Self::Ev => 1e3,
            Self::Wavenumber => TAU * HBAR * 0.029_979_245_8,
            Self::Kelvin => BOLTZMANN_MEV,
            Self::Hartree => 27_211.386_245_988,
        }
    }

    /// The symbol of this unit of ω to a power. With no unit, it is in terms of the input's τ.
    pub fn symbol(unit: Option<Self>, power: i32) -> String {
        let (base, sign) = match unit {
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
        match sign * power {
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

/// What is reported of the power spectrum C of the symmetric kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SpectrumConvention {
    #[default]
    Power,
    /// S = C/2π.
    Structure,
    /// χ″ = (1 − e^(−βω))·C/2.
    Susceptibility,
    /// σ = χ″/ω.
    Conductivity,
}

impl SpectrumConvention {
    /// What C is multiplied by at the frequency βω.
    pub fn factor(self, omega: f64, beta: f64) -> f64 {
        match self {
            Self::Power => 1.0,
            Self::Structure => 1.0 / TAU,
            Self::Susceptibility => -(-omega).exp_m1() / 2.0,
            Self::Conductivity if omega == 0.0 => beta / 2.0,
            Self::Conductivity => -(-omega).exp_m1() * beta / (2.0 * omega),
        }
    }

    /// The spectrum has the unit of G times ω to this power.
    pub fn dimension(self) -> i32 {
        if self == Self::Conductivity { -2 } else { -1 }
    }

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
        Ok(match &*name.to_lowercase() {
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
