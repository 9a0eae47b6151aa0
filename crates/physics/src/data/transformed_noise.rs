//! Estimates the noise of frequencies or Legendre coefficients that were measured in time.
//!
//! Such values are integrals ∫φᵢ(τ)·G(τ) dτ. If the noise in time is independent and has the
//! variance v(τ), theirs has the covariance ∫φᵢ·φⱼ·v dτ. A histogram's v grows with G, which makes
//! neighbouring values alike, and puts most of the noise where a spectrum's far tails could explain
//! it.

use std::f64::consts::{PI, TAU};

use faer::Mat;

use crate::numeric::{dot, peak, weighted_gram};
use crate::smooth::{Evidence, RidgeFit, frequencies};
use crate::{Axis, AxisPoints, Curve, Kernel, Noise, linspace};

/// The variance is (|G|/max|G| + floor)^power, with the most probable of these.
const POWERS: [f64; 3] = [0.5, 1.0, 2.0];
const FLOORS: [f64; 5] = [0.3, 0.1, 0.03, 0.01, 1e-3];
/// Noise of that variance must raise 2·ln(likelihood) by this much over independent noise.
const CLEAR_GAIN: f64 = 6.0;
/// The variance is constant within each of this many cells of time, which crowd towards the ends.
const CELLS: usize = 1000;
/// The variance is chosen on so many of the first values of each part.
const LEADING_POINTS: usize = 400;
/// A whole covariance is made for at most this many values. That admits both parts of TRIQS's usual
/// 1025 frequencies.
const MAX_VALUES: usize = 2100;
/// The cells resolve Legendre polynomials up to this order.
const HIGHEST_ORDER: f64 = 250.0;
/// The integrals of sines and cosines are tabulated for curves that end at or below this βωₙ.
const HIGHEST_FREQUENCY: f64 = TAU * MAX_VALUES as f64;
/// The lines of the fit reach at least and at most this βω.
const WINDOW_RANGE: [f64; 2] = [1e3, 1e5];

/// Returns the noise of a curve that is not in time, if it is clearly the transform of noise that
/// grows with G(τ). `sigma` has the best independent errors, with which that is compared.
pub fn estimate_transformed_noise(kernel: Kernel, curve: &Curve, sigma: &[f64]) -> Option<Noise> {
    let points = curve.points();
    let highest = if curve.axis() == Axis::Legendre { HIGHEST_ORDER } else { HIGHEST_FREQUENCY };
    // A self-energy is not measured, but follows from G by Dyson's equation.
    if curve.is_self_energy() || sigma.len() > MAX_VALUES || peak(&points.positions) > highest {
        return None;
    }
    let leading: Vec<usize> =
        points.parts().into_iter().flat_map(|part| part.take(LEADING_POINTS)).collect();
    let subset = CurveSubset::new(kernel, curve, &leading);

    let relative_sigma: Vec<f64> = leading.iter().map(|&i| sigma[i] / peak(sigma)).collect();
    let independent = subset.fit(&Noise::independent(relative_sigma))?;
    let edges = cell_edges();
    let sizes = subset.sizes_in_time(&independent, &edges);

    let mut best = None;
    let mut lowest_cost = independent.evidence.cost - CLEAR_GAIN;
    for (power, floor) in POWERS.iter().flat_map(|&power| FLOORS.map(|floor| (power, floor))) {
        let variances: Vec<f64> = sizes.iter().map(|size| (size + floor).powf(power)).collect();
        let fit =
            transformed(&subset.points, &edges, &variances).and_then(|noise| subset.fit(&noise));
        if let Some(Fit { evidence, .. }) = fit
            && evidence.cost < lowest_cost
        {
            lowest_cost = evidence.cost;
            best = Some((variances, evidence.level * peak(curve.g())));
        }
    }
    let (variances, level) = best?;
    Some(transformed(points, &edges, &variances)?.with_changed_sigma(|sigma| level * sigma))
}

/// Holds some of a curve's values in units of the largest, and the lines that are fitted to them.
struct CurveSubset {
    kernel: Kernel,
    points: AxisPoints,
    g: Vec<f64>,
    frequencies: Vec<f64>,
    lines: Vec<Vec<f64>>,
}

struct Fit {
    ridge: RidgeFit,
    /// Its cost includes the determinant of the noise, so that any two can be compared.
    evidence: Evidence,
}

impl CurveSubset {
    fn new(kernel: Kernel, curve: &Curve, indices: &[usize]) -> Self {
        let points = curve.points().select(indices);
        let unit = peak(curve.g());
        let g = indices.iter().map(|&index| curve.g()[index] / unit).collect();
        let window = points.reach(kernel).clamp(WINDOW_RANGE[0], WINDOW_RANGE[1]);
        let frequencies = frequencies([kernel.lowest(window), window]);
        let lines = frequencies.iter().map(|&omega| points.line(kernel, omega)).collect();
        Self { kernel, points, g, frequencies, lines }
    }

