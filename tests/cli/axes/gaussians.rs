//! Builds spectra of Gaussians, and their data on each axis, with none of acctl's kernels.

use std::f64::consts::{PI, TAU};

use acctl_physics::linspace;
use acctl_physics::random::{Purpose, normals, stream};
use serde_json::Value;

use crate::curves::as_text;
use crate::support::Scratch;

/// A spectrum that is a sum of Gaussians, each given as `[weight, centre, width]`.
#[derive(Clone, Copy)]
pub(crate) struct Gaussians(pub(crate) &'static [[f64; 3]]);

pub(crate) const TWO_BANDS: Gaussians = Gaussians(&[[0.6, -1.5, 0.5], [0.4, 2.0, 0.6]]);
pub(crate) const HALF_FILLED: Gaussians = Gaussians(&[[0.5, -1.5, 0.5], [0.5, 1.5, 0.5]]);
pub(crate) const ONE_MODE: Gaussians = Gaussians(&[[1.0, 2.0, 0.4]]);

impl Gaussians {
    /// Returns ∫factor(ω)·spectrum dω.
    pub(crate) fn integral(self, factor: impl Fn(f64) -> f64) -> f64 {
        // Each Gaussian is summed over ±6 widths, in steps of 0.003 widths. The shift of 1e-9 keeps
        // the points off ω = 0, where some factors are 0/0.
        let of_gaussian = |&[weight, centre, width]: &[f64; 3]| -> f64 {
            let term = |x: f64| (-x * x / 2.0).exp() * factor(centre + width * x + 1e-9);
            weight * linspace(-6.0, 6.0, 4001).into_iter().map(term).sum::<f64>() * 0.003
                / TAU.sqrt()
        };
        self.0.iter().map(of_gaussian).sum()
    }

    /// Returns a fermion's positive G(τ).
    pub(crate) fn in_time(self, beta: f64, tau: f64) -> f64 {
        self.integral(|omega| 1.0 / ((omega * tau).exp() + (omega * (tau - beta)).exp()))
    }

    /// Returns the real and the imaginary part of a fermion's G(iω).
    pub(crate) fn at_frequency(self, frequency: f64) -> [f64; 2] {
        let inverse_square = |omega: f64| (omega * omega + frequency * frequency).recip();
        [
            self.integral(|omega| -omega * inverse_square(omega)),
            self.integral(|omega| -frequency * inverse_square(omega)),
        ]
    }

    /// Returns χ(iν), if this is a boson's S(ω).
    pub(crate) fn susceptibility(self, beta: f64, frequency: f64) -> f64 {
        self.integral(|omega| {
            let value =
                -2.0 * omega * (-beta * omega).exp_m1() / (omega * omega + frequency * frequency);
            if omega > 0.0 { value } else { 0.0 }
        })
    }

    /// Returns rows of τ, a fermion's negative G(τ) and the error.
    pub(crate) fn time_rows(self, beta: f64, points: usize, sigma: f64) -> Vec<[f64; 3]> {
        noisy_rows(&linspace(0.0, beta, points), sigma, |tau| -self.in_time(beta, tau))
    }

    /// Returns rows of ωₙ, Re G, Im G and the error, for these indices n.
    pub(crate) fn frequency_rows(
        self,
        beta: f64,
        indices: impl IntoIterator<Item = i32>,
        sigma: f64,
    ) -> Vec<[f64; 4]> {
        let row = |n: i32| {
            let frequency = f64::from(2 * n + 1) * PI / beta;
            let [re, im] = self.at_frequency(frequency);
            let noise = normals(&mut stream(Purpose::Evaluation, 17, 1, n as u64), 2);
            [frequency, re + sigma * noise[0], im + sigma * noise[1], sigma]
        };
        indices.into_iter().map(row).collect()
    }

    /// Returns rows of l, the coefficient of a fermion's negative G(τ), and the error.
    pub(crate) fn legendre_rows(self, beta: f64, count: usize, sigma: f64) -> Vec<[f64; 3]> {
        // Simpson's rule in the angle of x = cos θ crowds its points at the ends.
        let steps = 800;
        let mut coefficients = vec![0.0; count];
        for (i, angle) in linspace(0.0, PI, steps + 1).into_iter().enumerate() {
            let x = angle.cos();
            let weight = if i % 2 == 1 { 4.0 } else { 2.0 } * angle.sin() * PI / (3 * steps) as f64;
            let term = -weight * beta / 2.0 * self.in_time(beta, beta * (x + 1.0) / 2.0);
            // These are Pₗ₋₁(x) and Pₗ(x), which Bonnet's recursion advances.
            let mut polynomials = [0.0, 1.0];
            for (l, coefficient) in (0..).map(f64::from).zip(&mut coefficients) {
                let [before, last] = polynomials;
                *coefficient += (2.0 * l + 1.0).sqrt() * last * term;
                polynomials = [last, ((2.0 * l + 1.0) * x * last - l * before) / (l + 1.0)];
            }
        }
        let orders: Vec<f64> = (0..count).map(|order| order as f64).collect();
        noisy_rows(&orders, sigma, |order| coefficients[order as usize])
    }

    /// Runs `text` as a file with these `flags`, and returns the summary.
    ///
    /// The result must not be unreliable, and its mean times `factor` must be this spectrum: near
    /// each Gaussian it has the true weight to 0.05, and the true centre to 0.15.
    #[track_caller]
    pub(crate) fn assert_found(
        self,
        text: String,
        flags: &str,
        factor: impl Fn(f64) -> f64,
    ) -> Value {
        let scratch = Scratch::new();
        scratch.write("g", text);
        scratch.expect_exit(0, format!("run g --samples 80 --out out {flags}").trim_end());
        let summary = scratch.json("out/g/summary.json");
        assert_ne!(summary["verdict"], "unreliable", "{flags}: {}", summary["warnings"]);
        self.assert_is_mean(&scratch, "g", factor);
        summary
    }

    /// Checks the mean of the result `name` as [`Self::assert_found`] does, but not its verdict.
    #[track_caller]
    pub(crate) fn assert_is_mean(self, scratch: &Scratch, name: &str, factor: impl Fn(f64) -> f64) {
        let [omega, mean] = ["omega", "mean"]
            .map(|column| scratch.csv_numbers(&format!("out/{name}/spectrum.csv"), column));
        for &[_, centre, _] in self.0 {
            // A frequency on the result's grid belongs to the nearest Gaussian within 3 of it.
            let is_own = |at: f64| {
                let is_nearest =
                    self.0.iter().all(|&[_, other, _]| (at - centre).abs() <= (at - other).abs());
                is_nearest && (at - centre).abs() < 3.0 && at >= omega[0]
            };
            let weight = self.integral(|at| f64::from(is_own(at)));
            let centre = self.integral(|at| at * f64::from(is_own(at))) / weight;
            let own = (1..omega.len() - 1).filter(|&i| is_own(omega[i]));
            let mass = |i: usize| factor(omega[i]) * mean[i] * (omega[i + 1] - omega[i - 1]) / 2.0;
            let found: f64 = own.clone().map(mass).sum();
            let middle = own.map(|i| omega[i] * mass(i)).sum::<f64>() / found;
            assert!(
                (found - weight).abs() < 0.05 && (middle - centre).abs() < 0.15,
                "{found} at {middle}, not {weight} at {centre}"
            );
        }
    }
}

/// Returns rows of each position, its `value` with white noise, and the error.
pub(crate) fn noisy_rows(
    positions: &[f64],
    sigma: f64,
    value: impl Fn(f64) -> f64,
) -> Vec<[f64; 3]> {
    let noise = normals(&mut stream(Purpose::Evaluation, 17, 0, 0), positions.len());
    positions.iter().zip(noise).map(|(&at, noise)| [at, value(at) + sigma * noise, sigma]).collect()
}

/// Formats the first two columns of `rows`.
pub(crate) fn without_errors(rows: Vec<[f64; 3]>) -> String {
    as_text(rows.into_iter().map(|[at, value, _]| [at, value]))
}

/// Returns the bytes of a .npy file of complex values.
pub(crate) fn complex_npy(shape: &str, values: impl IntoIterator<Item = [f64; 2]>) -> Vec<u8> {
    let header = format!("{{'descr': '<c16', 'fortran_order': False, 'shape': {shape}}}\n");
    let mut bytes = [b"\x93NUMPY", &[1, 0, header.len() as u8, 0][..], header.as_bytes()].concat();
    bytes.extend(values.into_iter().flatten().flat_map(f64::to_le_bytes));
    bytes
}
