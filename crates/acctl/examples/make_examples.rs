//! Writes the curves in `examples/`, with their exact spectra:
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
/// Matsubara modes that are sampled. The rest fluctuate too little to matter, and add their mean.
const SAMPLED_MODES: usize = 64;
const ALL_MODES: usize = 400_000;

/// A harmonic oscillator of unit mass in a Drude bath, whose friction is γ/(1 + s/cutoff).
struct Oscillator {
    beta: f64,
    frequency: f64,
    gamma: f64,
    cutoff: f64,
}

impl Oscillator {
    /// C(ω) = 2χ″(ω)/(1 − e^(−βω)), of the position.
    fn spectrum(&self, omega: f64) -> f64 {
        let friction = self.gamma / (1.0 + (omega / self.cutoff).powi(2));
        let real = self.frequency.powi(2) + omega * omega * (friction / self.cutoff - 1.0);
        let thermal =
            if omega == 0.0 { 1.0 / self.beta } else { omega / -(-self.beta * omega).exp_m1() };
        2.0 * friction * thermal / (real * real + (omega * friction).powi(2))
    }

    /// What Matsubara mode n, with its partner −n, adds to G(τ) on average.
    fn mode(&self, n: usize, tau: f64) -> f64 {
        let nu = TAU * n as f64 / self.beta;
        let action = nu * nu + self.frequency.powi(2) + nu * self.gamma / (1.0 + nu / self.cutoff);
        (nu * tau).cos() * if n == 0 { 1.0 } else { 2.0 } / (self.beta * action)
    }

    /// The mean and error of ⟨x(τ)x(0)⟩ over bins of paths. The modes of a path are independent
    /// Gaussians, so a bin's sum of squared amplitudes is drawn directly, as a χ² variate. Each
    /// time has its own paths, which keeps the errors independent.
    fn measure(&self, tau: f64, rng: &mut Stream) -> Result<[f64; 2]> {
        let rest: f64 = (SAMPLED_MODES..ALL_MODES).map(|n| self.mode(n, tau)).sum();
        let mut bins = vec![rest; BINS];
        for n in 0..SAMPLED_MODES {
            let freedom = PATHS_PER_BIN * if n == 0 { 1.0 } else { 2.0 };
            let squares = ChiSquared::new(freedom)?;
            bins.iter_mut()
                .for_each(|bin| *bin += self.mode(n, tau) * squares.sample(rng) / freedom);
        }
        Ok([mean(&bins), deviation(&bins) / (BINS as f64).sqrt()])
    }
}

fn bump(omega: f64, centre: f64, width: f64) -> f64 {
    (-0.5 * ((omega - centre) / width).powi(2)).exp()
}

/// The curve of a spectrum on 0 ≤ βω ≤ 50, with white noise.
fn noisy(
    spectrum: impl Fn(f64) -> f64,
    beta: f64,
    tau: &[f64],
    sigma: f64,
    rng: &mut Stream,
) -> Result<Vec<f64>> {
    let grid = OmegaGrid::trapezoid(linspace(0.0, 50.0, 20_001)).context("an even grid")?;
    let values: Vec<f64> = grid.omega().iter().map(|x| spectrum(x / beta) / beta).collect();
    let tau: Vec<f64> = tau.iter().map(|tau| tau / beta).collect();
    let exact = Kernel::Symmetric.transform(&tau, &grid, &values);
    Ok(exact.iter().map(|g| g + sigma * normal(rng)).collect())
}

fn write_exact(root: &Path, name: &str, beta: f64, spectrum: impl Fn(f64) -> f64) -> Result<()> {
    let mut text = String::from("omega,spectrum\n");
    for omega in linspace(0.0, 50.0 / beta, 342) {
        writeln!(text, "{omega:.6},{:.6e}", spectrum(omega))?;
    }
    Ok(fs::write(root.join(format!("exact/{name}.csv")), text)?)
}

fn main() -> Result<()> {
    let root = PathBuf::from(std::env::args_os().nth(1).context("name the directory to write")?);
    fs::create_dir_all(root.join("curves"))?;
    fs::create_dir_all(root.join("exact"))?;
    let rng = &mut stream(Purpose::Evaluation, 1, 1, 0);

    let oscillator = Oscillator { beta: 2.0, frequency: 3.5, gamma: 4.0, cutoff: 12.0 };
    let mut text = String::from("# Damped quantum oscillator, beta = 2\n# tau G error\n");
    for tau in linspace(0.0, oscillator.beta, 65) {
        let [g, error] = oscillator.measure(tau, rng)?;
        writeln!(text, "{tau:.5} {g:.7e} {error:.3e}")?;
    }
    fs::write(root.join("curves/oscillator.txt"), text)?;
    write_exact(&root, "oscillator", oscillator.beta, |omega| oscillator.spectrum(omega))?;

    let two_peaks = |omega| bump(omega, 0.6, 0.2) + 0.7 * bump(omega, 2.0, 0.35);
    let (tau, mut text) = (linspace(0.0, 10.0, 101), String::from("tau,G,error\n"));
    for (tau, g) in tau.iter().zip(noisy(two_peaks, 10.0, &tau, 1e-6, rng)?) {
        writeln!(text, "{tau:.1},{g:.9},1e-6")?;
    }
    fs::write(root.join("curves/two-peaks.csv"), text)?;
    write_exact(&root, "two-peaks", 10.0, two_peaks)?;

    let liquid = |omega| bump(omega, 6.0, 3.5);
    let g = noisy(liquid, 1.0, &linspace(0.0, 1.0, 65)[..64], 5e-4, rng)?;
    fs::write(root.join("curves/liquid.npy"), Array::vector(&g).to_npy()?)?;
    write_exact(&root, "liquid", 1.0, liquid)
}
