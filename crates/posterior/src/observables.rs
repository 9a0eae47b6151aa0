//! Computes the numbers that are linear in a sample: its moments and its weighted integrals.

use std::borrow::Cow;
use std::collections::BTreeMap;

use acctl_physics::numeric::dot;
use acctl_physics::{Kernel, SpectrumConvention};
use rayon::prelude::*;

use crate::{Observable, Presentation};

/// The moments ∫ωⁿ·spectrum dω are reported under these names, each for its order n.
const MOMENTS: [(&str, i32); 4] =
    [("moment_minus_1", -1), ("moment_0", 0), ("moment_1", 1), ("moment_2", 2)];

/// Holds samples, with their frequencies and β, in the user's convention and units.
pub(crate) struct PresentedSamples<'a> {
    pub(crate) spectra: &'a [Vec<f64>],
    /// Peaks are looked for in these, which are the `spectra` slightly smeared.
    pub(crate) outlines: &'a [Vec<f64>],
    pub(crate) omega: &'a [f64],
    pub(crate) weights: &'a [f64],
    pub(crate) beta: f64,
    pub(crate) kernel: Kernel,
    /// If this is set, the features below zero count as much as those above.
    pub(crate) is_signed: bool,
    pub(crate) is_self_energy: bool,
    pub(crate) presentation: &'a Presentation,
}

/// Returns the values in which features are looked for, which are the sizes of signed ones.
pub(crate) fn sizes(values: &[f64], is_signed: bool) -> Cow<'_, [f64]> {
    if is_signed { values.iter().map(|value| value.abs()).collect() } else { values.into() }
}

impl PresentedSamples<'_> {
    /// Returns the [`sizes`] of a spectrum of this kind.
    pub(crate) fn sizes<'v>(&self, values: &'v [f64]) -> Cow<'v, [f64]> {
        sizes(values, self.is_signed)
    }

    /// Returns the symbol of the spectrum's unit times that of ω raised to `power`.
    pub(crate) fn unit(&self, power: i32) -> String {
        self.presentation.spectrum_symbol(self.kernel, self.is_self_energy, power)
    }

    /// Computes each observable from every sample, and returns their summaries by name.
    pub(crate) fn observables(&self) -> BTreeMap<String, Observable> {
        let presentation = self.presentation;
        let mut observables = BTreeMap::new();
        let mut add = |name: &str, unit: String, measure: &(dyn Fn(&[f64]) -> f64 + Sync)| {
            let values: Vec<f64> =
                self.spectra.par_iter().map(|spectrum| measure(spectrum)).collect();
            let observable = Observable::of(values.into_iter(), &unit);
            // JSON has no infinity, which a high moment in extreme units can reach.
            if observable.std.is_finite() {
                observables.insert(name.into(), observable);
            }
        };

        if self.kernel == Kernel::Fermionic && !self.is_self_energy {
            // At τ = β, the kernel is the Fermi function.
            let row = self.integration_row(|omega| self.kernel.value(1.0, self.beta * omega));
            add("occupation", self.unit(1), &|spectrum| dot(&row, spectrum));
        }
        for (name, order) in MOMENTS {
            if let Some(row) = self.moment_row(order) {
                add(name, self.unit(order + 1), &|spectrum| dot(&row, spectrum));
            }
        }
        for &[from, to] in &presentation.windows {
            let name = format!("weight_{from}_to_{to}");
            let row = self.window_row(from, to);
            add(&name, self.unit(1), &|spectrum| dot(&row, spectrum));
        }
        for function in &presentation.weight_functions {
            let unit = self.unit(function.dimension());
            let row = function.integration_row(self.omega, self.beta);
            add(&function.observable_name(), unit, &|spectrum| dot(&row, spectrum));
        }

        observables
    }

    /// Returns the row whose product with a spectrum is ∫factor(ω)·spectrum dω over the grid.
    pub(crate) fn integration_row(&self, factor: impl Fn(f64) -> f64) -> Vec<f64> {
        self.omega.iter().zip(self.weights).map(|(&omega, weight)| weight * factor(omega)).collect()
    }

    /// Returns the row that gives ∫ωⁿ·spectrum dω for n = `order`, or `None` if that diverges.
    fn moment_row(&self, order: i32) -> Option<Vec<f64>> {
        if !self.presentation.has_moment(self.kernel, order) {
            return None;
        }
        let factor = |omega| self.presentation.moment_factor(self.kernel, order, omega, self.beta);
        let mut row = self.integration_row(factor);
        if order < 0
            && self.omega[0] == 0.0
            && self.presentation.spectrum == SpectrumConvention::Susceptibility
        {
            // χ″/ω at ω = 0 is taken as its value at the next frequency.
            row[0] = 0.0;
            row[1] += self.weights[0] / self.omega[1];
        }
        Some(row)
    }

    /// Returns the row that integrates a spectrum's linear interpolant over a range of ω.
    pub(crate) fn window_row(&self, from: f64, to: f64) -> Vec<f64> {
        let mut row = vec![0.0; self.omega.len()];
        for (i, &[left, right]) in self.omega.array_windows().enumerate() {
            let start = from.clamp(left, right);
            let end = to.clamp(left, right);
            let share = ((start + end) / 2.0 - left) / (right - left);
            row[i] += (end - start) * (1.0 - share);
            row[i + 1] += (end - start) * share;
        }
        row
    }
}

