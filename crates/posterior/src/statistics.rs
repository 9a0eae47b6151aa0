//! Moments and quantiles over samples.

use acctl_physics::numeric::{deviation, mean, quantile, sorted};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The posterior at each frequency.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Bands {
    pub mean: Vec<f64>,
    pub std: Vec<f64>,
    /// At [`Bands::LEVELS`].
    pub quantiles: Vec<[f64; 5]>,
}

impl Bands {
    pub const LEVELS: [f64; 5] = [0.05, 0.16, 0.5, 0.84, 0.95];

    /// Of `spectra` times `scale`.
    pub(crate) fn of(spectra: &[Vec<f64>], scale: f64) -> Self {
        let at = |i: usize| {
            let values = sorted(spectra.iter().map(|spectrum| spectrum[i]));
            let quantiles = Self::LEVELS.map(|level| scale * quantile(&values, level));
            ((scale * mean(&values), scale * deviation(&values)), quantiles)
        };
        let ((mean, std), quantiles) = (0..spectra[0].len()).into_par_iter().map(at).collect();
        Self { mean, std, quantiles }
    }
}

/// A number computed from each sample.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Observable {
    pub mean: f64,
    pub std: f64,
    pub q05: f64,
    pub q50: f64,
    pub q95: f64,
    pub unit: String,
}

impl Observable {
    pub(crate) fn of(values: impl Iterator<Item = f64>, unit: &str) -> Self {
        let values = sorted(values);
        let [q05, q50, q95] = [0.05, 0.5, 0.95].map(|level| quantile(&values, level));
        Self { mean: mean(&values), std: deviation(&values), q05, q50, q95, unit: unit.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bands_of_evenly_spread_samples_are_their_closed_form() {
        let spectra: Vec<Vec<f64>> = (0..=100).rev().map(|i| vec![f64::from(i), 3.0]).collect();
        let bands = Bands::of(&spectra, 2.0);
        assert_eq!(bands.mean, [100.0, 6.0]);
        assert_eq!(bands.quantiles, [[10.0, 32.0, 100.0, 168.0, 190.0], [6.0; 5]]);
        assert!((bands.std[0] - 2.0 * (101.0 * 102.0 / 12.0_f64).sqrt()).abs() < 1e-12);
    }
}
