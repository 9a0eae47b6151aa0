//! Checks the sampler as a whole against references that share none of its method.

mod importance;
mod responses;
mod stopping;
mod tails;

use acctl_physics::{Kernel, linspace};

use crate::{Problem, Window};

/// A kernel at even times, with white noise.
#[derive(Clone)]
struct Experiment {
    kernel: Kernel,
    window: Window,
    tau: Vec<f64>,
    sigma: f64,
}

impl Experiment {
    fn new(kernel: Kernel, points: usize, sigma: f64) -> Self {
        let is_symmetric = kernel == Kernel::Symmetric;
        let window = if is_symmetric { Window::folded(800.0) } else { Window::new(-600.0, 600.0) };
        Self { kernel, window, tau: linspace(0.0, 1.0, points), sigma }
    }

    /// Returns the whitened curve of a line whose G(0), or G(0) + G(β) for fermions, is one.
    fn response(&self, omega: f64) -> Vec<f64> {
        let norm =
            if self.kernel == Kernel::Symmetric { self.kernel.value(0.0, omega) } else { 1.0 };
        self.tau.iter().map(|&tau| self.kernel.value(tau, omega) / (norm * self.sigma)).collect()
    }

    /// Returns the whitened curve of these masses at these frequencies.
    fn curve(&self, omega: &[f64], masses: &[f64]) -> Vec<f64> {
        let mut curve = vec![0.0; self.tau.len()];
        for (&omega, &mass) in omega.iter().zip(masses) {
            acctl_physics::numeric::add_scaled(&mut curve, mass, &self.response(omega));
        }
        curve
    }

    fn problem(&self, data: &[f64]) -> Problem {
        Problem::new(self.window, |omega| self.response(omega), data, 1.0).unwrap()
    }
}