#[cfg(test)]
mod tests {
    use acctl_physics::bins::mean_of;
    use acctl_physics::{OmegaGrid, linspace};

    use super::*;
    use crate::features::{PeakShape, Smearing, find_peaks};

    #[test]
    fn gaussians_give_their_closed_forms_and_a_peak_in_few_samples_its_share() {
        let grid = OmegaGrid::trapezoid(linspace(0.0, 50.0, 1001)).unwrap();
        let spectrum = |k: usize| {
            let second = if k < 3 { 0.9 } else { 0.0 };
            let bump = |x: f64, centre: f64| (-(x - centre).powi(2) / 2.0).exp();
            grid.omega().iter().map(|&x| bump(x, 10.0) + second * bump(x, 30.0)).collect()
        };
        let spectra: Vec<Vec<f64>> = (0..10).map(spectrum).collect();
        let presentation = Presentation { windows: vec![[9.0, 11.0]], ..Presentation::default() };
        let outlines = Smearing::slight(Kernel::Symmetric, &grid).apply(&spectra);
        let samples = PresentedSamples {
            spectra: &spectra,
            outlines: &outlines,
            omega: grid.omega(),
            weights: grid.weights(),
            beta: 1.0,
            kernel: Kernel::Symmetric,
            is_signed: false,
            is_self_energy: false,
            presentation: &presentation,
        };
        let found = samples.observables();
        let area = std::f64::consts::TAU.sqrt();
        for (name, exact) in [
            ("moment_0", area),
            ("moment_1", 10.0 * area),
            ("moment_2", 101.0 * area),
            ("moment_minus_1", 0.101_03 * area),
            ("weight_9_to_11", 0.682_69 * area),
        ] {
            assert!((found[name].q50 / exact - 1.0).abs() < 5e-4, "{name}: {}", found[name].q50);
        }
        let shape = PeakShape::within(&samples, [4.0, 16.0]).unwrap();
        for (found, exact) in
            [(shape.position, 10.0), (shape.width, 2.354_82), (shape.weight, area)]
        {
            assert!((found.q50 / exact - 1.0).abs() < 0.01, "{found} for {exact}");
        }
        let mean = mean_of(&spectra);
        let mut peaks = find_peaks(&mean, &mean, grid.omega(), grid.weights(), false);
        peaks.iter_mut().for_each(|one| one.measure(&samples, false));
        let shares: Vec<_> = peaks.iter().map(|one| one.peak.share).collect();
        assert_eq!(shares, [Some(1.0), Some(0.3)]);
    }
}
