//! Computes numbers from each sample: its moments, its weight in ranges of ω, and its peaks.

use std::collections::BTreeMap;

use acctl_physics::numeric::{dot, quantile, sorted};
use acctl_physics::peaks::{self, LocalMaximum};
use acctl_physics::{Kernel, Resampling, SpectrumConvention};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Observable, Presentation};

/// The moments ∫ωⁿ·spectrum dω are reported under these names, each for its order n.
const MOMENTS: [(&str, i32); 4] =
    [("moment_minus_1", -1), ("moment_0", 0), ("moment_1", 1), ("moment_2", 2)];

/// Describes a peak of the mean spectrum, in the units of the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peak {
    /// The mean spectrum has its maximum at this frequency.
    pub omega: f64,
    /// The mean spectrum has this value there.
    pub height: f64,
    /// This share of the samples have a peak of their own within its width, which is taken halfway
    /// between its base and its top. A low share marks the peak as spurious.
    pub share: f64,
    /// These are the 5 % and 95 % quantiles of where those samples have their nearest peak.
    pub range: Option<[f64; 2]>,
}

/// Holds samples, with their frequencies and β, in the user's convention and units.
pub(crate) struct PresentedSamples<'a> {
    pub(crate) spectra: &'a [Vec<f64>],
    pub(crate) omega: &'a [f64],
    pub(crate) weights: &'a [f64],
    pub(crate) beta: f64,
    pub(crate) kernel: Kernel,
    pub(crate) presentation: &'a Presentation,
}

