//! Draws randomly warped Gaussian bumps, after Meir, Freedman and Hirshberg (arXiv:2608.13123).

use std::ops::RangeInclusive;

use rand::RngExt;

use crate::linspace;
use crate::numeric::correlate;
use crate::random::{Stream, uniform};

/// A bump is shaped on this many points before it is stretched onto the frequency grid.
const SHAPE_POINTS: usize = 1024;
/// The Gaussian filter that smooths a bump is this many points wide.
const SMOOTHING_TAPS: usize = 51;
/// The unwarped bump is exp(−SHARPNESS·(u − ½)²), for u in [0, 1].
const SHARPNESS: f64 = 50.0;

/// A warp has this many knots.
const WARP_KNOTS: RangeInclusive<i32> = 5..=49;
/// Each warp draws from this range the chance that a gap between knots resembles the one before.
const PERSISTENCE: [f64; 2] = [0.0, 0.5];
/// Each warp draws from this range the largest share by which such a gap differs from that one.
const DRIFT: [f64; 2] = [0.1, 0.4];
/// Any other gap is drawn from this range, before all are scaled to add up to 1.
const FRESH_GAP: [f64; 2] = [0.05, 1.0];

/// Draws bumps, and keeps the smoothing filter that all of them share.
#[derive(Clone, Debug)]
pub(super) struct BumpGenerator {
    taps: Vec<f64>,
}

/// Holds one bump at even points, from one half-width below its peak to one above.
pub(super) struct Bump {
    values: Vec<f64>,
}

impl Bump {
    /// Returns the value at `offset` half-widths from the peak. Beyond ±1, the end values hold.
    pub(super) fn at(&self, offset: f64) -> f64 {
        interpolate(&self.values, 0.5 + 0.5 * offset)
    }

    /// Shifts and scales a shape so that its peak is 1 and sits at the middle index.
    fn centred(shape: &[f64]) -> Self {
        let mut top = 0;
        let mut height = 0.0;
        for (i, &value) in shape.iter().enumerate() {
            if value > height {
                top = i;
                height = value;
            }
        }

        let middle = SHAPE_POINTS / 2;
        let scale = 1.0 / height;
        let kept = &shape[top.saturating_sub(middle)..];
        let mut values = vec![0.0; SHAPE_POINTS];
        for (value, unscaled) in values[middle.saturating_sub(top)..].iter_mut().zip(kept) {
            *value = unscaled * scale;
        }
        Self { values }
    }
}

impl BumpGenerator {
    pub(super) fn new() -> Self {
        Self { taps: linspace(0.0, 1.0, SMOOTHING_TAPS).into_iter().map(gaussian).collect() }
    }

    /// Draws a warped, smoothed Gaussian whose peak is 1.
    pub(super) fn draw(&self, rng: &mut Stream) -> Bump {
        let mut padded = vec![0.0; SHAPE_POINTS + SMOOTHING_TAPS - 1];
        let interior = &mut padded[SMOOTHING_TAPS / 2..][..SHAPE_POINTS];
        warped_gaussian(interior, &draw_warp(rng));

        let mut smooth = vec![0.0; SHAPE_POINTS];
        correlate(&mut smooth, &self.taps, &padded);
        Bump::centred(&smooth)
    }
}

fn gaussian(u: f64) -> f64 {
    (-SHARPNESS * (u - 0.5) * (u - 0.5)).exp()
}

/// Fills `out` with `gaussian(interpolate(knots, s))` at even s from 0 to 1.
///
/// Between knots the exponent is quadratic in the index, so two multiplications give each value
/// from the one before.
fn warped_gaussian(out: &mut [f64], knots: &[f64]) {
    let intervals = out.len() - 1;
    let segments = knots.len() - 1;
    for (k, pair) in knots.windows(2).enumerate() {
        let first = (k * intervals).div_ceil(segments);
        let last = (k + 1) * intervals / segments;
        let u = interpolate(knots, first as f64 / intervals as f64);
        let step = (pair[1] - pair[0]) * segments as f64 / intervals as f64;

        let mut value = gaussian(u);
        let mut ratio = gaussian(u + step) / gaussian(u);
        let ratio_change = (-2.0 * SHARPNESS * step * step).exp();
        for out in &mut out[first..=last] {
            *out = value;
            value *= ratio;
            ratio *= ratio_change;
        }
    }
}

/// Draws knots that rise from 0 to 1, where a gap sometimes resembles the one before it.
fn draw_warp(rng: &mut Stream) -> Vec<f64> {
    let count = rng.random_range(WARP_KNOTS);
    let persistence = uniform(rng, PERSISTENCE);
    let drift = uniform(rng, DRIFT);

    let mut knots = vec![0.0];
    let mut gap = 0.0;
    let mut total = 0.0;
    for i in 1..count {
        gap = if i > 1 && rng.random_bool(persistence) {
            gap * uniform(rng, [1.0 - drift, 1.0 + drift])
        } else {
            uniform(rng, FRESH_GAP)
        };
        total += gap;
        knots.push(total);
    }
    knots.iter().map(|knot| knot / total).collect()
}

/// Interpolates linearly between values at even points of [0, 1]. Outside, the end values hold.
fn interpolate(values: &[f64], at: f64) -> f64 {
    let last = values.len() as i32 - 1;
    let position = at.clamp(0.0, 1.0) * f64::from(last);
    let below = (position as i32).min(last - 1);
    let low = values[below as usize];
    let high = values[below as usize + 1];
    low + (position - f64::from(below)) * (high - low)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, stream};

    #[test]
    fn the_recurrence_gives_the_warped_gaussian() {
        for index in 0..50 {
            let knots = draw_warp(&mut stream(Purpose::Evaluation, 0, 0, index));
            let mut fast = vec![0.0; SHAPE_POINTS];
            warped_gaussian(&mut fast, &knots);
            for (fast, s) in fast.iter().zip(linspace(0.0, 1.0, SHAPE_POINTS)) {
                assert!((fast / gaussian(interpolate(&knots, s)) - 1.0).abs() < 1e-9);
            }
        }
    }
}
