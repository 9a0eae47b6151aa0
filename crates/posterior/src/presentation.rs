//! Chooses the convention and the units in which a result is given.

use std::f64::consts::PI;

use acctl_physics::numeric::short;
use acctl_physics::observables::BOLTZMANN_MEV;
use acctl_physics::{FrequencyUnit, Kernel, SpectrumConvention};
use serde::{Deserialize, Serialize};

use crate::{AnalysisOptions, KnownMoment, PosteriorError, WeightFunction};

/// A moment can be stated up to this order.
const MAX_MOMENT_ORDER: i32 = 4;
/// No stated number may exceed this, so that squares stay finite.
const LARGEST: f64 = 1e100;
/// β and the temperature may disagree by this share, as when either was rounded.
const TEMPERATURE_TOLERANCE: f64 = 0.01;

/// Says which function of the spectrum is reported, and in which units.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Presentation {
    /// This function is reported. Only the symmetric and the Bose kernel allow any but the default.
    pub spectrum: SpectrumConvention,
    /// The input's τ and β are in this unit, if it is known.
    pub tau_unit: Option<FrequencyUnit>,
    /// The result's ω is in this unit, or else in the inverse of τ's.
    pub omega_unit: Option<FrequencyUnit>,
    /// The weight in each of these ranges of ω, given in the result's unit, is an observable.
    pub windows: Vec<[f64; 2]>,
    /// So is the integral of the spectrum with each of these functions.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub weight_functions: Vec<WeightFunction>,
    /// So are the position, the width and the weight of the peak in each of these ranges of ω.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub peaks: Vec<[f64; 2]>,
}

impl Presentation {
    /// Returns the symbol of ω's unit.
    pub fn omega_symbol(&self) -> String {
        self.omega_power_symbol(1)
    }

    /// Returns the symbol of the spectrum's unit times that of ω raised to `power`.
    ///
    /// A fermion's G(τ) has no unit, and its Σ(τ) that of ω². Any other curve's is written `[G]`.
    pub fn spectrum_symbol(&self, kernel: Kernel, is_self_energy: bool, power: i32) -> String {
        let of_curve = if is_self_energy { 2 } else { 0 };
        let omega_part = self.omega_power_symbol(self.spectrum.dimension() + of_curve + power);
        match (kernel, omega_part.is_empty()) {
            (Kernel::Fermionic, _) => omega_part,
            (_, true) => "[G]".into(),
            (_, false) => format!("[G]·{omega_part}"),
        }
    }

