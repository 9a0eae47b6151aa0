//! Randomly warped Gaussian bumps, after Meir, Freedman and Hirshberg (arXiv:2608.13123).

use rand::RngExt;

use crate::linspace;
use crate::numeric::correlate;
use crate::random::{Stream, uniform};

/// A bump is shaped on this many points before it is stretched onto the frequency grid.
const SHAPE_POINTS: usize = 1024;
const SMOOTHING_TAPS: usize = 51;
/// The unwarped bump is exp(−SHARPNESS·(u − ½)²).
const SHARPNESS: f64 = 50.0;

#[derive(Clone, Debug)]
pub(super) struct Bumps {
    taps: Vec<f64>,
}

pub(super) struct Bump(Vec<f64>);

impl Bump {
    /// At this many half-widths from its peak. Beyond one, it keeps its end values.
    pub(super) fn at(&self, offset: f64) -> f64 {
        interpolate(&self.0, 0.5 + 0.5 * offset)
    }
}

impl Bumps {
    pub(super) fn new() -> Self {
        Self { taps: linspace(0.0, 1.0, SMOOTHING_TAPS).into_iter().map(gaussian).collect() }
    }

    /// A warped, smoothed Gaussian whose peak is 1 and sits at the middle index.
    pub(super) fn draw(&self, rng: &mut Stream) -> Bump {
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
        Bump(shape)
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
    use crate::random::{Purpose, stream};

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
}
