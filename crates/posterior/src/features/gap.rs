//! Finds the gap, which is the distance from ω = 0 to where the spectrum begins.
//!
//! Let W(x) be the share of the weight with |ω| < x. Then level·x − W(x) rises as long as the
//! density is below that level, so its maximum marks where the density crosses it. Faint ripples do
//! not move that place, as they would a first crossing.

use std::ops::Range;

use acctl_physics::numeric::{dot, median};
use rayon::prelude::*;

use crate::Observable;
use crate::observables::PresentedSamples;
use crate::statistics::dither;

/// The spectrum sets in at this share of the density 1/(2⟨|ω|⟩), which is that of a flat band.
const ONSET_LEVEL: f64 = 0.12;
/// A feature with less than this share of the weight lies within the gap, and does not end it.
const NEGLIGIBLE_WEIGHT: f64 = 0.005;
/// The edge is at half the mean density over this share of ⟨|ω|⟩ beyond the onset.
const PLATEAU_SHARE: f64 = 0.35;
/// Temperature hides a gap below this βω, which therefore counts as none.
const LEAST_GAP: f64 = 2.0;
/// Samples round off a sharp edge. So their spread is stretched by the first number, and each is
/// moved by a share within the second range. Both were chosen on the tuning families.
const STRETCH: f64 = 1.7;
const SHIFTS: [f64; 2] = [-0.04, 0.09];

/// Summarises the gap, which is 0 in a sample that has weight at ω = 0.
pub(crate) fn gap(samples: &PresentedSamples) -> Observable {
    let PresentedSamples { omega, weights, beta, .. } = *samples;
    let mut order: Vec<usize> = (0..omega.len()).collect();
    order.sort_by(|&a, &b| omega[a].abs().total_cmp(&omega[b].abs()));
    let distances: Vec<f64> = order.iter().map(|&i| omega[i].abs()).collect();
    let gap_in = |spectrum: &Vec<f64>| {
        let masses: Vec<f64> = order.iter().map(|&i| spectrum[i].abs() * weights[i]).collect();
        Some(edge(&distances, &masses)).filter(|edge| edge * beta >= LEAST_GAP)
    };
    let gaps: Vec<Option<f64>> = samples.spectra.par_iter().map(gap_in).collect();

    let open = || gaps.iter().flatten().copied();
    let centre = if open().next().is_some() { median(open()) } else { 0.0 };
    let calibrated = |(index, gap): (usize, &Option<f64>)| {
        let stretched = gap.map_or(0.0, |gap| (centre + STRETCH * (gap - centre)).max(0.0));
        stretched * (1.0 + SHIFTS[0] + (SHIFTS[1] - SHIFTS[0]) * dither(index))
    };
    Observable::of(gaps.iter().enumerate().map(calibrated), &samples.presentation.omega_symbol())
}

/// Returns the leading edge of `masses` that lie at the ascending `distances` from zero.
fn edge(distances: &[f64], masses: &[f64]) -> f64 {
    let total: f64 = masses.iter().sum();
    let scale = dot(distances, masses) / total;
    let mut within = vec![0.0];
    for mass in masses {
        within.push(within[within.len() - 1] + mass / total);
    }

    // This returns the first maximum of level·x − W(x) after which that falls by over `ripple`.
    let crossing = |level: f64, points: Range<usize>, ripple: f64| {
        let excess = |i: usize| level * distances[i] - within[i];
        let mut best = points.start;
        for i in points.take_while(|&i| within[i] <= 0.5) {
            if excess(i) > excess(best) {
                best = i;
            } else if excess(best) - excess(i) > ripple {
                break;
            }
        }
        best
    };
    let onset = crossing(ONSET_LEVEL / (2.0 * scale), 0..distances.len(), NEGLIGIBLE_WEIGHT);
    if distances[onset] == distances[0] {
        return 0.0;
    }
    let length = PLATEAU_SHARE * scale;
    let end = distances.partition_point(|&x| x <= distances[onset] + length);
    let plateau = (within[end] - within[onset]) / length;
    distances[crossing(plateau / 2.0, onset..end, f64::INFINITY)]
}

#[cfg(test)]
mod tests {
    use acctl_physics::linspace;

    use super::*;

    #[test]
    fn the_edge_is_at_half_height_and_a_dip_or_a_faint_line_makes_none() {
        let distances = linspace(0.0, 10.0, 1001);
        let edge_of = |density: &dyn Fn(f64) -> f64| {
            edge(&distances, &distances.iter().map(|&x| density(x)).collect::<Vec<_>>())
        };
        let rounded_step = |x: f64| 1.0 / (1.0 + (-(x - 2.0) / 0.05).exp());
        let line = |x: f64, weight: f64| f64::from((x - 1.0).abs() < 0.005) * weight / 0.01;

        assert!((edge_of(&rounded_step) - 2.0).abs() < 0.02);
        assert!((edge_of(&|x| rounded_step(x) + line(x, 0.01)) - 2.0).abs() < 0.02);
        assert!((edge_of(&|x| rounded_step(x) + line(x, 0.5)) - 1.0).abs() < 0.02);
        assert_eq!(edge_of(&|x| 0.2 + 0.8 * rounded_step(x)), 0.0);
    }
}
