//! Estimates noise that grows or falls along a curve's frequencies or Legendre orders.
//!
//! The noise of a self-energy grows as ω², since it comes from G by Dyson's equation. That of other
//! curves may be constant, or follow G itself.

use crate::numeric::{dot, peak};
use crate::smooth::{RidgeFit, frequencies};
use crate::{AxisPoints, Curve, Kernel, linspace};

/// The fit and the noise's shape are found in turn, this many times.
const ROUNDS: usize = 6;
/// The shape is found from this many of the first real parts, and likewise of the imaginary parts.
const LEADING_POINTS: usize = 100;
/// About this many more points of each part are used, spread evenly over it.
const SPREAD_POINTS: usize = 150;
/// Powers are tried over this range, in this many steps.
const POWERS: [f64; 2] = [-2.0, 3.0];
const POWER_COUNT: usize = 21;
/// This many knees are tried, evenly in the logarithm from 1 to the highest position.
const KNEE_COUNT: usize = 20;
/// The noise counts as constant unless another shape raises 2·ln(likelihood) by this much.
const CLEAR_GAIN: f64 = 8.0;
/// The lines of the fit reach at least and at most this βω.
const WINDOW_RANGE: [f64; 2] = [1e3, 1e7];
/// A part that varies by less than this share of the curve has been set by hand, and has no noise.
const ROUNDING: f64 = 1e-13;

/// The deviation of the noise is in proportion to (1 + (position/knee)²)^(power/2).
#[derive(Clone, Copy)]
struct NoiseShape {
    knee: f64,
    power: f64,
}

impl NoiseShape {
    const CONSTANT: Self = Self { knee: 1.0, power: 0.0 };

    fn at(self, position: f64) -> f64 {
        1_f64.hypot(position / self.knee).powf(self.power)
    }
}

/// Estimates the standard deviation of independent noise on each of a curve's values, whose own
/// errors are not used. Returns `None` if the curve is too short, or a decomposition fails.
///
/// The curve is modelled as lines of random weights plus noise, as [`RidgeFit`] does. The noise's
/// shape is the one that makes the residuals most probable.
pub fn estimate_noise_profile(kernel: Kernel, curve: &Curve) -> Option<Vec<f64>> {
    let points = curve.points();
    let unit = peak(curve.g());
    let g: Vec<f64> = curve.g().iter().map(|value| value / unit).collect();
    let mut noisy = Vec::new();
    let mut sample = Vec::new();
    for part in points.parts() {
        if g[part.clone()].iter().any(|value| (value - g[part.start]).abs() > ROUNDING) {
            let step = part.len().div_ceil(SPREAD_POINTS);
            let is_sampled = |i: &usize| i - part.start < LEADING_POINTS || i.is_multiple_of(step);
            sample.extend(part.clone().filter(is_sampled));
            noisy.extend(part);
        }
    }
    if sample.len() < Curve::MIN_POINTS {
        return None;
    }

    let window = (10.0 * points.reach(kernel)).clamp(WINDOW_RANGE[0], WINDOW_RANGE[1]);
    let fit = |indices: &[usize], shape: NoiseShape| {
        let chosen = points.select(indices);
        let factors: Vec<f64> = chosen.positions.iter().map(|&at| shape.at(at).recip()).collect();
        let whitened = |values: Vec<f64>| -> Vec<f64> {
            values.iter().zip(&factors).map(|(value, factor)| value * factor).collect()
        };
        let lines = frequencies([kernel.lowest(window), window]).into_iter();
        let mut lines: Vec<_> = lines.map(|omega| whitened(chosen.line(kernel, omega))).collect();
        if curve.is_self_energy() {
            lines.push(whitened(chosen.constant()));
        }
        RidgeFit::new(&lines, &whitened(indices.iter().map(|&index| g[index]).collect()))
    };

    let mut shape = NoiseShape::CONSTANT;
    for _ in 0..ROUNDS {
        shape = most_probable_shape(&points.select(&sample), &fit(&sample, shape)?, shape)?;
    }
    let level = fit(&noisy, shape)?.most_probable()?.level;
    Some(points.positions.iter().map(|&position| unit * level * shape.at(position)).collect())
}

/// Returns the shape that best explains the residuals of a `fit` that assumed the `last` one.
fn most_probable_shape(
    points: &AxisPoints,
    fit: &RidgeFit,
    last: NoiseShape,
) -> Option<NoiseShape> {
    let ratio = fit.most_probable()?.ratio;
    let freedoms = fit.freedoms(ratio);
    let residuals = fit.residuals(ratio).into_iter().zip(&points.positions);
    let squares: Vec<f64> = residuals.map(|(value, &at)| (value * last.at(at)).powi(2)).collect();
    let freedom: f64 = freedoms.iter().sum();

    let mut best = NoiseShape::CONSTANT;
    let mut lowest_cost = freedom * squares.iter().sum::<f64>().ln() - CLEAR_GAIN;
    for log_knee in linspace(0.0, peak(&points.positions).ln(), KNEE_COUNT) {
        let knee = log_knee.exp();
        let logs: Vec<f64> =
            points.positions.iter().map(|at| (at / knee).powi(2).ln_1p()).collect();
        for power in linspace(POWERS[0], POWERS[1], POWER_COUNT) {
            let scaled =
                squares.iter().zip(&logs).map(|(square, log)| square * (-power * log).exp());
            let cost = freedom * scaled.sum::<f64>().ln() + power * dot(&freedoms, &logs);
            if cost < lowest_cost {
                lowest_cost = cost;
                best = NoiseShape { knee, power };
            }
        }
    }
    Some(best)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Noise;
    use crate::numeric::add_scaled;
    use crate::random::{Purpose, normal, stream};

    #[test]
    fn constant_growing_and_falling_noise_is_found_within_a_factor_of_two() {
        let indices: Vec<u32> = (0..300).collect();
        let curve_of = |g: Vec<f64>| {
            let noise = Noise::independent(vec![1.0; 600]);
            let curve = Curve::matsubara(1.0, Kernel::Fermionic, [&indices, &indices], g, noise);
            curve.unwrap().of_self_energy(None)
        };
        let points = curve_of(vec![1.0; 600]).points().clone();
        for power in [0.0, 2.0, -1.0] {
            let mut g = points.constant();
            for omega in [-40.0, -25.0, 10.0, 18.0, 60.0] {
                add_scaled(&mut g, 5.0, &points.line(Kernel::Fermionic, omega));
            }
            let truth = NoiseShape { knee: 40.0, power };
            let rng = &mut stream(Purpose::Evaluation, 17, 0, 0);
            for (value, &position) in g.iter_mut().zip(&points.positions) {
                *value += 1e-5 * truth.at(position) * normal(rng);
            }
            let found = estimate_noise_profile(Kernel::Fermionic, &curve_of(g)).unwrap();
            for (sigma, &position) in found.iter().zip(&points.positions) {
                let ratio = sigma / (1e-5 * truth.at(position));
                // The fit absorbs the noise of the first ten points, so there it is extrapolated,
                // and may be too large. It must nowhere be too small.
                let is_seen = position > 63.0;
                assert!(ratio > 0.5 && (ratio < 2.0 || !is_seen), "{power} at {position}: {ratio}");
            }
        }
    }
}
