//! Writes the files that Monte Carlo codes would give for a spectrum, with each kind of noise.

use std::f64::consts::SQRT_2;

use acctl_physics::numeric::{add_scaled, dot, norm, peak};
use acctl_physics::random::{Stream, normals, uniform};
use acctl_physics::{Axis, Curve, Kernel, Noise, linspace};
use rand_distr::{Distribution, Poisson};

use crate::spectrum::{TrueSpectrum, log_uniform};

// A constant of two numbers is a range, from which each case draws its own value.

/// The number of steps in τ.
const STEPS: [f64; 2] = [60.0, 1000.0];
/// A curve has at least this many steps for each unit of the spectrum's bandwidth in βω.
const STEPS_PER_BANDWIDTH: f64 = 2.0;
/// The noise is this share of the largest G, where G is largest.
const LEVEL: [f64; 2] = [2e-5, 1e-2];
/// A histogram of counts has this many times as many steps as the other curves.
const COUNTED_STEPS_FACTOR: usize = 10;
/// The expected number of entries in the fullest bin of such a histogram.
const HIGHEST_COUNT: [f64; 2] = [1e2, 1e5];
/// Correlations have these lengths, in units of β.
const GAUSSIAN_LENGTH: [f64; 2] = [0.01, 0.06];
const EXPONENTIAL_LENGTH: [f64; 2] = [0.002, 0.3];
/// A Legendre series goes on for this many terms after the last that exceeds its noise.
const SPARE_TERMS: [f64; 2] = [2.0, 16.0];
const HIGHEST_ORDER: u32 = 100;
/// Matsubara and Legendre data get their noise from a histogram in τ with this many bins.
const TRANSFORMED_BINS: usize = 4000;
/// The number of Matsubara frequencies or Legendre coefficients in a file.
const TRANSFORMED_VALUES: [f64; 2] = [50.0, 200.0];
/// A placeholder error differs from the true noise by this factor.
const PLACEHOLDER_FACTOR: [f64; 2] = [8.0, 100.0];
/// In this share of the files the placeholder is too small, and in the rest too large.
const LOW_PLACEHOLDER_SHARE: f64 = 0.25;

/// Names a kind of noise, with what the file says of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Simulation {
    /// The noise is white, and the file gives its true errors. This is the baseline.
    Stated,
    /// The noise is white, and the file gives no errors.
    White,
    /// The noise is independent, and goes as √G.
    Histogram,
    /// The noise is independent, and goes as G.
    Relative,
    /// Each value is an average over a bin, and the first and the last bin are half as wide.
    HalfBins,
    /// The values are counts in many more bins, of which some have few entries or none.
    Counts,
    /// The values are at Matsubara frequencies, and have the transform of a histogram's noise.
    Frequencies,
    /// The values are Legendre coefficients, and have the transform of a histogram's noise.
    Coefficients,
    /// The curve is a sum of Legendre polynomials, whose coefficients have white noise.
    Legendre,
    /// The noise has a Gaussian correlation.
    Smooth,
    /// The noise has an exponential correlation.
    Rough,
    /// The noise is independent, and the file gives one error that is far from it.
    Placeholder,
    /// The noise is that of `Smooth` or of `Rough`, and the file gives its true error.
    StatedCorrelated,
    /// There is no noise but rounding, and the file gives one error all the same.
    Noiseless,
}

impl Simulation {
    pub(crate) const ALL: [Self; 14] = [
        Self::Stated,
        Self::White,
        Self::Histogram,
        Self::Relative,
        Self::HalfBins,
        Self::Counts,
        Self::Frequencies,
        Self::Coefficients,
        Self::Legendre,
        Self::Smooth,
        Self::Rough,
        Self::Placeholder,
        Self::StatedCorrelated,
        Self::Noiseless,
    ];

    /// Returns what the file's points are.
    pub(crate) fn axis(self) -> Axis {
        match self {
            Self::Frequencies => Axis::Matsubara,
            Self::Coefficients => Axis::Legendre,
            _ => Axis::Time,
        }
    }

