//! Finds the peaks of the estimate that matter, and how many samples bear each one out.

use std::ops::Range;

use acctl_physics::numeric::{dot, peak, quantile, sorted};
use acctl_physics::peaks::{self, LocalMaximum};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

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

/// Describes a peak of the estimate, in the units of the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peak {
    /// The estimate has its maximum at this frequency.
    pub omega: f64,
    /// The estimate has this value there.
    pub height: f64,
    /// This share of the samples have a peak of their own within its width, which is taken halfway
    /// between its base and its top. A low share marks the peak as spurious. It is `None` if there
    /// are no samples.
    pub share: Option<f64>,
    /// These are the 5 % and 95 % quantiles of where those samples have their nearest peak.
    pub range: Option<[f64; 2]>,
}

/// Holds a peak, with the frequencies at which it has fallen halfway to its base.
pub(crate) struct FoundPeak {
    pub(crate) peak: Peak,
    extent: [f64; 2],
}

/// Finds the peaks of the `estimate` in its `outline`, which is the same, perhaps slightly smeared.
/// `omega` and `weights` are those of the grid.
pub(crate) fn find_peaks(
    estimate: &[f64],
    outline: &[f64],
    omega: &[f64],
    weights: &[f64],
    is_signed: bool,
) -> Vec<FoundPeak> {
    let outline = &*sizes(outline, is_signed);
    let describe = |&LocalMaximum { top, base }: &LocalMaximum| FoundPeak {
        peak: Peak { omega: omega[top], height: estimate[top], share: None, range: None },
        extent: peaks::extent(omega, outline, top, (outline[top] + base) / 2.0),
    };
    let mut maxima = maxima_that_matter(outline, weights);
    maxima.retain(|maximum| !is_ripple(outline, weights, maximum));
    maxima.iter().map(describe).collect()
}

/// Notes in each of `peaks` how many of the `samples` have it, and where.
pub(crate) fn add_support(peaks: &mut [FoundPeak], samples: &PresentedSamples) {
    let PresentedSamples { omega, weights, .. } = *samples;
    let by_sample: Vec<Vec<LocalMaximum>> = samples
        .outlines
        .par_iter()
        .map(|spectrum| maxima_that_matter(&samples.sizes(spectrum), weights))
        .collect();

    for FoundPeak { peak, extent: [from, to] } in peaks {
        let nearest_position = |maxima: &Vec<LocalMaximum>| {
            maxima
                .iter()
                .map(|maximum| omega[maximum.top])
                .filter(|position| (*from..=*to).contains(position))
                .min_by(|a, b| (a - peak.omega).abs().total_cmp(&(b - peak.omega).abs()))
        };
        let positions = sorted(by_sample.iter().filter_map(nearest_position));
        peak.share = Some(positions.len() as f64 / by_sample.len() as f64);
        peak.range =
            (!positions.is_empty()).then(|| [0.05, 0.95].map(|level| quantile(&positions, level)));
    }
}

/// Returns whether only a shallow and narrow dip parts a `maximum` from a higher one.
///
/// On a broad spectrum, the network's samples can all have the same ripples near ω = 0. Their share
/// is then high, and the weight above their base is that of the hump on which they stand.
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
