//! The numbers that are computed from each sample.

use std::collections::BTreeMap;

use acctl_physics::numeric::{dot, quantile, sorted};
use acctl_physics::{Kernel, Resampling, SpectrumConvention, peaks};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Observable, Presentation};

/// A peak of the mean spectrum.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peak {
    pub omega: f64,
    pub height: f64,
    /// The share of samples with a peak of their own within its width. A low one marks it as spurious.
    pub share: f64,
    /// The 5 % and 95 % quantiles of where those lie.
    pub range: Option<[f64; 2]>,
}

/// Samples in the user's convention and units.
pub(crate) struct Samples<'a> {
    pub(crate) spectra: &'a [Vec<f64>],
    pub(crate) omega: &'a [f64],
    pub(crate) weights: &'a [f64],
    pub(crate) beta: f64,
    pub(crate) kernel: Kernel,
    pub(crate) presentation: &'a Presentation,
}

impl Samples<'_> {
    pub(crate) fn observables(&self) -> BTreeMap<String, Observable> {
        let (presentation, mut all) = (self.presentation, BTreeMap::new());
        let mut add = |name: &str, unit: String, of: &(dyn Fn(&[f64]) -> f64 + Sync)| {
            let values: Vec<f64> = self.spectra.par_iter().map(|spectrum| of(spectrum)).collect();
            // JSON has no infinity, which a high moment in extreme units can reach.
            let found =
                Some(Observable::of(values.into_iter(), &unit)).filter(|o| o.std.is_finite());
            all.extend(found.map(|found| (name.into(), found)));
        };
        let origin = Resampling::new(self.omega, &[0.0]);
        add("zero_frequency", presentation.spectrum_symbol(0), &|spectrum| {
            origin.apply(spectrum)[0]
        });
        if self.kernel == Kernel::Fermionic {
            let fermi =
                |(omega, weight): (&f64, &f64)| weight * self.kernel.value(1.0, self.beta * omega);
            let row: Vec<f64> = self.omega.iter().zip(self.weights).map(fermi).collect();
            add("occupation", presentation.spectrum_symbol(1), &|spectrum| dot(&row, spectrum));
        }
        for (name, order) in
            [("moment_minus_1", -1), ("moment_0", 0), ("moment_1", 1), ("moment_2", 2)]
        {
            if let Some(row) = self.moment(order) {
                add(name, presentation.spectrum_symbol(order + 1), &|spectrum| dot(&row, spectrum));
            }
        }
        for &[from, to] in &presentation.windows {
            let (name, row) = (format!("weight_{from}_to_{to}"), self.window(from, to));
            add(&name, presentation.spectrum_symbol(1), &|spectrum| dot(&row, spectrum));
        }
        let top = |c: &[f64]| (0..c.len()).fold(0, |top, i| if c[i] > c[top] { i } else { top });
        add("peak_position", presentation.omega_symbol(), &|spectrum| self.omega[top(spectrum)]);
        add("peak_width", presentation.omega_symbol(), &|spectrum| {
            let top = top(spectrum);
            let [from, to] = peaks::extent(self.omega, spectrum, top, spectrum[top] / 2.0);
            to - from
        });
        all
    }

    /// The weights of ∫ωⁿ·spectrum dω, if it converges. C and S extend to negative ω by detailed
    /// balance, as in their sum rules; χ″ and σ are odd and even, and are taken over ω ≥ 0.
    fn moment(&self, order: i32) -> Option<Vec<f64>> {
        if self.kernel == Kernel::Fermionic {
            let row = self.omega.iter().zip(self.weights).map(|(omega, w)| w * omega.powi(order));
            return (order >= 0).then(|| row.collect());
        }
        let convention = self.presentation.spectrum;
        let is_balanced =
            matches!(convention, SpectrumConvention::Power | SpectrumConvention::Structure);
        let weight = |(&omega, weight): (&f64, &f64)| {
            let image = (-self.beta * omega).exp_m1();
            weight
                * match (is_balanced, order) {
                    (true, -1) if omega == 0.0 => self.beta,
                    (false, -1) if omega == 0.0 => 0.0,
                    (true, 0 | 2) => omega.powi(order) * (2.0 + image),
                    (true, _) => omega.powi(order) * -image,
                    (false, _) => omega.powi(order),
                }
        };
        let mut row: Vec<f64> = self.omega.iter().zip(self.weights).map(weight).collect();
        if !is_balanced && order < 0 {
            // χ″/ω at ω = 0 is its value at the next frequency.
            row[1] += self.weights[0] / self.omega[1];
        }
        (order >= 0 || convention != SpectrumConvention::Conductivity).then_some(row)
    }

    /// The weights of the integral of the linear interpolant over a range.
    fn window(&self, from: f64, to: f64) -> Vec<f64> {
        let mut row = vec![0.0; self.omega.len()];
        for (i, &[left, right]) in self.omega.array_windows().enumerate() {
            let [start, end] = [from, to].map(|omega| omega.clamp(left, right));
            let share = ((start + end) / 2.0 - left) / (right - left);
            row[i] += (end - start) * (1.0 - share);
            row[i + 1] += (end - start) * share;
        }
        row
    }

    pub(crate) fn peaks(&self, mean: &[f64]) -> Vec<Peak> {
        let own: Vec<Vec<peaks::LocalMaximum>> =
            self.spectra.par_iter().map(|c| peaks::find(c)).collect();
        let describe = |peak: peaks::LocalMaximum| {
            let (omega, height) = (self.omega[peak.top], mean[peak.top]);
            let [from, to] = peaks::extent(self.omega, mean, peak.top, (height + peak.base) / 2.0);
            let nearest = |found: &Vec<peaks::LocalMaximum>| {
                let within =
                    found.iter().map(|p| self.omega[p.top]).filter(|at| (from..=to).contains(at));
                within.min_by(|a, b| (a - omega).abs().total_cmp(&(b - omega).abs()))
            };
            let places = sorted(own.iter().filter_map(nearest));
            let range =
                (!places.is_empty()).then(|| [0.05, 0.95].map(|level| quantile(&places, level)));
            Peak { omega, height, share: places.len() as f64 / own.len() as f64, range }
        };
        peaks::find(mean).into_iter().map(describe).collect()
    }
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
        let (omega, weights) = (grid.omega(), grid.weights());
        let samples = Samples {
            spectra: &spectra,
            omega,
            weights,
            beta: 5.0,
            kernel: Kernel::Symmetric,
            presentation: &presentation,
        };
        let (found, area) = (samples.observables(), std::f64::consts::TAU.sqrt());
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
