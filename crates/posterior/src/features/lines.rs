//! Finds sharp lines in the samples, and how probable each is.
//!
//! A sample has a line where a narrow range of frequencies is far denser than its neighbours on
//! both sides. That does not depend on which engine drew the sample.

use acctl_physics::numeric::{dot, median};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::Observable;
use crate::observables::PresentedSamples;

/// A line's half-width is this share of its frequency.
const HALF_WIDTH: f64 = 0.03;
/// The half-width is at least this βω.
const MIN_HALF_WIDTH: f64 = 0.15;
/// The half-width is also at least this many steps of the grid.
const MIN_HALF_STEPS: f64 = 1.6;
/// The neighbouring ranges on both sides of a line reach out to this many half-widths.
const NEIGHBOUR_REACH: f64 = 3.0;
/// A line is at least this many times as dense as either neighbouring range.
const MIN_CONTRAST: f64 = 3.0;
/// A line holds at least this share of the sample's weight.
const MIN_WEIGHT: f64 = 0.01;
/// Lines of different samples are the same one if they lie within this many half-widths of it.
const SAME_LINE_REACH: f64 = 3.0;
/// A line is reported if at least this share of the samples have it.
const MIN_PROBABILITY: f64 = 0.25;

/// Describes a sharp line that the spectrum may have, in the units of the result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Line {
    /// This is its frequency, over the samples that have it.
    pub position: Observable,
    /// This is its weight above any continuum, over the samples that have it.
    pub weight: Observable,
    /// This share of the samples have it. A line is at most about 4 % of its frequency wide.
    pub probability: f64,
}

/// Describes a line of one sample.
#[derive(Clone, Copy)]
struct SampleLine {
    sample: usize,
    position: f64,
    /// This is the size of the weight.
    weight: f64,
    sign: f64,
    half_width: f64,
}

/// Describes the ranges of the grid that a line with its top at one point is judged by.
struct Surroundings {
    half_width: f64,
    /// These indices bound the lower neighbouring range, the line's own, and the upper one.
    bounds: [usize; 4],
    /// This is the sum of the grid's weights within the line's own range.
    own_width: f64,
}

impl Surroundings {
    fn of(samples: &PresentedSamples, top: usize) -> Self {
        let PresentedSamples { omega, weights, beta, .. } = *samples;
        let step = omega[top.max(1)] - omega[top.max(1) - 1];
        let half_width =
            (HALF_WIDTH * omega[top].abs()).max(MIN_HALF_WIDTH / beta).max(MIN_HALF_STEPS * step);
        let bounds = [-NEIGHBOUR_REACH, -1.0, 1.0, NEIGHBOUR_REACH]
            .map(|reach| omega.partition_point(|&x| x < omega[top] + reach * half_width));
        Self { half_width, bounds, own_width: weights[bounds[1]..bounds[2]].iter().sum() }
    }
}

/// Returns the lines that enough of the samples have, in the order of frequency.
pub(crate) fn find_lines(samples: &PresentedSamples) -> Vec<Line> {
    let count = samples.spectra.len();
    let surroundings: Vec<Surroundings> =
        (0..samples.omega.len()).map(|top| Surroundings::of(samples, top)).collect();
    let lines_in = |sample| lines_of(samples, sample, &surroundings);
    let mut remaining: Vec<SampleLine> =
        (0..count).into_par_iter().flat_map_iter(lines_in).collect();
    remaining.sort_by(|a, b| a.position.total_cmp(&b.position));

    let presentation = samples.presentation;
    let mut lines = Vec::new();
    while !remaining.is_empty() {
        // Of a sample's lines in one group, the heaviest stands for it.
        let mut group = take_heaviest_group(&mut remaining);
        group.sort_by(|a, b| a.sample.cmp(&b.sample).then(b.weight.total_cmp(&a.weight)));
        group.dedup_by_key(|line| line.sample);
        let probability = group.len() as f64 / count as f64;
        if probability >= MIN_PROBABILITY && group.len() > 1 {
            let positions = group.iter().map(|line| line.position);
            let weights = group.iter().map(|line| line.sign * line.weight);
            lines.push(Line {
                position: Observable::of(positions, &presentation.omega_symbol()),
                weight: Observable::of(weights, &samples.unit(1)),
                probability,
            });
        }
    }
    lines.sort_by(|a, b| a.position.mean.total_cmp(&b.position.mean));
    lines
}

