//! The prior over spectra: sums of randomly warped Gaussian bumps, after Meir, Freedman and
//! Hirshberg (arXiv:2608.13123).

use std::f64::consts::PI;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::numeric::{add_scaled, correlate, dot};
use crate::random::{Stream, uniform};
use crate::{Kernel, OmegaGrid, linspace};

/// A bump is shaped on this many points before it is stretched onto the frequency grid.
const SHAPE_POINTS: usize = 1024;
const SMOOTHING_TAPS: usize = 51;
/// The unwarped bump is exp(−SHARPNESS·(u − ½)²).
const SHARPNESS: f64 = 50.0;
/// Spectra are normalised by the trapezoid rule on this many times, as in the paper.
const AREA_TIMES: usize = 99;

/// A family of spectra with its ranges, each drawn uniformly. Frequencies are βω.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "family", rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum Prior {
    WarpedBumps { bumps: [u8; 2], half_width: [f64; 2], centre: [f64; 2] },
}

impl Prior {
    pub const PRESETS: [&str; 2] = ["paper-code", "paper-text"];

    /// `paper-code` is what the paper's diffusion model was trained on; `paper-text` is what its
    /// text describes.
    pub fn preset(name: &str) -> Option<Self> {
        let (bumps, half_width, centre) = match name {
            "paper-code" => ([1, 3], [5.0, 22.5], [0.0, 30.0]),
            "paper-text" => ([1, 4], [5.0, 30.0], [0.0, 25.0]),
            _ => return None,
        };
        Some(Self::WarpedBumps { bumps, half_width, centre })
    }

    /// Whether every draw has weight on `grid`.
    pub fn fits(&self, grid: &OmegaGrid) -> bool {
        let Self::WarpedBumps { bumps, half_width, centre } = self;
        let window = grid.omega()[0]..=grid.omega()[grid.points() - 1];
        let widest_step = grid.omega().windows(2).map(|p| p[1] - p[0]).fold(0.0, f64::max);
        (1..=bumps[1]).contains(&bumps[0])
            && (widest_step..=half_width[1]).contains(&half_width[0])
            && centre.iter().all(|centre| window.contains(centre))
    }
}

/// Draws a prior's spectra on one grid, normalised so that ∫G dτ = 1/π.
#[derive(Clone, Debug)]
pub struct PriorSampler {
    prior: Prior,
    omega: Vec<f64>,
    /// π∫G dτ = area · C.
    area: Vec<f64>,
    taps: Vec<f64>,
}

impl PriorSampler {
    /// The prior must [fit](Prior::fits) the grid.
    pub fn new(prior: &Prior, kernel: Kernel, grid: &OmegaGrid) -> Self {
        let mut area = vec![0.0; grid.points()];
        for (i, tau) in linspace(0.0, 1.0, AREA_TIMES).into_iter().enumerate() {
            let weight = if i == 0 || i == AREA_TIMES - 1 { 0.5 } else { 1.0 };
            add_scaled(&mut area, PI * weight / (AREA_TIMES - 1) as f64, &kernel.row(tau, grid));
        }
        let taps = linspace(0.0, 1.0, SMOOTHING_TAPS).into_iter().map(gaussian).collect();
        Self { prior: prior.clone(), omega: grid.omega().to_vec(), area, taps }
    }

    pub fn draw(&self, rng: &mut Stream) -> Vec<f64> {
        let Prior::WarpedBumps { bumps, half_width, centre } = self.prior;
        let mut spectrum = vec![0.0; self.omega.len()];
        for _ in 0..rng.random_range(bumps[0]..=bumps[1]) {
            let shape = self.shape(rng);
            let (half_width, centre) = (uniform(rng, half_width), uniform(rng, centre));
            let weight = uniform(rng, [0.2, 1.0]);
            let (start, stretch) = (centre - half_width, 0.5 / half_width);
            let [from, to] = [start, centre + half_width]
                .map(|edge| self.omega.partition_point(|&omega| omega < edge));
            for (value, omega) in spectrum[from..to].iter_mut().zip(&self.omega[from..]) {
                *value += weight * interpolate(&shape, (omega - start) * stretch);
            }
            spectrum[..from].iter_mut().for_each(|value| *value += weight * shape[0]);
            spectrum[to..].iter_mut().for_each(|value| *value += weight * shape[SHAPE_POINTS - 1]);
        }
        let scale = 1.0 / dot(&self.area, &spectrum);
        spectrum.iter_mut().for_each(|value| *value *= scale);
        spectrum
    }

