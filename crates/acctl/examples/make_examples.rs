//! This program writes the curves in `examples/`, with their exact spectra.
//!
//! ```text
//! cargo run --release --example make_examples -- examples
//! ```

use std::f64::consts::TAU;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use acctl_formats::Array;
use acctl_physics::numeric::{deviation, mean};
use acctl_physics::random::{Purpose, Stream, normal, stream};
use acctl_physics::{Kernel, OmegaGrid, linspace};
use anyhow::{Context, Result};
use rand_distr::{ChiSquared, Distribution};

const BINS: usize = 200;
const PATHS_PER_BIN: f64 = 20_000.0;
/// This many Matsubara modes are sampled. The rest, up to [`ALL_MODES`], fluctuate too little to
/// matter, and add their mean.
const SAMPLED_MODES: usize = 64;
const ALL_MODES: usize = 400_000;

/// Spectra are integrated and written from βω = 0 to this value.
const MAX_BETA_OMEGA: f64 = 50.0;
const INTEGRATION_POINTS: usize = 20_001;
const WRITTEN_SPECTRUM_POINTS: usize = 342;

/// This is a harmonic oscillator of unit mass in a Drude bath. The Laplace transform of its
/// friction is γ/(1 + s/cutoff).
struct Oscillator {
    beta: f64,
    frequency: f64,
    gamma: f64,
    cutoff: f64,
}

impl Oscillator {
    /// Returns the power spectrum of the position, C(ω) = 2χ″(ω)/(1 − e^(−βω)).
    fn spectrum(&self, omega: f64) -> f64 {
        // The inverse of the susceptibility χ(ω) is `real` − iω·`friction`.
        let friction = self.gamma / (1.0 + (omega / self.cutoff).powi(2));
        let real = self.frequency.powi(2) + omega * omega * (friction / self.cutoff - 1.0);
        // This is ω/(1 − e^(−βω)), which tends to 1/β at ω = 0.
        let thermal =
            if omega == 0.0 { 1.0 / self.beta } else { omega / -(-self.beta * omega).exp_m1() };
        2.0 * friction * thermal / (real * real + (omega * friction).powi(2))
    }

    /// Returns what Matsubara mode n, with its partner −n, adds to G(τ) on average.
    fn mode(&self, n: usize, tau: f64) -> f64 {
        let nu = TAU * n as f64 / self.beta;
        let action = nu * nu + self.frequency.powi(2) + nu * self.gamma / (1.0 + nu / self.cutoff);
        (nu * tau).cos() * multiplicity(n) / (self.beta * action)
    }

    /// Returns the mean and the error of ⟨x(τ)x(0)⟩ over bins of paths.
    ///
    /// The modes of a path are independent Gaussians, so a bin's sum of squared amplitudes is drawn
    /// directly, as a χ² variate. Each time has its own paths, which keeps the errors independent.
    fn measure(&self, tau: f64, rng: &mut Stream) -> Result<[f64; 2]> {
        let unsampled: f64 = (SAMPLED_MODES..ALL_MODES).map(|n| self.mode(n, tau)).sum();
        let mut bins = vec![unsampled; BINS];
        for n in 0..SAMPLED_MODES {
            let degrees_of_freedom = PATHS_PER_BIN * multiplicity(n);
            let squares = ChiSquared::new(degrees_of_freedom)?;
            for bin in &mut bins {
                *bin += self.mode(n, tau) * squares.sample(rng) / degrees_of_freedom;
            }
        }
        Ok([mean(&bins), deviation(&bins) / (BINS as f64).sqrt()])
    }
}

/// Counts Matsubara mode n together with its partner −n. Mode 0 has no partner.
fn multiplicity(n: usize) -> f64 {
    if n == 0 { 1.0 } else { 2.0 }
}

/// Returns a Gaussian of height 1 and standard deviation `width`.
fn gaussian(omega: f64, centre: f64, width: f64) -> f64 {
    (-0.5 * ((omega - centre) / width).powi(2)).exp()
}

