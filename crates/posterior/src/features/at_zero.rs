//! Finds a spectrum's value at ω = 0, which gives diffusion coefficients and other DC transport.
//!
//! No data settle a value at one frequency, and the samples' ripples would decide it. So Green and
//! Kubo's integral over time is cut off, as it is in molecular dynamics. That is an average under a
//! Gaussian about ω = 0, and the widest one is taken that hardly moves the estimate's value.

use acctl_physics::numeric::quantiles;
use acctl_physics::observables::{HBAR_PER_DALTON, bose_factor, diffusion};
use acctl_physics::{Kernel, OmegaGrid, Resampling};

use super::gaussian_average::GaussianAverage;
use crate::Observable;

/// The Gaussian's deviation is at most this share of the |ω| below which a quarter of the weight
/// lies. It is narrowed by the second factor at a time, down to the third number as βω.
const WIDEST_SHARE: f64 = 0.7;
const NARROWING: f64 = 0.85;
const NARROWEST: f64 = 0.05;
/// It is zero beyond this many deviations.
const TAIL: f64 = 6.0;
/// It may move the estimate's value by this share of the 90 % interval.
const USUAL_BIAS: f64 = 0.05;
/// A liquid's velocities forget their past within a few oscillations, so its spectrum has no narrow
/// dip or spike, and this share is allowed. All shares were chosen on the tuning families.
const LIQUID_BIAS: f64 = 0.2;

/// Holds samples in reduced units, to be read at ω = 0.
pub(crate) struct AtZero<'a> {
    pub(crate) spectra: &'a [Vec<f64>],
    /// Without this, each sample's value is taken as it is, which the paper does.
    pub(crate) estimate: Option<&'a [f64]>,
    pub(crate) kernel: Kernel,
    pub(crate) grid: &'a OmegaGrid,
    pub(crate) is_signed: bool,
}

impl AtZero<'_> {
    /// Returns each sample's value. What the average adds to the estimate's is taken off, so that a
    /// gap stays empty.
    pub(crate) fn values(&self) -> Vec<f64> {
        let (averages, bias) = self.averages(USUAL_BIAS);
        let least = if self.is_signed { f64::NEG_INFINITY } else { 0.0 };
        averages.iter().map(|average| (average - bias).max(average.min(least))).collect()
    }

    /// Summarises the self-diffusion coefficient, in Å²/ps given a mass in dalton, or else in ħ/m.
    pub(crate) fn diffusion(&self, mass: Option<f64>) -> Observable {
        let (factor, unit) = match mass {
            Some(mass) => (HBAR_PER_DALTON / mass, "Å²/ps"),
            None => (1.0, "ħ/m"),
        };
        let (averages, _) = self.averages(LIQUID_BIAS);
        let diffusion_of = diffusion(self.grid);
        let samples = averages.into_iter().zip(self.spectra);
        Observable::of(
            samples.map(|(value, spectrum)| factor * diffusion_of(value, spectrum)),
            unit,
        )
    }

    /// Returns each sample's average, and how far that moves the estimate's value. This is at most
    /// the share `largest_bias` of the interval.
    fn averages(&self, largest_bias: f64) -> (Vec<f64>, f64) {
        let (omega, weights) = (self.grid.omega(), self.grid.weights());
        let to_origin = Resampling::new(omega, &[0.0]);
        let at_origin = |spectrum: &[f64]| to_origin.apply(spectrum)[0];
        // It is Kubo's spectrum, C over the Bose factor, that is even in ω.
        let balance =
            |omega: f64| if self.kernel == Kernel::Symmetric { bose_factor(omega) } else { 1.0 };

        let under_gaussian = |estimate: &[f64], deviation: f64| {
            let average = GaussianAverage::new([omega, weights], 0.0, deviation, TAIL)
                .dividing_by(|point| balance(omega[point]));
            let averages: Vec<f64> = self.spectra.iter().map(|one| average.of(one)).collect();
            let [low, high] = quantiles(&averages, [0.05, 0.95]);
            let bias = average.of(estimate) - at_origin(estimate);
            (bias.abs() < largest_bias * (high - low)).then_some((averages, bias))
        };
        let widest_unbiased = |estimate: &[f64]| {
            let mass =
                |i: usize| (omega[i].abs(), estimate[i].abs() * weights[i] / balance(omega[i]));
            let widest = WIDEST_SHARE * lower_quartile((0..omega.len()).map(mass).collect());
            std::iter::successors(Some(widest), |deviation| Some(NARROWING * deviation))
                .take_while(|&deviation| deviation > NARROWEST)
                .find_map(|deviation| under_gaussian(estimate, deviation))
        };
        let as_they_are = || (self.spectra.iter().map(|one| at_origin(one)).collect(), 0.0);
        self.estimate.and_then(widest_unbiased).unwrap_or_else(as_they_are)
    }
}

/// Returns the place below which a quarter of the mass lies, for pairs of a place and a mass.
fn lower_quartile(mut masses: Vec<(f64, f64)>) -> f64 {
    masses.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    let mut remaining = masses.iter().map(|(_, mass)| mass).sum::<f64>() / 4.0;
    let is_beyond = |(_, mass): &(f64, f64)| {
        remaining -= mass;
        remaining < 0.0
    };
    masses.into_iter().find(is_beyond).map_or(0.0, |(place, _)| place)
}
