//! Measures one peak in every sample: its position, its width and its weight.
//!
//! The first two are taken from the samples' [slightly smeared](Smearing::slight) outlines, since
//! ripples would decide them otherwise. The smearing's own width is taken out again.

use std::ops::Range;

use acctl_physics::numeric::{dot, median};
use rayon::prelude::*;

use super::Smearing;
use crate::Observable;
use crate::observables::PresentedSamples;
use crate::statistics::dither;

/// A Gaussian's full width at half its height is this many deviations.
const WIDTH_PER_DEVIATION: f64 = 2.354_82;
/// The samples' widths scatter too little. So their logarithms are stretched by the first number,
/// and shifted by up to the second either way for the grid's step. Both were chosen on the tuning
/// families.
const WIDTH_STRETCH: f64 = 1.35;
const WIDTH_ROUNDING: f64 = 0.015;

/// Describes the highest peak within a range of frequencies, over all samples.
pub(crate) struct PeakShape {
    pub(crate) position: Observable,
    /// This is the full width at half the height.
    pub(crate) width: Observable,
    /// This is all the weight in the range.
    pub(crate) weight: Observable,
}

impl PeakShape {
    /// Measures the samples between two frequencies, if those are within the grid.
    pub(crate) fn within(samples: &PresentedSamples, [from, to]: [f64; 2]) -> Option<Self> {
        let PresentedSamples { omega, beta, .. } = *samples;
        if to < omega[0] || from > omega[omega.len() - 1] {
            return None;
        }
        // A range that lies between two points takes the one after it.
        let first = omega.partition_point(|&x| x < from);
        let range = first..omega.partition_point(|&x| x <= to).max(first + 1);
        let measure = |outline: &Vec<f64>| {
            let outline = &*samples.sizes(outline);
            let (top, position) = top_within(omega, outline, range.clone());
            let [lower, upper] = outer_crossings(omega, outline, range.clone(), outline[top] / 2.0);
            (position, upper - lower)
        };
        let (positions, widths): (Vec<f64>, Vec<f64>) =
            samples.outlines.par_iter().map(measure).unzip();

        let centre = median(widths.iter().copied()).max(f64::MIN_POSITIVE);
        let own_width = |index: usize| {
            let rounding = 1.0 + WIDTH_ROUNDING * (2.0 * dither(index) - 1.0);
            let width = centre * (widths[index] / centre).powf(WIDTH_STRETCH) * rounding;
            let smearing = Smearing::slight_deviation(beta * positions[index]) / beta;
            width * (1.0 - (WIDTH_PER_DEVIATION * smearing / width).powi(2)).max(0.0).sqrt()
        };
        let row = samples.window_row(from, to);
        let weights = samples.spectra.iter().map(|spectrum| dot(&row, spectrum));
        let unit = samples.presentation.omega_symbol();
        Some(Self {
            width: Observable::of((0..widths.len()).map(own_width), &unit),
            position: Observable::of(positions.into_iter(), &unit),
            weight: Observable::of(weights, &samples.unit(1)),
        })
    }
}

/// Returns the index of the largest value in a `range` of indices, and the frequency of its top.
///
/// That is the top of a Gaussian through the three values around it, so it lies off the grid.
pub(super) fn top_within(omega: &[f64], values: &[f64], range: Range<usize>) -> (usize, f64) {
    let top = range.clone().rev().max_by(|&a, &b| values[a].total_cmp(&values[b]));
    let top = top.unwrap_or(range.start);
    if top == range.start || top + 1 == range.end {
        return (top, omega[top]);
    }
    let slope = |i: usize| (values[i + 1] / values[i]).ln() / (omega[i + 1] - omega[i]);
    let share = slope(top - 1) / (slope(top - 1) - slope(top));
    let position = (omega[top - 1] + omega[top] + share * (omega[top + 1] - omega[top - 1])) / 2.0;
    (top, if position.is_finite() { position } else { omega[top] })
}

/// Returns the lowest and the highest frequency in a `range` of indices at which the values reach
/// a `level`.
fn outer_crossings(omega: &[f64], values: &[f64], range: Range<usize>, level: f64) -> [f64; 2] {
    let is_above = |&i: &usize| values[i] >= level;
    let first = range.clone().find(is_above).unwrap_or(range.start);
    let last = range.clone().rfind(is_above).unwrap_or(range.start);
    [(first, first.wrapping_sub(1)), (last, last + 1)].map(|(inner, outer)| {
        if !range.contains(&outer) {
            return omega[inner];
        }
        let share = (values[inner] - level) / (values[inner] - values[outer]);
        omega[inner] + share * (omega[outer] - omega[inner])
    })
}
