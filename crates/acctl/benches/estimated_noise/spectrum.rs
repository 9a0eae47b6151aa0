//! Draws spectra of a few Gaussians, and gives their exact curves at β = 1.

use std::f64::consts::TAU;

use acctl_physics::numeric::add_scaled;
use acctl_physics::random::{Stream, uniform};
use acctl_physics::{Kernel, linspace};

// A constant of two numbers is a range, from which each spectrum draws its own value.

/// The peaks' centres lie within this βω of zero.
const BANDWIDTH: [f64; 2] = [10.0, 120.0];
/// A peak's standard deviation is this share of the bandwidth.
const WIDTH: [f64; 2] = [0.07, 0.35];
const WEIGHT: [f64; 2] = [0.3, 1.0];
const MAX_PEAKS: f64 = 3.0;
/// The spectrum is integrated by the midpoint rule, between this many evenly spaced frequencies.
const NODES: usize = 2001;
/// The integral reaches this many bandwidths from zero.
const REACH: f64 = 3.5;

struct Gaussian {
    weight: f64,
    centre: f64,
    width: f64,
}

/// Holds a sum of Gaussians. For the symmetric kernel each has its mirror image too.
pub(crate) struct TrueSpectrum {
    pub(crate) kernel: Kernel,
    pub(crate) bandwidth: f64,
    gaussians: Vec<Gaussian>,
    /// Each step of the integral has its central frequency here, with the spectrum's weight in it.
    masses: Vec<(f64, f64)>,
}

impl TrueSpectrum {
    pub(crate) fn draw(kernel: Kernel, rng: &mut Stream) -> Self {
        let bandwidth = log_uniform(rng, BANDWIDTH);
        let mut gaussians = Vec::new();
        for _ in 0..uniform(rng, [1.0, MAX_PEAKS + 1.0]) as usize {
            gaussians.push(Gaussian {
                weight: uniform(rng, WEIGHT),
                centre: uniform(rng, [kernel.lowest(bandwidth), bandwidth]),
                width: bandwidth * log_uniform(rng, WIDTH),
            });
        }
        let mut spectrum = Self { kernel, bandwidth, gaussians, masses: Vec::new() };

        let edges = linspace(kernel.lowest(REACH * bandwidth), REACH * bandwidth, NODES);
        let mass_between = |&[from, to]: &[f64; 2]| {
            let omega = (from + to) / 2.0;
            (omega, spectrum.density(omega) * (to - from))
        };
        spectrum.masses = edges.array_windows().map(mass_between).collect();
        spectrum
    }

    /// Returns the spectrum at the frequency βω.
    pub(crate) fn density(&self, omega: f64) -> f64 {
        let one_sided = |omega: f64| -> f64 {
            let term = |Gaussian { weight, centre, width }: &Gaussian| {
                weight * (-0.5 * ((omega - centre) / width).powi(2)).exp() / (TAU.sqrt() * width)
            };
            self.gaussians.iter().map(term).sum()
        };
        one_sided(omega) + if self.kernel == Kernel::Symmetric { one_sided(-omega) } else { 0.0 }
    }

    /// Returns the number of Gaussians, which is the most peaks that a result may rightly list.
    pub(crate) fn peak_count(&self) -> usize {
        self.gaussians.len()
    }

    /// Returns Σ weight·response(βω) over the spectrum, for a `response` that is a list of values.
    pub(crate) fn transform(&self, response: impl Fn(f64) -> Vec<f64>) -> Vec<f64> {
        let mut sum = vec![0.0; response(0.0).len()];
        for &(omega, mass) in &self.masses {
            add_scaled(&mut sum, mass, &response(omega));
        }
        sum
    }

    /// Returns G at the times `tau`.
    pub(crate) fn curve(&self, tau: &[f64]) -> Vec<f64> {
        self.transform(|omega| tau.iter().map(|&tau| self.kernel.value(tau, omega)).collect())
    }
}

/// Draws a number whose logarithm is uniform over that of the `range`.
pub(crate) fn log_uniform(rng: &mut Stream, range: [f64; 2]) -> f64 {
    uniform(rng, range.map(f64::ln)).exp()
}