    /// Makes the most probable fit for any multiple of the `noise`.
    fn fit(&self, noise: &Noise) -> Option<Fit> {
        let whitened = |values: &Vec<f64>| {
            let mut values = values.clone();
            noise.whiten(&mut values);
            values
        };
        let lines: Vec<Vec<f64>> = self.lines.iter().map(whitened).collect();
        let ridge = RidgeFit::new(&lines, &whitened(&self.g))?;
        let mut evidence = ridge.most_probable()?;
        evidence.cost += noise.log_determinant();
        Some(Fit { ridge, evidence })
    }

    /// Returns the `fit`'s |G(τ)| in the middle of each cell, as a share of the largest.
    fn sizes_in_time(&self, fit: &Fit, edges: &[f64]) -> Vec<f64> {
        let size_within = |&[from, to]: &[f64; 2]| {
            let value = |&omega: &f64| self.kernel.sampled().value((from + to) / 2.0, omega);
            let row: Vec<f64> = self.frequencies.iter().map(value).collect();
            let (g, _variance) = fit.ridge.predict(&row, fit.evidence.ratio);
            g.abs()
        };
        let sizes: Vec<f64> = edges.array_windows().map(size_within).collect();
        let largest = peak(&sizes).max(f64::MIN_POSITIVE);
        sizes.iter().map(|size| size / largest).collect()
    }
}

/// Returns the times τ/β that bound the cells, from 0 to 1.
fn cell_edges() -> Vec<f64> {
    linspace(0.0, PI, CELLS + 1).iter().map(|angle| (1.0 - angle.cos()) / 2.0).collect()
}

/// Returns the noise at the `points` that has these `variances` in the cells of time.
fn transformed(points: &AxisPoints, edges: &[f64], variances: &[f64]) -> Option<Noise> {
    let covariance = if points.axis == Axis::Legendre {
        legendre_covariance(&points.positions, edges, variances)
    } else {
        matsubara_covariance(points, edges, variances)
    };
    let count = points.positions.len();
    let sigma: Vec<f64> = (0..count).map(|i| covariance[(i, i)].sqrt()).collect();
    let correlation = Mat::from_fn(count, count, |i, j| covariance[(i, j)] / (sigma[i] * sigma[j]));
    Noise::dense(sigma, correlation.as_ref())
}

/// Integrates the products of √(2l + 1)·Pₗ(2τ/β − 1) by the midpoint rule.
fn legendre_covariance(orders: &[f64], edges: &[f64], variances: &[f64]) -> Mat<f64> {
    let mut values = Mat::zeros(CELLS, orders.len());
    let mut weights = Vec::with_capacity(CELLS);
    for (cell, &[from, to]) in edges.array_windows().enumerate() {
        let x = from + to - 1.0;
        let mut polynomials = vec![1.0, x];
        for order in 1..peak(orders) as usize {
            let l = order as f64;
            let next = (2.0 * l + 1.0) * x * polynomials[order] - l * polynomials[order - 1];
            polynomials.push(next / (l + 1.0));
        }
        for (column, &order) in orders.iter().enumerate() {
            values[(cell, column)] = (2.0 * order + 1.0).sqrt() * polynomials[order as usize];
        }
        weights.push(variances[cell] * (to - from));
    }
    weighted_gram(&values, &weights)
}

