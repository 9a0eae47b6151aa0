//! Gives the functions of a few poles in closed form, with none of acctl's kernels.

use std::f64::consts::PI;

use acctl_formats::CurveReading;
use acctl_physics::linspace;
use acctl_physics::random::{Purpose, normals, stream};

/// The files in `inputs` have this β.
pub(crate) const BETA: f64 = 10.0;

/// Each pole is a weight and an energy.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Poles(pub(crate) [[f64; 2]; 2]);

/// Returns an element of the matrix that the files in `inputs` hold.
pub(crate) fn element(row: usize, column: usize) -> Poles {
    let [first, second] =
        [[0.8, 0.6], [-0.6, 0.8]].map(|amplitudes| amplitudes[row] * amplitudes[column]);
    Poles([[first, -1.0], [second, 1.5]])
}

impl Poles {
    fn sum(self, term: impl Fn(f64) -> f64) -> f64 {
        self.0.iter().map(|&[weight, energy]| weight * term(energy)).sum()
    }

    /// Returns a fermion's positive G(τ).
    pub(crate) fn fermion(self, beta: f64, times: &[f64]) -> Vec<f64> {
        let value = |tau: &f64| {
            self.sum(|energy| 1.0 / ((energy * tau).exp() + (energy * (tau - beta)).exp()))
        };
        times.iter().map(value).collect()
    }

    /// Returns G(τ) under the symmetric kernel.
    pub(crate) fn boson(self, beta: f64, times: &[f64]) -> Vec<f64> {
        let value = |tau: &f64| {
            self.sum(|energy| (-energy.abs() * tau).exp() + (energy.abs() * (tau - beta)).exp())
        };
        times.iter().map(value).collect()
    }

    /// Returns the real parts of a fermion's G(iω), followed by the imaginary ones.
    pub(crate) fn parts(self, frequencies: &[f64]) -> Vec<f64> {
        let real = frequencies
            .iter()
            .map(|omega| self.sum(|energy| -energy / (energy * energy + omega * omega)));
        let imaginary = frequencies
            .iter()
            .map(|omega| self.sum(|energy| -omega / (energy * energy + omega * omega)));
        real.chain(imaginary).collect()
    }

    /// Returns χ(iν) under the symmetric kernel.
    pub(crate) fn susceptibility(self, beta: f64, frequencies: &[f64]) -> Vec<f64> {
        let term = |energy: f64, nu: f64| {
            -2.0 * energy * (-beta * energy).exp_m1() / (energy * energy + nu * nu)
        };
        frequencies.iter().map(|&nu| self.sum(|energy| term(energy.abs(), nu))).collect()
    }

    /// Returns the Legendre coefficients of a fermion's positive G(τ), by Simpson's rule.
    pub(crate) fn legendre(self, beta: f64, count: usize) -> Vec<f64> {
        let steps = 4000;
        let times = linspace(0.0, beta, steps + 1);
        let mut coefficients = vec![0.0; count];
        for (i, (tau, g)) in times.iter().zip(self.fermion(beta, &times)).enumerate() {
            let factor = if i % steps == 0 { 1.0 } else { [2.0, 4.0][i % 2] };
            let x = 2.0 * tau / beta - 1.0;
            let mut polynomials = [0.0, 1.0];
            for (l, coefficient) in (0..).map(f64::from).zip(&mut coefficients) {
                let [before, last] = polynomials;
                *coefficient +=
                    (2.0 * l + 1.0).sqrt() * last * g * factor * beta / (3 * steps) as f64;
                polynomials = [last, ((2.0 * l + 1.0) * x * last - l * before) / (l + 1.0)];
            }
        }
        coefficients
    }
}

/// Returns the lowest positive Matsubara frequencies, or for bosons those from zero.
pub(crate) fn ladder(beta: f64, count: usize, is_fermionic: bool) -> Vec<f64> {
    (0..count).map(|n| (2.0 * n as f64 + f64::from(is_fermionic)) * PI / beta).collect()
}

pub(crate) fn scaled(values: &[f64], factor: f64) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

pub(crate) fn with_noise(values: &[f64], sigma: f64, seed: u64) -> Vec<f64> {
    let noise = normals(&mut stream(Purpose::Evaluation, seed, 0, 0), values.len());
    values.iter().zip(noise).map(|(value, noise)| value + sigma * noise).collect()
}

/// Returns noisy bins that come in pairs of opposite noise, so that their mean is exactly `values`.
pub(crate) fn bins_about(values: &[f64], sigma: f64, pairs: u64) -> Vec<Vec<f64>> {
    let of_sign =
        |sign: f64| (0..pairs).map(move |pair| with_noise(values, sign * sigma, 100 + pair));
    of_sign(1.0).chain(of_sign(-1.0)).collect()
}

pub(crate) fn are_close(found: &[f64], wanted: &[f64], tolerance: f64) -> bool {
    found.len() == wanted.len() && found.iter().zip(wanted).all(|(a, b)| (a - b).abs() < tolerance)
}

/// Asserts that a curve has these times or frequencies, and these values.
#[track_caller]
pub(crate) fn assert_points(reading: &CurveReading, positions: &[f64], g: &[f64]) {
    let curve = &reading.curve;
    let found = curve.positions();
    assert!(are_close(&found[..positions.len().min(found.len())], positions, 1e-6), "{found:?}");
    assert!(are_close(curve.g(), g, 1e-6), "{:?} is not {g:?}", curve.g());
}

/// Returns the whole numbers from 0.
pub(crate) fn counting(count: usize) -> Vec<f64> {
    (0..count).map(|number| number as f64).collect()
}
