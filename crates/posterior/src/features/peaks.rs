//! Finds the peaks of the estimate that matter, and how probable each is.

use std::ops::Range;

use acctl_physics::numeric::{dot, peak};
use acctl_physics::peaks::{self, LocalMaximum};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::gaussian_average::GaussianAverage;
use super::peak_shape::{PeakShape, top_within};
use crate::Observable;
use crate::observables::{PresentedSamples, sizes};

/// A peak rises above its base by at least this share of its own height.
const MIN_RISE: f64 = 0.1;
/// The part of a peak above its base holds at least this share of the spectrum's weight.
const MIN_WEIGHT: f64 = 0.01;
/// A maximum that rises above its base by this share of its height is never taken for a ripple.
const DEEP_RISE: f64 = 0.5;
/// Any other needs a dip beside it that would take this share of the spectrum's weight to fill.
const MIN_DIP_WEIGHT: f64 = 0.02;
/// Maxima that rise by less than this share of the spectrum's height are not even looked at.
const NEGLIGIBLE_RISE: f64 = 1e-4;
/// A sample has a peak if it is lower by this factor on both of its flanks than at its top.
const FLANK_LEVEL: f64 = 0.8;
/// The flanks lie this many half-widths from the top, or in a dip that is nearer. Each place is
/// averaged under a Gaussian whose deviation is the second number times the half-width.
const FLANK_DISTANCE: f64 = 2.0;
const AVERAGED_SHARE: f64 = 1.0 / 3.0;
/// The exact sampler builds spectra from peaks, and so sees too many. The share of its samples that
/// have one is raised to this power, which was chosen on the tuning families.
const EXACT_POWER: f64 = 2.5;

/// Describes a peak of the estimate, in the units of the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peak {
    /// The estimate has its maximum at this frequency.
    pub omega: f64,
    /// The estimate has this value there.
    pub height: f64,
    /// The estimate has its dips at these frequencies on either side, or the grid its ends.
    #[serde(default)]
    pub between: Option<[f64; 2]>,
    /// This is the probability that the peak is real: that the spectrum falls by a fifth on both of
    /// its flanks. Like all that follows, it is `None` if there are no samples.
    pub share: Option<f64>,
    /// These are the 5 % and 95 % quantiles of the `position`.
    pub range: Option<[f64; 2]>,
    /// This is where the spectrum is highest between the dips.
    #[serde(default)]
    pub position: Option<Observable>,
    /// This is the full width at half that height.
    #[serde(default)]
    pub width: Option<Observable>,
    /// This is the weight between the dips.
    #[serde(default)]
    pub weight: Option<Observable>,
}

/// Holds a peak, with the frequencies at which the samples are to be looked at.
pub(crate) struct FoundPeak {
    pub(crate) peak: Peak,
    /// On its steeper side, the peak falls halfway to the higher dip within this distance.
    half_width: f64,
    /// A peak that the grid's start cuts in half has only one flank.
    flanks: Vec<f64>,
    /// This is the size of the outline at the top.
    pub(crate) outline_height: f64,
}

/// Finds the peaks of the `estimate` in its `outline`, which is the same but slightly smeared.
/// `omega` and `weights` are those of the grid.
pub(crate) fn find_peaks(
    estimate: &[f64],
    outline: &[f64],
    omega: &[f64],
    weights: &[f64],
    is_signed: bool,
) -> Vec<FoundPeak> {
    let outline = &*sizes(outline, is_signed);
    let mut maxima = maxima_that_matter(outline, weights);
    maxima.retain(|maximum| !is_ripple(outline, weights, maximum));
    let dip_between = |[left, right]: &[LocalMaximum; 2]| {
        (left.top..right.top).min_by(|&a, &b| outline[a].total_cmp(&outline[b]))
    };
    let dips: Vec<usize> = maxima.array_windows().filter_map(dip_between).collect();
    let bounds = [&[0], &dips[..], &[omega.len() - 1]].concat();

    let describe = |&[first, last]: &[usize; 2]| {
        let (top, position) = top_within(omega, outline, first..last + 1);
        let inner_dips = [first, last].into_iter().filter(|bound| dips.contains(bound));
        let base = inner_dips.map(|dip| outline[dip]).fold(0.0, f64::max);
        let [from, to] = peaks::extent(omega, outline, top, (outline[top] + base) / 2.0);
        let is_cut = from == omega[0];
        let half_width = if is_cut { to - position } else { (to - position).min(position - from) };
        let half_width = half_width.max(weights[top]);
        let lower = (position - FLANK_DISTANCE * half_width).max(omega[first]);
        let upper = (position + FLANK_DISTANCE * half_width).min(omega[last]);
        FoundPeak {
            peak: Peak {
                omega: position,
                height: estimate[top],
                between: Some([omega[first], omega[last]]),
                share: None,
                range: None,
                position: None,
                width: None,
                weight: None,
            },
            half_width,
            flanks: if is_cut { vec![upper] } else { vec![lower, upper] },
            outline_height: outline[top],
        }
    };
    bounds.array_windows().take(maxima.len()).map(describe).collect()
}