    /// Returns the text of a file with the points, G and perhaps an error, to nine digits.
    pub(crate) fn file_text(self, truth: &TrueSpectrum, rng: &mut Stream) -> String {
        if self.axis() != Axis::Time {
            return transformed_text(truth, self.axis(), rng);
        }
        let steps = log_uniform(rng, STEPS).max(STEPS_PER_BANDWIDTH * truth.bandwidth);
        if self == Self::Counts {
            return counted_text(truth, COUNTED_STEPS_FACTOR * steps as usize, rng);
        }
        let tau = linspace(0.0, 1.0, steps as usize + 1);
        let mut g =
            if self == Self::HalfBins { bin_averages(truth, &tau) } else { truth.curve(&tau) };
        let level = log_uniform(rng, LEVEL) * peak(&g);

        let is_second_variant = uniform(rng, [0.0, 1.0]) < 0.5;
        let mut noise = match self {
            Self::Histogram => power_noise(&g, 0.5, rng),
            Self::HalfBins | Self::Placeholder if is_second_variant => power_noise(&g, 0.5, rng),
            Self::Relative => power_noise(&g, 1.0, rng),
            Self::Smooth => gaussian_noise(&tau, rng),
            Self::StatedCorrelated if is_second_variant => gaussian_noise(&tau, rng),
            Self::Rough | Self::StatedCorrelated => exponential_noise(&tau, rng),
            Self::Noiseless => vec![0.0; tau.len()],
            _ => normals(rng, tau.len()),
        };
        if self == Self::HalfBins {
            noise[0] *= SQRT_2;
            noise[tau.len() - 1] *= SQRT_2;
        }
        add_scaled(&mut g, level, &noise);
        if self == Self::Legendre {
            g = noisy_series(truth, &tau, level / (tau.len() as f64).sqrt(), rng);
        }

        let error = match self {
            Self::Stated | Self::StatedCorrelated | Self::Noiseless => format!(" {level:.8e}"),
            Self::Placeholder => {
                let factor = log_uniform(rng, PLACEHOLDER_FACTOR);
                let typical = level * norm(&noise) / (noise.len() as f64).sqrt();
                let is_low = uniform(rng, [0.0, 1.0]) < LOW_PLACEHOLDER_SHARE;
                format!(" {:.0e}", if is_low { typical / factor } else { typical * factor })
            }
            _ => String::new(),
        };
        tau.iter().zip(g).map(|(tau, g)| format!("{tau} {g:.8e}{error}\n")).collect()
    }
}

/// Returns the text of a histogram with Poisson counts. Its first and last bins are half as wide.
fn counted_text(truth: &TrueSpectrum, steps: usize, rng: &mut Stream) -> String {
    let tau = linspace(0.0, 1.0, steps + 1);
    let g = bin_averages(truth, &tau);
    // This is what one entry adds to G in a bin of full width.
    let whole_entry = peak(&g) / log_uniform(rng, HIGHEST_COUNT);
    let mut text = String::new();
    for (bin, (tau, g)) in tau.iter().zip(g).enumerate() {
        let entry = if bin == 0 || bin == steps { 2.0 * whole_entry } else { whole_entry };
        let count = Poisson::new(g / entry).map_or(0.0, |counts| counts.sample(rng));
        text += &format!("{tau} {:.8e}\n", count * entry);
    }
    text
}

/// Returns the text of frequencies or coefficients, with the transform of noise that goes as √G.
fn transformed_text(truth: &TrueSpectrum, axis: Axis, rng: &mut Stream) -> String {
    let half_bin = 0.5 / TRANSFORMED_BINS as f64;
    let tau = linspace(half_bin, 1.0 - half_bin, TRANSFORMED_BINS);
    let g = truth.curve(&tau);
    // A bin has the noise that gives a curve of 200 points the usual level.
    let level = log_uniform(rng, LEVEL) * peak(&g) * (TRANSFORMED_BINS as f64 / 200.0).sqrt();
    let indices: Vec<u32> = (0..log_uniform(rng, TRANSFORMED_VALUES) as u32).collect();
    let count = indices.len();

    let ones = vec![1.0; if axis == Axis::Legendre { count } else { 2 * count }];
    let errors = Noise::independent(ones.clone());
    let template = if axis == Axis::Legendre {
        Curve::legendre(1.0, &indices, ones, errors)
    } else {
        Curve::matsubara(1.0, truth.kernel, [&indices, &indices], ones, errors)
    };
    let points = template.expect("the indices ascend").points().clone();
    let mut values = truth.transform(|omega| points.line(truth.kernel, omega));
    for (&time, draw) in tau.iter().zip(power_noise(&g, 0.5, rng)) {
        let waves = if axis == Axis::Legendre {
            legendre_polynomials(time, count)
        } else {
            let phases = points.positions[..count].iter().map(|frequency| frequency * time);
            phases.clone().map(f64::cos).chain(phases.map(f64::sin)).collect()
        };
        add_scaled(&mut values, level * draw / TRANSFORMED_BINS as f64, &waves);
    }

    let has_imaginary_part = axis == Axis::Matsubara && truth.kernel != Kernel::Symmetric;
    let row = |i: usize| {
        let imaginary =
            if has_imaginary_part { format!(" {:.8e}", values[count + i]) } else { String::new() };
        format!("{} {:.8e}{imaginary}\n", points.positions[i], values[i])
    };
    (0..count).map(row).collect()
}

