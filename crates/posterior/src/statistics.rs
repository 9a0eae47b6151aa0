//! Takes moments and quantiles over samples.

use std::array::from_fn;

use acctl_physics::numeric::{deviation, mean, peak, quantile, resolved, sorted, vectorised};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// This many neighbouring frequencies are summarised together, one in each lane of a vector.
const LANES: usize = 8;

/// Multiplies each of `values` by its own factor.
pub(crate) fn multiply(values: &mut [f64], factors: &[f64]) {
    for (value, factor) in values.iter_mut().zip(factors) {
        *value *= factor;
    }
}

/// Returns a number between 0 and 1 for the sample with this `index`. Any run of them is spread
/// evenly, so they stand in for a uniform error that samples lack, and add no noise of their own.
pub(crate) fn dither(index: usize) -> f64 {
    const GOLDEN_SHARE: f64 = 0.618_033_988_749_895;
    ((index as f64 + 0.5) * GOLDEN_SHARE).fract()
}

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

    /// Makes bands from the 5 % and 95 % quantiles alone. The `estimate` stands for the median, and
    /// each side of it is taken as half a Gaussian.
    pub(crate) fn from_band(
        mean: Vec<f64>,
        estimate: &[f64],
        [lows, highs]: &[Vec<f64>; 2],
    ) -> Self {
        /// A Gaussian's 95 % quantile lies this many deviations from its median.
        const DEVIATIONS: f64 = 1.645;

        let at = |i: usize| {
            let median = estimate[i];
            let (low, high) = (lows[i].min(median), highs[i].max(median));
            let towards = |end: f64| median + (end - median) / DEVIATIONS;
            ((high - low) / (2.0 * DEVIATIONS), [low, towards(low), median, towards(high), high])
        };
        let (std, quantiles) = (0..mean.len()).map(at).unzip();
        Self { mean, std, quantiles }
    }

    /// Summarises two or more samples of equal length.
    pub(crate) fn of(spectra: &[Vec<f64>]) -> Self {
        let points = spectra[0].len();
        let comparisons = sorting_network(spectra.len());
        let at_frequencies = |first: usize| {
            let count = LANES.min(points - first);
            let lanes_of = |spectrum: &Vec<f64>| match spectrum[first..].first_chunk() {
                Some(&lanes) => Lanes(lanes),
                None => Lanes(from_fn(|lane| spectrum[first + lane.min(count - 1)])),
            };
            let mut rows: Vec<Lanes> = spectra.iter().map(lanes_of).collect();
            sort_lanes(&mut rows, &comparisons);
            let (mean, std) = moments_of_lanes(&rows);
            (0..count).map(move |lane| {
                let quantiles = Self::LEVELS.map(|level| quantile_of_lane(&rows, lane, level));
                ((mean[lane], std[lane]), quantiles)
            })
        };
        // Rayon unzips nested pairs into one vector for each of their parts.
        let blocks = (0..points).into_par_iter().step_by(LANES);
        let ((mean, std), quantiles) = blocks.flat_map_iter(at_frequencies).collect();
        Self { mean, std, quantiles }
    }

    /// Makes these the bands of the spectrum times a factor for each frequency. Since the levels
    /// are symmetric, a negative factor only reverses the order of the quantiles.
    pub(crate) fn multiply(&mut self, factors: &[f64]) {
        for (i, &factor) in factors.iter().enumerate() {
            self.mean[i] *= factor;
            self.std[i] *= factor.abs();
            self.quantiles[i] = self.quantiles[i].map(|value| value * factor);
            if factor < 0.0 {
                self.quantiles[i].reverse();
            }
        }
    }
}

/// Holds one sample's values at neighbouring frequencies, in one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes([f64; LANES]);

/// Returns pairs of indices that sort any `count` values, if each pair in turn is put in order.
///
/// They are those of Batcher's odd–even merge sort. They do not depend on the values, so all lanes
/// are sorted at once and with no branch.
fn sorting_network(count: usize) -> Vec<[u32; 2]> {
    fn sort(first: u32, length: u32, add: &mut impl FnMut(u32, u32)) {
        if length > 1 {
            sort(first, length / 2, add);
            sort(first + length / 2, length / 2, add);
            merge(first, length, 1, add);
        }
    }
    /// Merges the two sorted halves of every `stride`th value among `length` neighbours.
    fn merge(first: u32, length: u32, stride: u32, add: &mut impl FnMut(u32, u32)) {
        if 2 * stride >= length {
            return add(first, first + stride);
        }
        merge(first, length, 2 * stride, add);
        merge(first + stride, length, 2 * stride, add);
        for low in (first + stride..first + length - stride).step_by(2 * stride as usize) {
            add(low, low + stride);
        }
    }

    // The values are padded to a power of two with infinite ones, which no comparison would move.
    let mut pairs = Vec::new();
    let mut add = |low, high| pairs.extend(((high as usize) < count).then_some([low, high]));
    sort(0, count.next_power_of_two() as u32, &mut add);
    pairs
}