impl FoundPeak {
    /// Notes how probable the peak is, and its shape, by the `samples`.
    pub(crate) fn measure(&mut self, samples: &PresentedSamples, are_exact: bool) {
        let deviation = AVERAGED_SHARE * self.half_width;
        let average_at = |&centre: &f64| {
            GaussianAverage::new([samples.omega, samples.weights], centre, deviation, f64::INFINITY)
        };
        let top = average_at(&self.peak.omega);
        let flanks: Vec<GaussianAverage> = self.flanks.iter().map(average_at).collect();
        let sign = self.peak.height.signum();
        let has_peak = |outline: &&Vec<f64>| {
            let level = FLANK_LEVEL * sign * top.of(outline);
            level > 0.0 && flanks.iter().all(|flank| sign * flank.of(outline) < level)
        };
        let count = samples.outlines.par_iter().filter(has_peak).count();
        let share = count as f64 / samples.outlines.len() as f64;
        self.peak.share = Some(if are_exact { share.powf(EXACT_POWER) } else { share });

        let shape = self.peak.between.and_then(|range| PeakShape::within(samples, range));
        if let Some(PeakShape { position, width, weight }) = shape {
            self.peak.range = Some([position.q05, position.q95]);
            self.peak.position = Some(position);
            self.peak.width = Some(width);
            self.peak.weight = Some(weight);
        }
    }
}

/// Returns whether only a shallow and narrow dip parts a `maximum` from a higher one.
///
/// The weight above a ripple's base is that of the hump on which it stands, and so says nothing.
fn is_ripple(
    spectrum: &[f64],
    weights: &[f64],
    &LocalMaximum { top, base }: &LocalMaximum,
) -> bool {
    let height = spectrum[top];
    if height - base >= DEEP_RISE * height {
        return false;
    }
    let before = (0..top).rfind(|&index| spectrum[index] >= height).map(|higher| higher + 1..top);
    let after = (top..spectrum.len()).find(|&index| spectrum[index] > height).map(|end| top..end);
    let is_slight = |dip: Range<usize>| {
        let is_down_to_base_only = dip.clone().all(|index| spectrum[index] >= base);
        let filling: f64 = dip.map(|index| (height - spectrum[index]) * weights[index]).sum();
        is_down_to_base_only && filling < MIN_DIP_WEIGHT * dot(spectrum, weights)
    };
    before.into_iter().chain(after).any(is_slight)
}

/// Returns the maxima that stand out, and hold some weight.
///
/// Height alone would not do: a ripple where the grid is fine can be high and hold nothing, and a
/// continuum beside a line can be low and hold most.
fn maxima_that_matter(spectrum: &[f64], weights: &[f64]) -> Vec<LocalMaximum> {
    let total = dot(spectrum, weights);
    let mut maxima = peaks::find_rising_by(spectrum, NEGLIGIBLE_RISE * peak(spectrum));
    maxima.retain(|&LocalMaximum { top, base }| {
        let is_above = |&index: &usize| spectrum[index] > base;
        let above =
            (0..top).rev().take_while(is_above).chain((top..spectrum.len()).take_while(is_above));
        let weight: f64 = above.map(|index| (spectrum[index] - base) * weights[index]).sum();
        spectrum[top] - base >= MIN_RISE * spectrum[top] && weight >= MIN_WEIGHT * total
    });
    maxima
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gaussian(x: f64, centre: f64, width: f64) -> f64 {
        (-0.5 * ((x - centre) / width).powi(2)).exp()
    }

    #[test]
    fn a_ripple_on_a_flank_is_no_peak_but_a_low_continuum_beside_a_line_is() {
        let mut spectrum: Vec<f64> =
            (0..400).map(|x| gaussian(f64::from(x), 250.0, 40.0)).collect();
        spectrum[200] += 0.3;
        spectrum[50] = 100.0;
        let maxima = maxima_that_matter(&spectrum, &[1.0; 400]);
        assert_eq!(maxima.iter().map(|maximum| maximum.top).collect::<Vec<_>>(), [50, 250]);
    }

    #[test]
    fn a_shallow_notch_does_not_split_a_hump_but_a_narrow_gap_and_a_broad_dip_do() {
        let count = |shape: &dyn Fn(f64) -> f64| {
            let spectrum: Vec<f64> = (0..400).map(|x| shape(f64::from(x))).collect();
            let maxima = maxima_that_matter(&spectrum, &[1.0; 400]);
            assert_eq!(maxima.len(), 2);
            maxima.iter().filter(|maximum| !is_ripple(&spectrum, &[1.0; 400], maximum)).count()
        };
        let notched =
            |x, depth: f64| gaussian(x, 200.0, 60.0) * (1.0 - depth * gaussian(x, 195.0, 1.0));
        assert_eq!(count(&|x| notched(x, 0.3)), 1);
        assert_eq!(count(&|x| notched(x, 0.9)), 2);
        assert_eq!(count(&|x| gaussian(x, 158.0, 30.0) + gaussian(x, 242.0, 30.0)), 2);
    }
}