/// Returns √(2l + 1)·Pₗ(2τ/β − 1) for the first `count` orders l.
fn legendre_polynomials(tau: f64, count: usize) -> Vec<f64> {
    let x = 2.0 * tau - 1.0;
    let [mut previous, mut current] = [0.0, 1.0];
    let mut values = Vec::with_capacity(count);
    for order in 0..count {
        let l = order as f64;
        values.push((2.0 * l + 1.0).sqrt() * current);
        [previous, current] = [current, ((2.0 * l + 1.0) * x * current - l * previous) / (l + 1.0)];
    }
    values
}

/// Returns the mean of G over the bin around each of the evenly spaced times, by Simpson's rule.
fn bin_averages(truth: &TrueSpectrum, tau: &[f64]) -> Vec<f64> {
    let average = |&time: &f64| {
        let from = (time - tau[1] / 2.0).max(0.0);
        let to = (time + tau[1] / 2.0).min(1.0);
        dot(&truth.curve(&linspace(from, to, 5)), &[1.0, 4.0, 2.0, 4.0, 1.0]) / 12.0
    };
    tau.iter().map(average).collect()
}

/// Returns independent noise that goes as this `power` of G, and is 1 where G is largest.
fn power_noise(g: &[f64], power: f64, rng: &mut Stream) -> Vec<f64> {
    let largest = peak(g);
    normals(rng, g.len()).iter().zip(g).map(|(draw, g)| draw * (g / largest).powf(power)).collect()
}

/// Returns noise of unit variance with the correlation exp(−Δτ²/2ℓ²), by blurring white noise.
fn gaussian_noise(tau: &[f64], rng: &mut Stream) -> Vec<f64> {
    let length = log_uniform(rng, GAUSSIAN_LENGTH);
    let sources = linspace(-0.5, 1.5, 1001);
    let draws = normals(rng, sources.len());
    let blurred = |time: &f64| {
        let weights: Vec<f64> =
            sources.iter().map(|source| (-((time - source) / length).powi(2)).exp()).collect();
        dot(&weights, &draws) / norm(&weights)
    };
    tau.iter().map(blurred).collect()
}

/// Returns noise of unit variance with the correlation exp(−|Δτ|/ℓ).
fn exponential_noise(tau: &[f64], rng: &mut Stream) -> Vec<f64> {
    let length = log_uniform(rng, EXPONENTIAL_LENGTH);
    let mut noise = normals(rng, tau.len());
    Noise::correlated(vec![1.0; tau.len()], tau, length).colour(&mut noise);
    noise
}

/// Returns the sum of the Legendre series at the times `tau`, with noise of `level` on each term.
fn noisy_series(truth: &TrueSpectrum, tau: &[f64], level: f64, rng: &mut Stream) -> Vec<f64> {
    let orders: Vec<u32> = (0..=HIGHEST_ORDER).collect();
    let ones = vec![1.0; orders.len()];
    let template = Curve::legendre(1.0, &orders, ones.clone(), Noise::independent(ones))
        .expect("the orders ascend");
    let mut coefficients = truth.transform(|omega| template.points().line(truth.kernel, omega));
    let last_clear = coefficients.iter().rposition(|value| value.abs() > level).unwrap_or(0);
    coefficients.truncate(last_clear + 1 + uniform(rng, SPARE_TERMS) as usize);
    let noise = normals(rng, coefficients.len());
    add_scaled(&mut coefficients, level, &noise);

    let sum_at = |&time: &f64| dot(&coefficients, &legendre_polynomials(time, coefficients.len()));
    tau.iter().map(sum_at).collect()
}
