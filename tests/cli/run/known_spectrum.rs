//! Builds spectra of lines and Gaussians, with their curves at β = 1.

use std::f64::consts::TAU;

use acctl_formats::{Array, write_npz};
use acctl_physics::random::{Purpose, normal, stream};
use acctl_physics::{Kernel, linspace};

use crate::curves::as_text;

/// A spectrum, as weights at frequencies.
pub(super) struct KnownSpectrum {
    kernel: Kernel,
    /// Each pair is a weight and the frequency at which it lies.
    masses: Vec<(f64, f64)>,
}

/// Returns an `.npz` file with the [bins](KnownSpectrum::bins) of one or more curves.
pub(super) fn archive_of(curves: &[Vec<Vec<f64>>], beta: f64) -> Vec<u8> {
    let mut shape = vec![curves.len(), curves[0].len(), curves[0][0].len()];
    shape.retain(|&length| length > 1);
    let bins = Array { shape, values: curves.concat().concat() };
    let tau = Array::vector(&linspace(0.0, beta, curves[0][0].len()));
    let beta = Array { shape: Vec::new(), values: vec![beta] };
    write_npz([("tau", tau), ("bins", bins), ("beta", beta)]).unwrap()
}

impl KnownSpectrum {
    pub(super) fn new(kernel: Kernel) -> Self {
        Self { kernel, masses: Vec::new() }
    }

    pub(super) fn with_line(mut self, weight: f64, omega: f64) -> Self {
        self.masses.push((weight, omega));
        self
    }

    /// Adds a Gaussian that is cut off at 3.5 widths, or at ω = 0 for the symmetric kernel.
    pub(super) fn with_gaussian(mut self, weight: f64, centre: f64, width: f64) -> Self {
        // Precise data would resolve masses near ω = 0 that are much more than 1/β apart.
        let offsets = linspace(-3.5, 3.5, 141.max((7.0 * width) as usize + 1));
        let total: f64 = offsets.iter().map(|x| (-x * x / 2.0).exp()).sum();
        for x in offsets {
            let omega = centre + width * x;
            if omega >= 0.0 || self.kernel == Kernel::Fermionic {
                self.masses.push((weight * (-x * x / 2.0).exp() / total, omega));
            }
        }
        self
    }

    /// Adds a `density` between two frequencies.
    pub(super) fn with_density(
        mut self,
        [from, to]: [f64; 2],
        density: impl Fn(f64) -> f64,
    ) -> Self {
        const STEPS: usize = 1200;
        let step = (to - from) / STEPS as f64;
        let middles = linspace(from + step / 2.0, to - step / 2.0, STEPS);
        self.masses.extend(middles.into_iter().map(|omega| (density(omega) * step, omega)));
        self
    }

    /// Returns ∫factor(ω)·spectrum dω.
    pub(super) fn integral(&self, factor: impl Fn(f64) -> f64) -> f64 {
        self.masses.iter().map(|&(weight, omega)| weight * factor(omega)).sum()
    }

    /// Returns the real and the imaginary part of ∫spectrum/(i·frequency − ω) dω.
    pub(super) fn at_frequency(&self, frequency: f64) -> [f64; 2] {
        let squared = |omega: f64| omega * omega + frequency * frequency;
        [
            self.integral(|omega| -omega / squared(omega)),
            self.integral(|omega| -frequency / squared(omega)),
        ]
    }

    /// Returns the density at `at`, once each weight is smeared by this share of its frequency.
    pub(super) fn smeared(&self, at: f64, share: f64) -> f64 {
        self.integral(|omega| {
            let width = 1_f64.hypot(share * omega);
            (-0.5 * ((at - omega) / width).powi(2)).exp() / (TAU.sqrt() * width)
        })
    }

    /// Returns 200 bins at 101 times, whose mean has about the noise `sigma`. A fermion's are
    /// scaled to G(0) + G(β) = 1, which holds exactly in each of them.
    pub(super) fn bins(&self, sigma: f64, seed: u64) -> Vec<Vec<f64>> {
        const BINS: usize = 200;
        let times = linspace(0.0, 1.0, 101);
        let g: Vec<f64> =
            times.iter().map(|&tau| self.integral(|omega| self.kernel.value(tau, omega))).collect();
        let norm = g[0] + g[100];
        let rng = &mut stream(Purpose::Evaluation, 31, seed, 0);
        let spread = sigma * (BINS as f64).sqrt();
        let draw = |_| {
            let mut bin: Vec<f64> = g.iter().map(|g| g / norm + spread * normal(rng)).collect();
            bin[100] = if self.kernel == Kernel::Fermionic { 1.0 - bin[0] } else { bin[0] };
            bin
        };
        (0..BINS).map(draw).collect()
    }

    /// Returns the text of the curve at 101 times, with noise of `sigma` times G(0).
    pub(super) fn curve(&self, sigma: f64) -> String {
        let g = |tau: f64| self.integral(|omega| self.kernel.value(tau, omega));
        let error = sigma * g(0.0);
        let rng = &mut stream(Purpose::Evaluation, 16, 0, 0);
        let times = linspace(0.0, 1.0, 101);
        as_text(times.into_iter().map(|tau| [tau, g(tau) + error * normal(rng), error]))
    }
}