/// Sorts each lane of `rows` on its own, by the `comparisons` of a [`sorting_network`].
fn sort_lanes(rows: &mut [Lanes], comparisons: &[[u32; 2]]) {
    vectorised(
        #[inline(always)]
        || {
            for &[low, high] in comparisons {
                let Lanes(a) = rows[low as usize];
                let Lanes(b) = rows[high as usize];
                rows[low as usize] = Lanes(from_fn(|k| if a[k] < b[k] { a[k] } else { b[k] }));
                rows[high as usize] = Lanes(from_fn(|k| if a[k] > b[k] { a[k] } else { b[k] }));
            }
        },
    );
}

/// Returns the mean and the [`scaled_deviation`] of each lane of sorted rows.
fn moments_of_lanes(rows: &[Lanes]) -> ([f64; LANES], [f64; LANES]) {
    let count = rows.len() as f64;
    let mut sums = [0.0; LANES];
    for Lanes(row) in rows {
        sums = from_fn(|k| sums[k] + row[k]);
    }
    let mean = sums.map(|sum| sum / count);

    let [Lanes(least), Lanes(greatest)] = [rows[0], rows[rows.len() - 1]];
    let scale: [f64; LANES] = from_fn(|k| greatest[k].max(-least[k]).max(1e-300).recip());
    let mut squares = [0.0; LANES];
    for Lanes(row) in rows {
        squares = from_fn(|k| squares[k] + ((row[k] - mean[k]) * scale[k]).powi(2));
    }
    (mean, from_fn(|k| (squares[k] / (count - 1.0)).sqrt() / scale[k]))
}

/// Returns the [`quantile`] of one lane of sorted rows.
fn quantile_of_lane(rows: &[Lanes], lane: usize, level: f64) -> f64 {
    let last = rows.len() - 1;
    let position = level * last as f64;
    let below = position as usize;
    let neighbours = [below, (below + 1).min(last)].map(|rank| rows[rank].0[lane]);
    quantile(&neighbours, position - below as f64)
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

/// An observable prints as it is to be quoted.
impl std::fmt::Display for Observable {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(&quote([self.q05, self.q50, self.q95], &self.unit))
    }
}

/// Words a median with its 5 % and 95 % quantiles, as in `0.41 Å²/ps (90 %: 0.19 to 0.66)`.
pub fn quote([low, median, high]: [f64; 3], unit: &str) -> String {
    // The interval is about three standard deviations wide, which sets the digits to show.
    let [low, median, high] = [low, median, high].map(|value| resolved(value, (high - low) / 3.0));
    format!("{} (90 %: {low} to {high})", format!("{median} {unit}").trim_end())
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

    #[test]
    fn bands_times_factors_of_either_sign_are_those_of_sorted_products() {
        let factors: Vec<f64> = (0..11).map(|i| f64::from(i) - 4.0).collect();
        for count in [2, 3, 37, 256, 1000] {
            let value = |k: usize, i: usize| ((k * k * 7 + i * k * 13 + i) % 401) as f64 - 100.0;
            let spectra: Vec<Vec<f64>> =
                (0..count).map(|k| (0..11).map(|i| value(k, i)).collect()).collect();
            let mut bands = Bands::of(&spectra);
            bands.multiply(&factors);
            for (i, factor) in factors.iter().enumerate() {
                let products = sorted((0..count).map(|k| factor * value(k, i)));
                assert!((bands.mean[i] - mean(&products)).abs() < 1e-9);
                assert!((bands.std[i] - deviation(&products)).abs() < 1e-9);
                for (found, level) in bands.quantiles[i].iter().zip(Bands::LEVELS) {
                    assert!((found - quantile(&products, level)).abs() < 1e-9);
                }
            }
        }
    }
}
