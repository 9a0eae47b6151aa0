//! Takes moments and quantiles over samples.

use acctl_physics::numeric::{deviation, mean, peak, quantile, quantiles, sorted};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

const FREQUENCIES_PER_BLOCK: usize = 8;

/// Returns the standard deviation. The values are scaled first, so that their squares neither
/// overflow nor underflow in extreme units.
fn scaled_deviation(values: &[f64]) -> f64 {
    let unit = peak(values).max(1e-300);
    let scaled: Vec<f64> = values.iter().map(|value| value / unit).collect();
    unit * deviation(&scaled)
}

/// Describes the posterior at each frequency on its own, in the unit of the spectrum.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bands {
    /// This is the mean of the samples at each frequency.
    pub mean: Vec<f64>,
    /// This is their sample standard deviation at each frequency.
    pub std: Vec<f64>,
    /// Each frequency has its linearly interpolated quantiles at [`Bands::LEVELS`].
    pub quantiles: Vec<[f64; 5]>,
}

impl Bands {
    /// The quantiles at these levels give the median, and the central 68 % and 90 % bands.
    pub const LEVELS: [f64; 5] = [0.05, 0.16, 0.5, 0.84, 0.95];

    pub(crate) fn of(spectra: &[Vec<f64>]) -> Self {
        // A few neighbouring frequencies are gathered together, since they share a cache line.
        let points = spectra[0].len();
        let at_frequencies = |first: usize| {
            let count = FREQUENCIES_PER_BLOCK.min(points - first);
            let mut columns = vec![vec![0.0; spectra.len()]; count];
            for (sample, spectrum) in spectra.iter().enumerate() {
                for (column, &value) in columns.iter_mut().zip(&spectrum[first..]) {
                    column[sample] = value;
                }
            }
            columns.into_iter().map(|values| {
                ((mean(&values), scaled_deviation(&values)), quantiles(&values, Self::LEVELS))
            })
        };
        // Rayon unzips nested pairs into one vector for each of their parts.
        let blocks = (0..points).into_par_iter().step_by(FREQUENCIES_PER_BLOCK);
        let ((mean, std), quantiles) = blocks.flat_map_iter(at_frequencies).collect();
        Self { mean, std, quantiles }
    }
}

/// Summarises a number that is computed from each sample.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Observable {
    /// This is the mean over the samples.
    pub mean: f64,
    /// This is the standard deviation over the samples, and not the error of their mean.
    pub std: f64,
    /// 5 % of the samples lie below this value.
    pub q05: f64,
    /// Half of the samples lie below this value.
    pub q50: f64,
    /// 95 % of the samples lie below this value.
    pub q95: f64,
    /// All these values are in the unit with this symbol.
    pub unit: String,
}

impl Observable {
    pub(crate) fn of(values: impl Iterator<Item = f64>, unit: &str) -> Self {
        let values = sorted(values);
        Self {
            mean: mean(&values),
            std: scaled_deviation(&values),
            q05: quantile(&values, 0.05),
            q50: quantile(&values, 0.5),
            q95: quantile(&values, 0.95),
            unit: unit.into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bands_of_evenly_spread_samples_are_their_closed_form() {
        let spectra: Vec<Vec<f64>> = (0..=100).rev().map(|i| vec![f64::from(2 * i), 6.0]).collect();
        let bands = Bands::of(&spectra);
        assert_eq!(bands.mean, [100.0, 6.0]);
        assert_eq!(bands.quantiles, [[10.0, 32.0, 100.0, 168.0, 190.0], [6.0; 5]]);
        assert!((bands.std[0] - 2.0 * (101.0 * 102.0 / 12.0_f64).sqrt()).abs() < 1e-12);
    }
}