impl PresentedSamples<'_> {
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

        let to_origin = Resampling::new(self.omega, &[0.0]);
        let at_origin = |spectrum: &[f64]| to_origin.apply(spectrum)[0];
        add("zero_frequency", presentation.spectrum_symbol(0), &at_origin);

        if self.kernel == Kernel::Fermionic {
            // At τ = β, the kernel is the Fermi function.
            let row = self.integration_row(|omega| self.kernel.value(1.0, self.beta * omega));
            add("occupation", presentation.spectrum_symbol(1), &|spectrum| dot(&row, spectrum));
        }
        for (name, order) in MOMENTS {
            if let Some(row) = self.moment_row(order) {
                add(name, presentation.spectrum_symbol(order + 1), &|spectrum| dot(&row, spectrum));
            }
        }
        for &[from, to] in &presentation.windows {
            let name = format!("weight_{from}_to_{to}");
            let row = self.window_row(from, to);
            add(&name, presentation.spectrum_symbol(1), &|spectrum| dot(&row, spectrum));
        }

        let peak_position = |spectrum: &[f64]| self.omega[index_of_maximum(spectrum)];
        add("peak_position", presentation.omega_symbol(), &peak_position);
        add("peak_width", presentation.omega_symbol(), &|spectrum| self.peak_width(spectrum));
        observables
    }

    /// Returns the full width at half maximum of a spectrum's highest peak.
    fn peak_width(&self, spectrum: &[f64]) -> f64 {
        let top = index_of_maximum(spectrum);
        let [from, to] = peaks::extent(self.omega, spectrum, top, spectrum[top] / 2.0);
        to - from
    }

    /// Returns the row whose product with a spectrum is ∫factor(ω)·spectrum dω over the grid.
    fn integration_row(&self, factor: impl Fn(f64) -> f64) -> Vec<f64> {
        self.omega.iter().zip(self.weights).map(|(&omega, weight)| weight * factor(omega)).collect()
    }

    /// Returns the row that gives ∫ωⁿ·spectrum dω for n = `order`, or `None` if that diverges.
    ///
    /// C and S extend to negative ω by detailed balance, as in their sum rules. χ″ and σ are odd
    /// and even, and are taken over ω ≥ 0.
    fn moment_row(&self, order: i32) -> Option<Vec<f64>> {
        let convention = self.presentation.spectrum;
        let is_fermionic = self.kernel == Kernel::Fermionic;
        if order < 0 && (is_fermionic || convention == SpectrumConvention::Conductivity) {
            return None;
        }
        if is_fermionic {
            return Some(self.integration_row(|omega| omega.powi(order)));
        }
        if matches!(convention, SpectrumConvention::Power | SpectrumConvention::Structure) {
            return Some(self.integration_row(|omega| self.balanced_power(omega, order)));
        }

        let is_singular = |omega: f64| order == -1 && omega == 0.0;
        let mut row =
            self.integration_row(|omega| if is_singular(omega) { 0.0 } else { omega.powi(order) });
        if order < 0 {
            // χ″/ω at ω = 0 is taken as its value at the next frequency.
            row[1] += self.weights[0] / self.omega[1];
        }
        Some(row)
    }

    /// Returns ωⁿ + (−ω)ⁿ·e^(−βω) for n = `order`, which adds the image of ω by detailed balance.
    fn balanced_power(&self, omega: f64, order: i32) -> f64 {
        if order == -1 && omega == 0.0 {
            return self.beta;
        }
        let boltzmann_minus_1 = (-self.beta * omega).exp_m1();
        if order % 2 == 0 {
            omega.powi(order) * (2.0 + boltzmann_minus_1)
        } else {
            omega.powi(order) * -boltzmann_minus_1
        }
    }

    /// Returns the row that integrates a spectrum's linear interpolant over a range of ω.
    fn window_row(&self, from: f64, to: f64) -> Vec<f64> {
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

    /// Finds the peaks of the `mean` spectrum, and how many of the samples bear each one out.
    pub(crate) fn peaks(&self, mean: &[f64]) -> Vec<Peak> {
        let peaks_by_sample: Vec<Vec<LocalMaximum>> =
            self.spectra.par_iter().map(|spectrum| peaks::find(spectrum)).collect();
        let of_mean = peaks::find(mean);
        of_mean.iter().map(|peak| self.describe_peak(peak, mean, &peaks_by_sample)).collect()
    }

    fn describe_peak(
        &self,
        peak: &LocalMaximum,
        mean: &[f64],
        peaks_by_sample: &[Vec<LocalMaximum>],
    ) -> Peak {
        let omega = self.omega[peak.top];
        let height = mean[peak.top];
        let [from, to] = peaks::extent(self.omega, mean, peak.top, (height + peak.base) / 2.0);

        let nearest_position = |sample_peaks: &Vec<LocalMaximum>| {
            sample_peaks
                .iter()
                .map(|peak| self.omega[peak.top])
                .filter(|position| (from..=to).contains(position))
                .min_by(|a, b| (a - omega).abs().total_cmp(&(b - omega).abs()))
        };
        let positions = sorted(peaks_by_sample.iter().filter_map(nearest_position));
        let share = positions.len() as f64 / peaks_by_sample.len() as f64;
        let range = if positions.is_empty() {
            None
        } else {
            Some([quantile(&positions, 0.05), quantile(&positions, 0.95)])
        };
        Peak { omega, height, share, range }
    }
}

/// Returns the index of the largest value, or of the first of several.
fn index_of_maximum(values: &[f64]) -> usize {
    let mut top = 0;
    for (i, &value) in values.iter().enumerate() {
        if value > values[top] {
            top = i;
        }
    }
    top
}

#[cfg(test)]
mod tests {
    use acctl_physics::bins::mean_of;
    use acctl_physics::{OmegaGrid, linspace};

    use super::*;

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
        let samples = PresentedSamples {
            spectra: &spectra,
            omega: grid.omega(),
            weights: grid.weights(),
            beta: 5.0,
            kernel: Kernel::Symmetric,
            presentation: &presentation,
        };
        let found = samples.observables();
        let area = std::f64::consts::TAU.sqrt();
        for (name, exact) in [
            ("peak_position", 10.0),
            ("peak_width", 2.354_82),
            ("moment_0", area),
            ("moment_1", 10.0 * area),
            ("moment_2", 101.0 * area),
            ("moment_minus_1", 0.101_03 * area),
            ("weight_9_to_11", 0.682_69 * area),
        ] {
            assert!((found[name].q50 / exact - 1.0).abs() < 5e-4, "{name}: {}", found[name].q50);
        }
        let peaks: Vec<_> =
            samples.peaks(&mean_of(&spectra)).iter().map(|p| (p.omega, p.share)).collect();
        assert_eq!(peaks, [(10.0, 1.0), (30.0, 0.3)]);
    }
}