/// Removes and returns the neighbouring `lines` that have the most weight. They must be in order.
fn take_heaviest_group(lines: &mut Vec<SampleLine>) -> Vec<SampleLine> {
    let around = |position: f64, half_width: f64| {
        let reach = SAME_LINE_REACH * half_width;
        let start = lines.partition_point(|line| line.position < position - reach);
        start..lines.partition_point(|line| line.position <= position + reach)
    };
    let mut cumulative = vec![0.0];
    for line in lines.iter() {
        cumulative.push(cumulative[cumulative.len() - 1] + line.weight);
    }
    let weight_around = |line: &SampleLine| {
        let range = around(line.position, line.half_width);
        cumulative[range.end] - cumulative[range.start]
    };
    let heaviest = lines.iter().max_by(|a, b| weight_around(a).total_cmp(&weight_around(b)));
    let Some(&SampleLine { position, half_width, .. }) = heaviest else { return Vec::new() };

    // The group is centred on its median, which lies within reach of at least one of its lines.
    let centre = median(lines[around(position, half_width)].iter().map(|line| line.position));
    let centred = around(centre, half_width);
    let range = if centred.is_empty() { around(position, half_width) } else { centred };
    lines.drain(range).collect()
}

/// Returns the lines of one sample. There are `surroundings` for each point of the grid.
fn lines_of(
    samples: &PresentedSamples,
    sample: usize,
    surroundings: &[Surroundings],
) -> Vec<SampleLine> {
    let PresentedSamples { omega, weights, .. } = *samples;
    let spectrum = &*samples.sizes(&samples.spectra[sample]);
    let total = dot(spectrum, weights);
    // This quick test rules out nearly every point.
    let may_be_line = |&top: &usize| {
        let is_top = |index: usize| spectrum.get(index).is_none_or(|&value| value <= spectrum[top]);
        spectrum[top] * surroundings[top].own_width > MIN_WEIGHT * total
            && is_top(top.wrapping_sub(1))
            && is_top(top + 1)
    };
    let line_at = |top: usize| {
        let Surroundings { half_width, bounds: [start, first, end, stop], .. } = surroundings[top];
        let density = |from: usize, to: usize| {
            let width: f64 = weights[from..to].iter().sum();
            (to > from).then(|| dot(&spectrum[from..to], &weights[from..to]) / width)
        };
        let sides: Vec<f64> =
            [density(start, first), density(end, stop)].into_iter().flatten().collect();
        let is_highest = (first..end)
            .all(|i| spectrum[i] < spectrum[top] || (spectrum[i] == spectrum[top] && i >= top));
        let inner = density(first, end)?;
        if !is_highest || sides.is_empty() || sides.iter().any(|side| inner < MIN_CONTRAST * side) {
            return None;
        }

        let background = sides.iter().sum::<f64>() / sides.len() as f64;
        let excess: Vec<f64> =
            (first..end).map(|i| (spectrum[i] - background) * weights[i]).collect();
        let weight: f64 = excess.iter().sum();
        let position = dot(&excess, &omega[first..end]) / weight;
        (weight >= MIN_WEIGHT * total && position.is_finite()).then_some(SampleLine {
            sample,
            position,
            weight,
            sign: samples.spectra[sample][top].signum(),
            half_width,
        })
    };
    (0..spectrum.len()).filter(may_be_line).filter_map(line_at).collect()
}

#[cfg(test)]
mod tests {
    use acctl_physics::{Kernel, OmegaGrid};

    use super::*;
    use crate::Presentation;

    #[test]
    fn a_line_on_a_continuum_is_found_in_the_samples_that_have_it_and_an_edge_is_none() {
        let grid = OmegaGrid::spanning(Kernel::Symmetric, 800.0, Some(3.0), 512).unwrap();
        let spectrum = |sample: usize| {
            let continuum = |&omega: &f64| if (10.0..60.0).contains(&omega) { 0.01 } else { 0.0 };
            let mut values: Vec<f64> = grid.omega().iter().map(continuum).collect();
            if sample < 6 {
                values[220] += 0.3 / grid.weights()[220];
                values[221] += 0.1 / grid.weights()[221];
            }
            values
        };
        let samples = PresentedSamples {
            spectra: &(0..10).map(spectrum).collect::<Vec<_>>(),
            outlines: &[],
            omega: grid.omega(),
            weights: grid.weights(),
            beta: 1.0,
            kernel: Kernel::Symmetric,
            is_signed: false,
            is_self_energy: false,
            presentation: &Presentation::default(),
        };
        let [line] = &find_lines(&samples)[..] else { panic!("there must be one line") };
        let position = 0.75 * grid.omega()[220] + 0.25 * grid.omega()[221];
        assert_eq!(line.probability, 0.6);
        assert!(
            (line.position.mean - position).abs() < 1e-9 && (line.weight.mean - 0.4).abs() < 1e-9
        );
    }
}