    /// Returns the symbol of the spectrum itself, such as `C(ω)`.
    pub fn function_symbol(&self, kernel: Kernel) -> &'static str {
        match (kernel, self.spectrum) {
            (Kernel::Fermionic | Kernel::ZeroTemperature, _) => "A(ω)",
            (Kernel::Bose, SpectrumConvention::Power) => "ρ(ω)",
            _ => self.spectrum.symbol(),
        }
    }

    /// Returns the factor from the spectrum that is [sampled](Kernel::sampled) to the one that is
    /// reported. `omega` is βω, and `beta` is in the inverse unit of ω.
    ///
    /// The Bose kernel's ρ is χ″/π, and S·(1 − e^(−βω)).
    pub(crate) fn factor(&self, kernel: Kernel, omega: f64, beta: f64) -> f64 {
        let to_own_kernel = kernel.spectrum_per_sampled(omega);
        match (kernel, self.spectrum) {
            (Kernel::Symmetric, convention) => convention.factor(omega, beta),
            (_, SpectrumConvention::Structure) => Kernel::Fermionic.value(0.0, omega),
            (_, SpectrumConvention::Susceptibility) => PI * to_own_kernel,
            (_, SpectrumConvention::Conductivity) if omega == 0.0 => PI * beta / 2.0,
            (_, SpectrumConvention::Conductivity) => PI * beta * to_own_kernel / omega,
            _ => to_own_kernel,
        }
    }

    /// Returns whether the reported function has the sign of ω, when the sampled one is positive.
    pub(crate) fn has_sign_of_omega(&self, kernel: Kernel) -> bool {
        use SpectrumConvention::{Power, Susceptibility};
        kernel == Kernel::Bose && matches!(self.spectrum, Power | Susceptibility)
    }

    /// Returns whether a moment can be zero or negative although the sampled spectrum is positive.
    pub(crate) fn can_moment_vanish(&self, kernel: Kernel, order: i32) -> bool {
        kernel != Kernel::Symmetric && (order % 2 != 0) != self.has_sign_of_omega(kernel)
    }

    /// Refuses the settings, here and in `options`, that have no meaning for a spectrum of this
    /// kernel that is not signed.
    pub fn check(&self, kernel: Kernel, options: &AnalysisOptions) -> Result<(), PosteriorError> {
        self.check_spectrum(kernel, false, options)
    }

    /// Does what [`Self::check`] does, for a spectrum that may be signed.
    #[doc(hidden)]
    pub fn check_spectrum(
        &self,
        kernel: Kernel,
        is_signed: bool,
        options: &AnalysisOptions,
    ) -> Result<(), PosteriorError> {
        if let Some(flag) = self.flag_needing_samples(options).filter(|_| options.samples == 0) {
            return Err(PosteriorError::NeedsSamples(flag));
        }
        let refuse = |cause: &str| Err(PosteriorError::Units(cause.into()));
        let is_bosonic = matches!(kernel, Kernel::Symmetric | Kernel::Bose);
        if !is_bosonic && self.spectrum != SpectrumConvention::Power {
            return refuse(
                "--spectrum is for the symmetric and the Bose kernel; this one gives A(ω)",
            );
        }
        if kernel != Kernel::Symmetric && options.mass.is_some() {
            return refuse("--mass is for the symmetric kernel");
        }
        if kernel != Kernel::Fermionic && options.sum_rule.is_some() {
            return refuse("--sum-rule needs --kernel fermionic");
        }
        let mut ranges = self.windows.iter().chain(&self.peaks);
        if kernel == Kernel::Symmetric && ranges.any(|&[from, _]| from < 0.0) {
            return refuse(
                "a --window or --peak cannot start below 0 with the symmetric kernel; see --kernel",
            );
        }
        if options.real_time.is_some_and(|time| !(LARGEST.recip()..=LARGEST).contains(&time)) {
            return refuse("--real-time must be a positive time");
        }
        self.check_weight_functions().map_err(PosteriorError::Units)?;
        self.check_knowledge(kernel, is_signed, options).map_err(PosteriorError::Knowledge)
    }

    /// Returns a flag, if any is set here or in `options`, whose output is computed from samples.
    fn flag_needing_samples(&self, options: &AnalysisOptions) -> Option<&'static str> {
        let flags = [
            ("--keep-samples", options.keep_samples),
            ("--window", !self.windows.is_empty() || !self.weight_functions.is_empty()),
            ("--peak", !self.peaks.is_empty()),
            ("--real-time", options.real_time.is_some()),
            ("--resolution", options.resolution.is_some()),
            ("--mass", options.mass.is_some()),
        ];
        flags.into_iter().find_map(|(flag, is_set)| is_set.then_some(flag))
    }

    fn check_weight_functions(&self) -> Result<(), String> {
        for (index, function) in self.weight_functions.iter().enumerate() {
            function.check()?;
            let name = function.observable_name();
            let is_namesake =
                |other: &WeightFunction| other != function && other.observable_name() == name;
            if self.weight_functions[..index].iter().any(is_namesake) {
                return Err(format!(
                    "two different --window are both called {name}; rename a file"
                ));
            }
        }
        Ok(())
    }

    /// Refuses statements about the spectrum that no spectrum of this kernel could meet.
    pub(crate) fn check_knowledge(
        &self,
        kernel: Kernel,
        is_signed: bool,
        options: &AnalysisOptions,
    ) -> Result<(), String> {
        let is_fermionic = kernel == Kernel::Fermionic;
        if options.resolution.is_some_and(|share| !(share > 0.0 && share <= 1.0)) {
            return Err("--resolution is a share of the frequency, above 0 and at most 1".into());
        }
        if options.even && !is_fermionic {
            return Err("--even needs --kernel fermionic; the symmetric kernel implies it".into());
        }
        if let Some([from, to]) = options.omega_range {
            if !(from < to && from.abs().max(to.abs()) <= LARGEST) {
                return Err("--omega-range must rise, between finite numbers".into());
            }
            if from < 0.0 && kernel == Kernel::Symmetric {
                return Err(
                    "--omega-range can start below 0 only with --kernel fermionic, bose or \
                     zero-temperature"
                        .into(),
                );
            }
            if options.even && to <= 0.0 {
                return Err("with --even, --omega-range must reach above 0".into());
            }
        }

        for (index, &KnownMoment { order, value, error }) in options.moments.iter().enumerate() {
            let is_valid = value.abs() <= LARGEST
                && error.is_none_or(|error| (LARGEST.recip()..=LARGEST).contains(&error));
            let may_be_negative = is_signed || self.can_moment_vanish(kernel, order);
            let fault = if !(-1..=MAX_MOMENT_ORDER).contains(&order) {
                "is not among the orders -1 to 4"
            } else if !self.has_moment(kernel, order) {
                "diverges for this spectrum"
            } else if options.moments[..index].iter().any(|earlier| earlier.order == order) {
                "is given twice"
            } else if !is_valid {
                "needs a finite value, and an error above 0"
            } else if value <= 0.0 && !may_be_negative {
                "must be positive, as the spectrum is"
            } else {
                continue;
            };
            return Err(format!("--moment {order} {fault}"));
        }
        Ok(())
    }

    /// Returns whether ∫ωⁿ·spectrum dω is finite for n = `order`.
    pub(crate) fn has_moment(&self, kernel: Kernel, order: i32) -> bool {
        let converges_at_zero = match kernel {
            Kernel::Symmetric => self.spectrum != SpectrumConvention::Conductivity,
            _ => self.has_sign_of_omega(kernel),
        };
        order >= 0 || converges_at_zero
    }

    /// Returns what multiplies the spectrum at `omega` in its moment of this `order`. `beta` is in
    /// the inverse of the unit of ω.
    ///
    /// C and S extend to negative ω by detailed balance, as in their sum rules, which makes it
    /// ωⁿ + (−ω)ⁿ·e^(−βω). χ″ and σ are odd and even, and are taken over ω ≥ 0.
    pub(crate) fn moment_factor(&self, kernel: Kernel, order: i32, omega: f64, beta: f64) -> f64 {
        let has_image = kernel == Kernel::Symmetric
            && matches!(self.spectrum, SpectrumConvention::Power | SpectrumConvention::Structure);
        if !has_image {
            return omega.powi(order);
        }
        if order == -1 && omega == 0.0 {
            return beta;
        }
        let boltzmann_minus_1 = (-beta * omega).exp_m1();
        if order % 2 == 0 {
            omega.powi(order) * (2.0 + boltzmann_minus_1)
        } else {
            omega.powi(order) * -boltzmann_minus_1
        }
    }

    fn omega_power_symbol(&self, power: i32) -> String {
        FrequencyUnit::symbol(self.omega_unit.or(self.tau_unit), power)
    }

    /// Returns k_B·T in meV, or `None` if nothing settles it.
    ///
    /// It comes from `temperature`, in kelvin, or else from `beta` if the unit of τ is known.
    pub fn thermal_energy(&self, beta: f64, temperature: Option<f64>) -> Option<f64> {
        match temperature {
            Some(kelvin) => Some(BOLTZMANN_MEV * kelvin),
            None => self.tau_unit.map(|unit| unit.mev() / beta),
        }
    }

    /// Converts a curve's `beta` from the unit of τ to the inverse of the result's unit of ω.
    ///
    /// It fails if `temperature`, in kelvin, differs by over 1 % from the one that β implies, or if
    /// a unit of ω is asked for and nothing settles k_B·T.
    pub fn beta(&self, beta: f64, temperature: Option<f64>) -> Result<f64, PosteriorError> {
        if let Some(kelvin) = temperature
            && let Some(implied_energy) = self.thermal_energy(beta, None)
            && (implied_energy / (BOLTZMANN_MEV * kelvin) - 1.0).abs() > TEMPERATURE_TOLERANCE
        {
            let implied = short(implied_energy / BOLTZMANN_MEV);
            let cause = format!("β = {beta} in that --tau-unit is {implied} K, and not {kelvin} K");
            return Err(PosteriorError::Units(cause));
        }

        let Some(unit) = self.omega_unit else { return Ok(beta) };
        let Some(thermal_energy) = self.thermal_energy(beta, temperature) else {
            let cause = "--omega-unit needs --tau-unit or a temperature";
            return Err(PosteriorError::Units(cause.into()));
        };
        Ok(unit.mev() / thermal_energy)
    }
}