/// Returns G at the times `tau`, from 0 to β, for a spectrum, with white noise of size `sigma`.
fn noisy_curve(
    spectrum: impl Fn(f64) -> f64,
    beta: f64,
    tau: &[f64],
    sigma: f64,
    rng: &mut Stream,
) -> Result<Vec<f64>> {
    // The kernel works in the reduced variables βω and τ/β.
    let beta_omega = linspace(0.0, MAX_BETA_OMEGA, INTEGRATION_POINTS);
    let grid = OmegaGrid::trapezoid(beta_omega).context("an even grid")?;
    let values: Vec<f64> = grid.omega().iter().map(|x| spectrum(x / beta) / beta).collect();
    let reduced_tau: Vec<f64> = tau.iter().map(|tau| tau / beta).collect();

    let exact = Kernel::Symmetric.transform(&reduced_tau, &grid, &values);
    Ok(exact.iter().map(|g| g + sigma * normal(rng)).collect())
}

/// Writes a spectrum to `exact/NAME.csv`.
fn write_exact(root: &Path, name: &str, beta: f64, spectrum: impl Fn(f64) -> f64) -> Result<()> {
    let mut text = String::from("omega,spectrum\n");
    for omega in linspace(0.0, MAX_BETA_OMEGA / beta, WRITTEN_SPECTRUM_POINTS) {
        writeln!(text, "{omega:.6},{:.6e}", spectrum(omega))?;
    }
    Ok(fs::write(root.join(format!("exact/{name}.csv")), text)?)
}

/// Writes a simulated Monte Carlo measurement of the oscillator, as text with error bars.
fn write_oscillator(root: &Path, rng: &mut Stream) -> Result<()> {
    let oscillator = Oscillator { beta: 2.0, frequency: 3.5, gamma: 4.0, cutoff: 12.0 };

    let mut text = String::from("# Damped quantum oscillator, beta = 2\n# tau G error\n");
    for tau in linspace(0.0, oscillator.beta, 65) {
        let [g, error] = oscillator.measure(tau, rng)?;
        writeln!(text, "{tau:.5} {g:.7e} {error:.3e}")?;
    }
    fs::write(root.join("curves/oscillator.txt"), text)?;
    write_exact(root, "oscillator", oscillator.beta, |omega| oscillator.spectrum(omega))
}

/// Writes a very precise curve whose spectrum has two peaks, as CSV.
fn write_two_peaks(root: &Path, rng: &mut Stream) -> Result<()> {
    let beta = 10.0;
    let spectrum = |omega| gaussian(omega, 0.6, 0.2) + 0.7 * gaussian(omega, 2.0, 0.35);
    let tau = linspace(0.0, beta, 101);
    let g = noisy_curve(spectrum, beta, &tau, 1e-6, rng)?;

    let mut text = String::from("tau,G,error\n");
    for (tau, g) in tau.iter().zip(g) {
        writeln!(text, "{tau:.1},{g:.9},1e-6")?;
    }
    fs::write(root.join("curves/two-peaks.csv"), text)?;
    write_exact(root, "two-peaks", beta, spectrum)
}

/// Writes a curve whose spectrum has one broad peak, as a bare array of G without the point τ = β.
fn write_liquid(root: &Path, rng: &mut Stream) -> Result<()> {
    let beta = 1.0;
    let spectrum = |omega| gaussian(omega, 6.0, 3.5);
    let tau = &linspace(0.0, beta, 65)[..64];
    let g = noisy_curve(spectrum, beta, tau, 5e-4, rng)?;

    fs::write(root.join("curves/liquid.npy"), Array::vector(&g).to_npy()?)?;
    write_exact(root, "liquid", beta, spectrum)
}

fn main() -> Result<()> {
    let root = PathBuf::from(std::env::args_os().nth(1).context("name the directory to write")?);
    fs::create_dir_all(root.join("curves"))?;
    fs::create_dir_all(root.join("exact"))?;

    // The examples share one stream of random numbers, so their noise depends on this order.
    let rng = &mut stream(Purpose::Evaluation, 1, 1, 0);
    write_oscillator(&root, rng)?;
    write_two_peaks(&root, rng)?;
    write_liquid(&root, rng)
}