    /// A warped, smoothed Gaussian whose peak is 1 and sits at the middle index.
    fn shape(&self, rng: &mut Stream) -> Vec<f64> {
        let mut padded = vec![0.0; SHAPE_POINTS + SMOOTHING_TAPS - 1];
        warped_gaussian(&mut padded[SMOOTHING_TAPS / 2..][..SHAPE_POINTS], &warp(rng));
        let mut smooth = vec![0.0; SHAPE_POINTS];
        correlate(&mut smooth, &self.taps, &padded);
        let (mut top, mut height) = (0, 0.0);
        for (i, &value) in smooth.iter().enumerate() {
            if value > height {
                (top, height) = (i, value);
            }
        }
        let (mut shape, middle, scale) = (vec![0.0; SHAPE_POINTS], SHAPE_POINTS / 2, 1.0 / height);
        let kept = &smooth[top.saturating_sub(middle)..];
        shape[middle.saturating_sub(top)..].iter_mut().zip(kept).for_each(|(s, v)| *s = v * scale);
        shape
    }
}

fn gaussian(u: f64) -> f64 {
    (-SHARPNESS * (u - 0.5) * (u - 0.5)).exp()
}

/// `gaussian(interpolate(knots, s))` at even s. Between knots the exponent is quadratic in the
/// index, so two multiplications give each value from the one before.
fn warped_gaussian(out: &mut [f64], knots: &[f64]) {
    let (intervals, segments) = (out.len() - 1, knots.len() - 1);
    for (k, pair) in knots.windows(2).enumerate() {
        let first = (k * intervals).div_ceil(segments);
        let u = interpolate(knots, first as f64 / intervals as f64);
        let step = (pair[1] - pair[0]) * segments as f64 / intervals as f64;
        let (mut value, mut ratio) = (gaussian(u), gaussian(u + step) / gaussian(u));
        let bend = (-2.0 * SHARPNESS * step * step).exp();
        for out in &mut out[first..=(k + 1) * intervals / segments] {
            (*out, value, ratio) = (value, value * ratio, ratio * bend);
        }
    }
}

/// Control points rising from 0 to 1, where a gap sometimes resembles the one before it.
fn warp(rng: &mut Stream) -> Vec<f64> {
    let points = rng.random_range(5..=49);
    let (persistence, drift) = (uniform(rng, [0.0, 0.5]), uniform(rng, [0.1, 0.4]));
    let (mut knots, mut gap, mut total) = (vec![0.0], 0.0, 0.0);
    for i in 1..points {
        gap = if i > 1 && rng.random_bool(persistence) {
            gap * uniform(rng, [1.0 - drift, 1.0 + drift])
        } else {
            uniform(rng, [0.05, 1.0])
        };
        total += gap;
        knots.push(total);
    }
    knots.iter().map(|knot| knot / total).collect()
}

/// Linear interpolation of values at even points of [0, 1], holding the end values outside.
fn interpolate(values: &[f64], at: f64) -> f64 {
    let last = values.len() as i32 - 1;
    let position = at.clamp(0.0, 1.0) * f64::from(last);
    let below = (position as i32).min(last - 1);
    let (low, high) = (values[below as usize], values[below as usize + 1]);
    low + (position - f64::from(below)) * (high - low)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::paper_grid;
    use crate::random::{Purpose, stream};

    #[test]
    fn draws_of_both_presets_are_positive_and_normalised() {
        let (grid, tau) = (paper_grid(), linspace(0.0, 1.0, 99));
        for name in Prior::PRESETS {
            let prior = Prior::preset(name).unwrap();
            assert!(prior.fits(&grid));
            let sampler = PriorSampler::new(&prior, Kernel::Symmetric, &grid);
            for index in 0..20 {
                let spectrum = sampler.draw(&mut stream(Purpose::Evaluation, 0, 0, index));
                assert!(spectrum.iter().all(|&value| value >= 0.0));
                let g = Kernel::Symmetric.transform(&tau, &grid, &spectrum);
                let area = (g.iter().sum::<f64>() - (g[0] + g[98]) / 2.0) / 98.0;
                assert!((area * PI - 1.0).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn the_recurrence_gives_the_warped_gaussian() {
        for index in 0..50 {
            let knots = warp(&mut stream(Purpose::Evaluation, 0, 0, index));
            let mut fast = vec![0.0; SHAPE_POINTS];
            warped_gaussian(&mut fast, &knots);
            for (fast, s) in fast.iter().zip(linspace(0.0, 1.0, SHAPE_POINTS)) {
                assert!((fast / gaussian(interpolate(&knots, s)) - 1.0).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn a_window_that_misses_some_centres_does_not_fit() {
        let narrow = OmegaGrid::trapezoid(linspace(0.0, 20.0, 256)).unwrap();
        assert!(!Prior::preset("paper-code").unwrap().fits(&narrow));
    }
}