/// Integrates the products of cos ωτ and sin ωτ. Each is half a sum of two waves, at the sum and
/// the difference of the frequencies, and those are multiples of 2π/β for fermions and bosons
/// alike.
fn matsubara_covariance(points: &AxisPoints, edges: &[f64], variances: &[f64]) -> Mat<f64> {
    let multiple = |frequency: f64| (frequency / TAU).round() as usize;
    let widths: Vec<f64> = edges.array_windows().map(|[from, to]| to - from).collect();
    let mut cosines = vec![dot(variances, &widths)];
    let mut sines = vec![0.0];
    for k in 1..=multiple(2.0 * peak(&points.positions)) {
        let rate = TAU * k as f64;
        let (sin, cos): (Vec<f64>, Vec<f64>) = edges.iter().map(|t| (rate * t).sin_cos()).unzip();
        cosines.push((dot(variances, &sin[1..]) - dot(variances, &sin[..CELLS])) / rate);
        sines.push((dot(variances, &cos[..CELLS]) - dot(variances, &cos[1..])) / rate);
    }

    let count = points.positions.len();
    Mat::from_fn(count, count, |i, j| {
        // Real parts come first, so in a mixed pair the real part has the lower index.
        let [first, second] = [i.min(j), i.max(j)];
        let [a, b] = [first, second].map(|index| points.positions[index]);
        let sum = multiple(a + b);
        let difference = multiple((b - a).abs());
        if second < points.real_count {
            (cosines[difference] + cosines[sum]) / 2.0
        } else if first >= points.real_count {
            (cosines[difference] - cosines[sum]) / 2.0
        } else {
            (sines[sum] + (b - a).signum() * sines[difference]) / 2.0
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate_noise_profile;
    use crate::numeric::add_scaled;
    use crate::random::{Purpose, normal, stream};

    const KERNEL: Kernel = Kernel::Fermionic;
    const LINES: [f64; 3] = [-30.0, 6.0, 25.0];
    const BINS: usize = 5000;

    fn curve_on(axis: Axis, g: Option<Vec<f64>>) -> Curve {
        let indices: Vec<u32> = (0..80).collect();
        let count = if axis == Axis::Legendre { 80 } else { 160 };
        let g = g.unwrap_or(vec![1.0; count]);
        let noise = Noise::independent(vec![1.0; count]);
        if axis == Axis::Legendre {
            Curve::legendre(1.0, &indices, g, noise).unwrap()
        } else {
            Curve::matsubara(1.0, KERNEL, [&indices, &indices], g, noise).unwrap()
        }
    }

    fn exact(tau: f64) -> f64 {
        LINES.iter().map(|&omega| 0.3 * KERNEL.value(tau, omega)).sum()
    }

    /// Returns the transform of a histogram's noise, whose variance goes as this `power` of G.
    fn noise_of_histogram(points: &AxisPoints, power: f64, seed: u64) -> Vec<f64> {
        let rng = &mut stream(Purpose::Evaluation, 25, 0, seed);
        let mut sums = vec![0.0; points.positions.len()];
        for bin in 0..BINS {
            let tau = (bin as f64 + 0.5) / BINS as f64;
            let draw = 1e-3 * exact(tau).powf(power / 2.0) * normal(rng) / BINS as f64;
            let [mut previous, mut polynomial] = [0.0, 1.0];
            for (index, (sum, &at)) in sums.iter_mut().zip(&points.positions).enumerate() {
                if points.axis == Axis::Legendre {
                    *sum += draw * (2.0 * at + 1.0).sqrt() * polynomial;
                    let next = (2.0 * at + 1.0) * (2.0 * tau - 1.0) * polynomial - at * previous;
                    [previous, polynomial] = [polynomial, next / (at + 1.0)];
                } else {
                    let (sin, cos) = (at * tau).sin_cos();
                    *sum += draw * if index < points.real_count { cos } else { sin };
                }
            }
        }
        sums
    }

    /// Returns the noise that is estimated for the lines with `noise` added.
    fn estimate(axis: Axis, noise: &[f64]) -> Option<Noise> {
        let mut g = noise.to_vec();
        for omega in LINES {
            add_scaled(&mut g, 0.3, &curve_on(axis, None).points().line(KERNEL, omega));
        }
        let curve = curve_on(axis, Some(g));
        estimate_transformed_noise(KERNEL, &curve, &estimate_noise_profile(KERNEL, &curve)?)
    }

    #[test]
    fn the_covariance_of_uneven_noise_whitens_its_transform() {
        let edges = cell_edges();
        let variances: Vec<f64> =
            edges.array_windows().map(|[a, b]| exact((a + b) / 2.0).powi(2)).collect();
        for axis in [Axis::Legendre, Axis::Matsubara] {
            let curve = curve_on(axis, None);
            let noise = transformed(curve.points(), &edges, &variances).unwrap();
            let mut scores = Vec::new();
            for seed in 0..10 {
                let mut draw = noise_of_histogram(curve.points(), 2.0, seed);
                noise.whiten(&mut draw);
                scores.extend(draw.iter().map(|value| value * 1e3 * (BINS as f64).sqrt()));
            }
            // The mean of 800 squares has a deviation of 0.05.
            let mean_square = dot(&scores, &scores) / scores.len() as f64;
            assert!((0.8..1.2).contains(&mean_square), "{axis:?}: {mean_square}");
        }
    }

    #[test]
    fn a_histogram_s_noise_is_found_and_white_noise_is_left_independent() {
        for axis in [Axis::Legendre, Axis::Matsubara] {
            let points = curve_on(axis, None).points().clone();
            let mut draw = noise_of_histogram(&points, 2.0, 0);
            estimate(axis, &draw).unwrap().whiten(&mut draw);
            let mean_square = dot(&draw, &draw) / draw.len() as f64;
            assert!((0.5..2.0).contains(&mean_square), "{axis:?}: {mean_square}");

            let is_correlated =
                |&seed: &u64| estimate(axis, &noise_of_histogram(&points, 0.0, seed)).is_some();
            assert!((0..10).filter(is_correlated).count() <= 1);
        }
    }
}
