//! Takes each sample to its correlation function in real time, c(t) = G(τ = it).

use acctl_physics::bins::mean_of;
use acctl_physics::numeric::dot;
use acctl_physics::{Kernel, OmegaGrid, linspace};
use rayon::prelude::*;

use crate::Bands;

/// The function is given at this many evenly spaced times.
const TIMES: usize = 401;
/// It is trusted while it is known to this share of its largest size.
const TRUSTED_SHARE: f64 = 0.1;

/// Describes the real-time function c(t) = G(τ = it), in the unit of G.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RealTime {
    /// The times start at 0, and are in the unit of τ.
    pub times: Vec<f64>,
    /// These are the bands of the real part, and of the imaginary one.
    pub parts: [Bands; 2],
    /// Up to this time, half the 90 % band and the grid's own error are together below a tenth of
    /// the function's largest size. Beyond it, the samples mostly show what the prior expects.
    pub trusted_time: f64,
}

impl RealTime {
    /// Transforms `spectra`, which are in reduced units, up to the time `last`. That and `beta` are
    /// in the unit of τ.
    pub(crate) fn new(
        spectra: &[Vec<f64>],
        (kernel, grid): (Kernel, &OmegaGrid),
        last: f64,
        beta: f64,
    ) -> Self {
        let times = linspace(0.0, last, TIMES);
        let steps = grid.steps();
        let rows: Vec<[Vec<f64>; 2]> =
            times.par_iter().map(|time| rows_at(kernel, grid, &steps, time / beta)).collect();
        let parts = [0, 1].map(|part| {
            let transform =
                |one: &Vec<f64>| rows.iter().map(|rows| dot(&rows[part], one)).collect();
            Bands::of(&spectra.par_iter().map(transform).collect::<Vec<_>>())
        });

        // The grid cannot tell a line from a peak as wide as its step, which dies away in time.
        let mean = mean_of(spectra);
        let no_steps = vec![0.0; steps.len()];
        let doubt = |index: usize| {
            let of_lines = rows_at(kernel, grid, &no_steps, times[index] / beta);
            let of_part = |part: usize| {
                let [low, .., high] = parts[part].quantiles[index];
                (high - low) / 2.0 + (dot(&of_lines[part], &mean) - parts[part].mean[index]).abs()
            };
            of_part(0).max(of_part(1))
        };
        let sizes = parts[0].mean.iter().zip(&parts[1].mean).map(|(re, im)| re.hypot(*im));
        let largest = sizes.fold(0.0, f64::max);
        let trusted = (0..TIMES).take_while(|&index| doubt(index) < TRUSTED_SHARE * largest).last();
        Self { trusted_time: times[trusted.unwrap_or(0)], times, parts }
    }
}

/// Returns the rows whose products with a spectrum are Re c and Im c at the `time` t/β. The weight
/// at each frequency is spread as a triangle over its `steps` to either side.
fn rows_at(kernel: Kernel, grid: &OmegaGrid, steps: &[f64], time: f64) -> [Vec<f64>; 2] {
    let entries = |i: usize| {
        let omega = grid.omega()[i];
        let phase = steps[i] * time / 2.0;
        let damping = if phase == 0.0 { 1.0 } else { (phase.sin() / phase).powi(2) };
        let size = damping * grid.weights()[i] * kernel.sampled().value(0.0, omega);
        // The symmetric kernel holds −ω too, with the weight e^(−βω).
        let balance = if kernel == Kernel::Symmetric { (omega / 2.0).tanh() } else { 1.0 };
        let (sine, cosine) = (omega * time).sin_cos();
        (size * cosine, -size * balance * sine)
    };
    let (real, imaginary) = (0..grid.points()).map(entries).unzip();
    [real, imaginary]
}
